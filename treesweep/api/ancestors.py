"""Reconstruct the states of a tree's interior nodes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from cluster.scheduling.pool import single_threaded_blas
from phylo_core.arrays import Ints
from phylo_core.errors import InputError
from phylo_core.likelihood.ancestry import Ancestry, reconstruct
from phylo_core.likelihood.estimation import Estimate
from phylo_core.likelihood.unlinked import UnlinkedLikelihood
from phylo_core.models import Model
from phylo_core.partitions import Dataset
from phylo_core.scoring import VERY_TIGHT
from phylo_core.simulation import check_lengths
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import Tree
from search.fitting.model import fit_models
from search.problem import Problem
from search.tasks import InlineExecutor
from treesweep.inputs.dataset import load_dataset
from treesweep.inputs.trees import load_tree
from treesweep.modelling import Modelling
from treesweep.options.commands import AncestorsOptions
from treesweep.options.declaration import takes
from treesweep.report.ancestors import files
from treesweep.results.ancestors import AncestorResult
from treesweep.runs.files import save_files

_NEGLIGIBLE = 1e-9


@takes(AncestorsOptions)
def ancestors(options: AncestorsOptions) -> AncestorResult:
    """Fit the model and the tree, reconstruct its interior nodes, and write them if `output` is given.

    The tree is unrooted first, unless the clock, the model or `fixed_lengths` gives its root a place.
    """
    loaded = load_dataset(options.alignment, options, partitions=options.partitions, model=options.model)
    if options.clock and options.fixed_lengths:
        raise InputError("--clock fits the branch lengths, and --fixed-lengths keeps them; give one")
    if any(model.site_rates.correlated for model in loaded.data.models):
        raise InputError("ancestors are reconstructed site by site; leave out +AC or +PATCH")
    modelling = Modelling.of(
        loaded,
        clock=options.clock,
        fixed_lengths=options.fixed_lengths,
        pmsf=options.pmsf,
        guide_tree=options.guide_tree,
        prune=options.prune,
    )
    notes = list(modelling.loaded.notes)
    given = load_tree(options.tree, loaded.data.taxa, "the tree's file", prune=options.prune, notes=notes)
    start = _start(modelling.problem, given)
    with single_threaded_blas():
        settled = modelling.settle(InlineExecutor(), lambda _: start, "the given tree")
        fit = _fit(settled.problem, start)
    data = settled.problem.data.with_models(fit.models)
    (fitted,) = fit.tree.trees(data.taxa, rooted=True)
    own_trees = [fitted] * len(data.partitions)
    if data.unlinked:
        fits = UnlinkedLikelihood(data).fit_partitions(TreeBatch.of([fitted]), VERY_TIGHT)
        own_trees = [fitted.with_lengths(own.batch.lengths[0, : len(fitted.parents)]) for own in fits]
    found, states = _joined(data, list(map(reconstruct, data.patterns, data.models, own_trees)))
    nodes, sites = _node_names(fitted), data.site_patterns
    if unproven := int((~found.proven[sites]).sum()):
        notes.append(f"At {unproven:,} site(s) the joint assignment is the best found, but not proven best.")
    if "MM" in states:
        notes.append("TC98 has one state, MM, for all mismatched pairs. The sequences show it as two gaps.")
    if data.unlinked:
        notes.append("Each partition had its own branch lengths, and the tree shows their means.")
    result = AncestorResult(
        replace(fitted, labels=("",) * len(fitted.taxa) + nodes),
        data.model_text(),
        fit.lnl,
        nodes,
        states,
        found.marginal[:, sites],
        found.joint[:, sites],
        found.joint_probability[sites],
        found.proven[sites],
        (*notes, *settled.notes),
        data.columns,
    )
    if options.output is not None:
        plain = {state for own in data.patterns for state in own.alphabet.states}
        save_files(options.output, files(result, plain), force=options.force)
    return result


def _start(problem: Problem, tree: Tree) -> TreeBatch:
    if problem.fixed_lengths:
        check_lengths(tree, "--fixed-lengths")
        return TreeBatch.of([tree])
    tree = tree if problem.rooted else tree.unrooted()
    return TreeBatch.of([tree.with_lengths(np.clip(np.nan_to_num(tree.lengths, nan=0.1), 1e-3, 1))])


def _fit(problem: Problem, tree: TreeBatch) -> Estimate:
    (fit,) = fit_models(problem, "Fitting the model", tree, restarts=True)
    if not np.isfinite(fit.lnl):
        raise InputError(
            "the data are impossible on this tree under this model; use another model or lengths"
        )
    return fit


def _joined(data: Dataset, parts: list[Ancestry]) -> tuple[Ancestry, tuple[str, ...]]:
    """Put the partitions side by side, over all the states that any of them reports."""
    own = [
        _states(found, each.model, each.patterns.alphabet.states)
        for found, each in zip(parts, data.partitions, strict=True)
    ]
    states = tuple(dict.fromkeys(name for _, names in own for name in names))
    marginal, joints = np.zeros((len(parts[0].joint), len(data), len(states))), []
    for found, (kept, names), patterns in zip(parts, own, data.slices, strict=True):
        places = np.array([states.index(name) for name in names])
        marginal[:, patterns, places] = found.marginal[:, :, kept]
        joints.append(places[np.searchsorted(kept, found.joint)])
    rest = (
        np.concatenate([getattr(found, name) for found in parts])
        for name in ("joint_probability", "proven", "pattern_lnl")
    )
    return Ancestry(marginal, np.hstack(joints), *rest), states


def _node_names(tree: Tree) -> tuple[str, ...]:
    taken = {taxon.lower() for taxon in tree.taxa}
    free = (f"Node{number}" for number in count(1) if f"node{number}" not in taken)
    return tuple(next(free) for _ in range(len(tree.taxa), len(tree.parents)))


def _states(found: Ancestry, model: Model, own: Sequence[str]) -> tuple[Ints, tuple[str, ...]]:
    """Return which of the chain's states to report, and their names."""
    own = model.family.state_names or own
    numbers = np.arange(len(model.chain.q)) - model.chain.first
    in_data = (numbers >= 0) & (numbers < len(own))
    kept = np.union1d(np.flatnonzero(in_data | (found.marginal.max(axis=(0, 1)) > _NEGLIGIBLE)), found.joint)
    names = [
        own[n] if 0 <= n < len(own) else f"{n}+" if n == numbers[-1] else str(n) for n in numbers.tolist()
    ]
    return kept, tuple(names[state] for state in kept)
