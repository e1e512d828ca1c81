"""From the kept trees to findings: their site log-likelihoods, a uniform sample, and tests on the winner."""

from dataclasses import replace

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.likelihood.layout import LONGEST
from phylo_core.likelihood.unlinked import UnlinkedLikelihood
from phylo_core.models import Models
from phylo_core.scoring import MEDIUM, VERY_TIGHT
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from phylo_core.trees.tree import Tree, members
from search.findings import CladeSides, Findings, FittedTrees, Method
from search.fitting.lengths import fit_trees, pattern_values, reported_starts, sample_size
from search.fitting.model import estimates_at_bounds, fit_models, has_free_parameters, own_pattern_values
from search.inference.branches import test_branches, test_clock
from search.kept import Kept
from search.problem import MOST_REMEMBERED, Problem
from search.space.topologies import Space
from search.strategies.settings import Sides

_SAMPLE = "Fitting a uniform sample"
_MOST_SAMPLE_WORK = 2e9


def findings_of(
    method: Method,
    kept: Kept,
    *,
    own_models: bool = False,
    branch_tests: bool = False,
    places: Ints | None = None,
) -> Findings:
    """With `own_models`, each tree gets its own fit of the model.

    `places` are the given trees' in their list.
    """
    problem, candidates, rows, models = kept.problem, kept.candidates, kept.rows, list[Models]()
    if own_models := own_models and has_free_parameters(problem):
        trees, order, models = under_own_models(problem, kept.trees.batch)
        problem, rows = problem.with_models(models[0]), rows[order]
    else:
        trees = _measured(problem, kept.trees)
    if places is None:
        ids = tuple(tree.topology_id(rooted=problem.rooted) for tree in trees.trees)
    else:
        ids = tuple(str(place + 1) for place in places[rows].tolist())
    families, clocked = candidates.families, problem.clock and not problem.fixed_lengths
    if families and candidates.closest is not None:
        families = replace(families, closest=candidates.closest[rows])
    return Findings(
        method,
        trees,
        ids,
        problem.rooted,
        problem.data.model_text(),
        max(candidates.topologies, len(ids)),
        max(candidates.fitted, len(ids)),
        histogram=candidates.histogram,
        screening=candidates.screening,
        levels=candidates.levels,
        branches=test_branches(problem, trees.trees[0]) if branch_tests else (),
        clock=test_clock(problem, trees.trees[0], float(trees.lnl[0])) if clocked else None,
        clades=tuple(_clade_sides(problem, sides, own_models) for sides in candidates.sides),
        tree_models=tuple(map(problem.data.model_text, models)),
        notes=(*candidates.notes, *_notes(problem, trees, kept.failed)),
        families=families,
        reach=kept.reach,
        limit=kept.limit,
        ranked=kept.ranked,
        partition_trees=_partition_trees(problem, trees.trees[0]),
    )


def rooted_on(findings: Findings, outgroup: int) -> Findings:
    """Root the kept trees on the outgroup's branch, or else on the branch that comes nearest to being it."""
    if not outgroup:
        return findings
    trees, split = [], 0
    for tree in findings.kept.trees:
        clades = tree.clades()
        misses = [
            min((c ^ outgroup).bit_count(), (c ^ outgroup ^ clades[-1]).bit_count()) for c in clades[:-1]
        ]
        trees.append(tree.rooted_above(misses.index(min(misses))))
        split += min(misses) > 0
    note = f"The outgroup is not one group in {split:,} kept tree(s), which are rooted on the nearest branch."
    kept = replace(findings.kept, trees=tuple(trees))
    taxa = tuple(trees[0].taxa[tip] for tip in members(outgroup))
    return replace(findings, kept=kept, outgroup=taxa, notes=(*findings.notes, *([note] if split else [])))


def with_sample(findings: Findings, problem: Problem, space: Space, seed: int) -> Findings:
    """Add a uniform sample of a space that was covered but not kept whole, where that is affordable."""
    count = sample_size(problem)
    affordable = findings.method == "exhaustive" or count * problem.work_per_tree <= _MOST_SAMPLE_WORK
    if findings.limit == "simpler-model" or not (
        findings.covers_space and len(findings.ids) < space.size and affordable
    ):
        return findings
    drawn = space.sample(count, np.random.default_rng(seed))
    return replace(findings, sample=_sampled(problem, drawn, bool(findings.tree_models)))


