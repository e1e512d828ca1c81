"""The models that the kernel cannot score alone: correlated rates, and composition that differs by branch.

Trees are found under the special case that it can score, and the kept ones are then fitted again.
"""

from dataclasses import replace

import numpy as np

from phylo_core.likelihood.correlated import block_length
from phylo_core.models import Model, Models
from phylo_core.models.parameters import count_parameters, held
from phylo_core.models.starts import released
from phylo_core.partitions import Dataset
from phylo_core.stats.distributions import chi_square_tail
from phylo_core.stats.sites import Sites
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import Tree
from search.findings import CompositionTest, Findings
from search.fitting.model import estimates_at_bounds, fit_models
from search.inference.completeness import candidates_count
from search.measures import under_own_models
from search.problem import Problem

_LABEL = "Fitting the full model"
_MOST_REFITS = 3


def for_kernel(problem: Problem) -> Problem:
    return problem.with_models(tuple(model.for_kernel() for model in problem.data.models))


def under_full_models(
    findings: Findings, simple: Problem, full: Models, *, own_models: bool
) -> tuple[Findings, Sites]:
    """Fit the kept trees under the `full` models, if those are more than the problem's own.

    Branch frequencies belong to one tree, so with them each tree gets its own fit of every parameter.
    """
    if not any(model.beyond_kernel for model in full):
        return findings, Sites.of(simple.data)
    problem = simple.with_models(tuple(map(released, full, simple.data.models)))
    own_models = own_models or any(model.composition for model in full)
    kept = findings.kept.trees
    batch, best = TreeBatch.of(kept if problem.fixed_lengths else [_root_midway(tree) for tree in kept]), 0
    for _ in range(1 if own_models else _MOST_REFITS):
        if not own_models:
            problem = problem.with_models(fit_models(problem, _LABEL, batch[[best]])[0].models)
        fitting = problem if own_models else problem.with_models(tuple(map(held, problem.data.models)))
        trees, order, models = under_own_models(fitting, batch)
        if best == (best := int(order[0])):
            break
    data = problem.data.with_models(models[0]) if own_models else problem.data
    sites, starts, notes = _in_blocks(data)
    complete = len(kept) >= candidates_count(findings)
    if not complete:
        notes.append(
            f"The trees were chosen under the simpler model {simple.data.model_text(values=False)[:80]}, "
            f"and the {len(kept):,} that were kept were then fitted under the full one."
        )
    if findings.clock:
        notes.append("The clock is not tested under this model. Leave out +AC or +PATCH to test it.")
    outdated = estimates_at_bounds(simple.data)
    families = findings.families and replace(findings.families, closest=findings.families.closest[order])
    findings = replace(
        findings,
        kept=replace(trees, pattern_lnl=np.add.reduceat(trees.pattern_lnl, starts, axis=1)),
        ids=tuple(findings.ids[row] for row in order),
        model=data.model_text(),
        tree_models=tuple(map(data.model_text, models)) if own_models else (),
        notes=(
            *(note for note in findings.notes if note not in outdated),
            *notes,
            *estimates_at_bounds(data),
        ),
        composition=_test_composition(simple, data, trees.trees[0], float(trees.lnl[0])),
        limit=findings.limit if complete else "simpler-model",
        families=families,
        histogram=None,
        clock=None,
        clades=(),
    )
    return findings, sites


def _root_midway(tree: Tree) -> Tree:
    """A reversible model leaves the root anywhere on its branch, which may be a poor start."""
    lengths, sides = np.maximum(tree.lengths, 1e-4), np.flatnonzero(tree.parents == tree.root)
    if len(sides) == 2:
        lengths[sides] = lengths[sides].mean()
    return tree.with_lengths(lengths)


def _in_blocks(data: Dataset) -> tuple[Sites, list[int], list[str]]:
    """Make each block of correlated sites one column.

    Also returns where the columns start among the values.
    """
    partitions, starts, first, lengths = [], list[int](), 0, set[int]()
    for partition in data.partitions:
        patterns, count = partition.patterns, len(partition.patterns)
        if partition.model.site_rates.correlated:
            count = len(partition.columns)
            lengths.add(length := block_length(partition.model, count))
            own = np.arange(0, count, length)
            blocks = replace(patterns, weights=np.ones(len(own)), site_patterns=np.arange(len(own)))
            partition = replace(partition, patterns=blocks, columns=partition.columns[own])
        else:
            own = np.arange(count)
        partitions.append(partition)
        starts += (first + own).tolist()
        first += count
    sites = Sites.of(Dataset(tuple(partitions)))
    if not lengths:
        return sites, starts, []
    size = f"{min(lengths):,}" + f" to {max(lengths):,}" * (len(lengths) > 1)
    note = (
        f"Rates are correlated along the sequence, so the tests resample blocks of {size} neighbouring "
        "sites, and sites.sitelh has a column for each block."
    )
    return replace(sites, in_blocks=round(data.sites)), starts, [note]


def _with_fitted_frequencies(model: Model) -> Model:
    frequencies = replace(model.matrix.frequencies, free=True)
    return model.with_matrix(replace(model.matrix, frequencies=frequencies, frequency_source="fitted"))


def _test_composition(simple: Problem, data: Dataset, tree: Tree, lnl: float) -> CompositionTest | None:
    if not any(model.composition for model in data.models):
        return None
    unrooted = tree if simple.fixed_lengths else tree.unrooted()
    pairs = zip(simple.data.models, data.models, strict=True)
    simple = simple.with_models(
        tuple(_with_fitted_frequencies(own) if full.composition else own for own, full in pairs)
    )
    (fit,) = fit_models(simple, "Testing the composition", TreeBatch.of([unrooted]))
    df = (
        sum(map(count_parameters, data.models))
        - sum(map(count_parameters, fit.models))
        + tree.root
        - unrooted.root
    )
    statistic = max(2 * (lnl - fit.lnl), 0.0)
    return CompositionTest(lnl, fit.lnl, statistic, df, chi_square_tail(statistic, df)) if df > 0 else None
