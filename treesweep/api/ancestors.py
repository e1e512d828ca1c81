"""Reconstruct the states of a tree's interior nodes."""

from dataclasses import replace
from itertools import count

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.errors import InputError
from phylo_core.likelihood.ancestry import Ancestry, reconstruct
from phylo_core.likelihood.estimation import Estimate, FitOptions, estimate
from phylo_core.models import Model, format_models
from phylo_core.partitions import Dataset
from phylo_core.simulation import check_lengths
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import Tree
from treesweep.inputs.dataset import load_dataset
from treesweep.inputs.sources import load_trees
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
    data, alphabet = loaded.data, loaded.data.patterns[0].alphabet
    given, *others = load_trees(options.tree, data.taxa)
    if others:
        raise InputError(f"there are {len(others) + 1:,} trees; give one, such as a run's best.nwk")
    fit = _fit(data, given, clock=options.clock, fixed_lengths=options.fixed_lengths)
    (fitted,) = fit.tree.trees(data.taxa, rooted=True)
    nodes = _node_names(fitted)
    found, sites = reconstruct(data.with_models(fit.models), fitted), data.site_patterns
    kept, states = _states(found, fit.models[0], alphabet.states)
    notes = list(loaded.notes)
    if unproven := int((~found.proven[sites]).sum()):
        notes.append(f"At {unproven:,} site(s) the joint assignment is the best found, but not proven best.")
    result = AncestorResult(
        replace(fitted, labels=("",) * len(fitted.taxa) + nodes),
        format_models(fit.models),
        fit.lnl,
        nodes,
        states,
        found.marginal[:, :, kept][:, sites],
        np.searchsorted(kept, found.joint)[:, sites],
        found.joint_probability[sites],
        found.proven[sites],
        tuple(notes),
    )
    if options.output is not None:
        save_files(options.output, files(result, alphabet), force=options.force)
    return result


def _fit(data: Dataset, tree: Tree, *, clock: bool, fixed_lengths: bool) -> Estimate:
    if fixed_lengths:
        check_lengths(tree, "--fixed-lengths")
        if clock:
            raise InputError("--clock fits the branch lengths, and --fixed-lengths keeps them; give one")
    else:
        clock = clock or data.models[0].family.clock
        if not (clock or any(model.family.rooted for model in data.models)):
            tree = tree.unrooted()
        tree = tree.with_lengths(np.clip(np.nan_to_num(tree.lengths, nan=0.1), 1e-3, 1))
    fit = estimate(data, TreeBatch.of([tree]), FitOptions(clock, fixed_lengths))
    if not np.isfinite(fit.lnl):
        raise InputError(
            "the data are impossible on this tree under this model; use another model or lengths"
        )
    return fit


def _node_names(tree: Tree) -> tuple[str, ...]:
    taken = {taxon.lower() for taxon in tree.taxa}
    free = (f"Node{number}" for number in count(1) if f"node{number}" not in taken)
    return tuple(next(free) for _ in range(len(tree.taxa), len(tree.parents)))


def _states(found: Ancestry, model: Model, own: str) -> tuple[Ints, tuple[str, ...]]:
    """Return which of the chain's states to report, and their names."""
    numbers = np.arange(len(model.chain.q)) - model.chain.first
    in_data = (numbers >= 0) & (numbers < len(own))
    kept = np.union1d(np.flatnonzero(in_data | (found.marginal.max(axis=(0, 1)) > _NEGLIGIBLE)), found.joint)
    names = [
        own[n] if 0 <= n < len(own) else f"{n}+" if n == numbers[-1] else str(n) for n in numbers.tolist()
    ]
    return kept, tuple(names[state] for state in kept)