def partial_findings(problem: Problem, method: Method, keep: int, reason: str) -> Findings | None:
    """Return the best trees of a run that was stopped, without asking any more of its executor."""
    so_far = problem.best_so_far
    if not (so_far.trees and so_far.data and (best := so_far.trees.distinct(rooted=problem.rooted))):
        return None
    problem = problem.with_data(so_far.data)
    batch = best.batch[: min(keep, MOST_REMEMBERED, max(int(2e8 / problem.work_per_tree), 1))]
    values = problem.scorer.pattern_lnl(batch)
    lnl = (values * problem.data.weights).sum(axis=1)
    order = np.argsort(-lnl, kind="stable")
    kept = FittedTrees(
        tuple(batch[order].trees(problem.taxa, rooted=problem.rooted)), lnl[order], values[order]
    )
    ids = tuple(tree.topology_id(rooted=problem.rooted) for tree in kept.trees)
    scored, model = max(so_far.topologies, len(ids)), problem.data.model_text()
    return replace(Findings(method, kept, ids, problem.rooted, model, scored, len(ids)), partial=reason)


def _measured(problem: Problem, scored: ScoredTrees) -> FittedTrees:
    trees = tuple(scored.batch.trees(problem.taxa, rooted=problem.rooted))
    return FittedTrees(trees, scored.scores, pattern_values(problem, scored.batch))


def under_own_models(problem: Problem, batch: TreeBatch) -> tuple[FittedTrees, Ints, list[Models]]:
    """Returns the trees best first, where each stood before, and their models."""
    unranked = fit_models(problem, "Refitting the model for each tree", batch)
    values, lnl = own_pattern_values(problem, unranked), np.array([fit.lnl for fit in unranked])
    if problem.data.unlinked:  # the lengths were found again for the values
        lnl = (values * problem.data.weights).sum(axis=1)
    order = np.argsort(-lnl, kind="stable")
    fits = [unranked[row] for row in order]
    trees = tuple(TreeBatch.join([fit.tree for fit in fits]).trees(problem.taxa, rooted=problem.rooted))
    return FittedTrees(trees, lnl[order], values[order]), order, [fit.models for fit in fits]


def _partition_trees(problem: Problem, best: Tree) -> tuple[Tree, ...]:
    if not problem.data.unlinked:
        return ()
    fits = UnlinkedLikelihood(problem.data).fit_partitions(TreeBatch.of([best]), VERY_TIGHT)
    return tuple(fits[k].batch.trees(problem.taxa, rooted=problem.rooted)[0] for k in problem.data.listed)


def _sampled(problem: Problem, batch: TreeBatch, own_models: bool) -> FittedTrees:
    # Random trees lie far apart, and the further the more sites there are.
    tolerance = replace(MEDIUM, gain=min(max(MEDIUM.gain, 1e-6 * problem.data.sites), 1.0))
    scored = fit_trees(problem, _SAMPLE, batch, tolerance, starts=1).best(None)
    return under_own_models(problem, scored.batch)[0] if own_models else _measured(problem, scored)


def _clade_sides(problem: Problem, sides: Sides, own_models: bool) -> CladeSides:
    def best_of(batch: TreeBatch) -> FittedTrees:
        best = fit_trees(problem, _SAMPLE, batch, starts=reported_starts(problem)).best()
        return under_own_models(problem, best.batch)[0] if own_models else _measured(problem, best)

    return CladeSides(
        tuple(problem.taxa[tip] for tip in members(sides.clade)),
        *(_sampled(problem, sample, own_models) for sample in sides.samples),
        *map(best_of, sides.bests),
    )


def _notes(problem: Problem, kept: FittedTrees, failed: int) -> list[str]:
    notes = estimates_at_bounds(problem.data)
    if (kept.trees[0].lengths > 0.99 * LONGEST).any() and not problem.fixed_lengths:
        notes.append(
            f"A branch of the best tree is at the upper bound, {LONGEST:g}: its sequences are saturated."
        )
    if failed:
        notes.append(f"{failed:,} tree(s) have a likelihood of zero under this model, and are not ranked.")
    return notes
