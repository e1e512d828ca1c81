"""Fits the user's own trees."""

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.likelihood.layout import shortest_length
from phylo_core.scoring import Tolerance
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from phylo_core.trees.tree import Tree
from search.fitting.lengths import fit_trees
from search.fitting.model import fit_starting_tree, has_free_parameters, quick_tree, refit_model
from search.fitting.starts import Starts
from search.problem import Problem
from search.strategies.settings import Candidates

_LISTED = 10
_ROUGH = Tolerance(0.3, 60)
"""Enough to tell on which tree the model should be fitted."""


def distinct(trees: list[Tree], *, rooted: bool, with_lengths: bool) -> tuple[TreeBatch, Ints, list[str]]:
    """Merge trees of one topology, and with `with_lengths` of the same lengths too.

    Returns the trees in canonical form, the place of each in the input, and a note on any merged.
    """
    batch = TreeBatch.of([tree if rooted else tree.unrooted() for tree in trees])
    keys = np.hstack([batch.parents, batch.lengths.round(10)]) if with_lengths else batch.parents
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    originals, places = first[inverse.ravel()], np.sort(first)
    repeats = np.flatnonzero(originals != np.arange(len(trees)))
    pairs = [f"tree {place + 1} is tree {originals[place] + 1}" for place in repeats[:_LISTED]]
    more = f", and {len(repeats) - _LISTED:,} more" if len(repeats) > _LISTED else ""
    notes = [f"{len(repeats):,} duplicate tree(s) were merged: {', '.join(pairs)}{more}."] if pairs else []
    return batch[places], places, notes


def given_trees(problem: Problem, batch: TreeBatch) -> Candidates:
    """Unless they are fixed, the trees' own lengths are ignored: a score depends on the topology alone."""
    if problem.fixed_lengths:
        batch = batch.with_lengths(np.maximum(batch.lengths, shortest_length(problem.data.sites)))
        problem = refit_model(problem, batch[:1])[0]
    else:
        quick = quick_tree(problem)
        start = Starts.of(problem.starting_from(quick)).usual(_most_like(quick, batch, rooted=problem.rooted))
        problem = fit_starting_tree(problem, start)
        batch = Starts.of(problem).usual(batch)
    problem.begin("fit")
    scored = ScoredTrees(batch, np.zeros(len(batch)))
    if has_free_parameters(problem) and len(batch) > 1:
        scored = fit_trees(problem, "Fitting trees", batch, _ROUGH)
        problem.remember(scored)
    return Candidates(problem, scored, len(batch), len(batch))


def _most_like(tree: TreeBatch, batch: TreeBatch, *, rooted: bool) -> TreeBatch:
    """Return the one that shares most splits with the tree, whatever their order."""
    keys = tree.split_keys(rooted=rooted)
    shared = np.isin(batch.split_keys(rooted=rooted), keys[keys != 0]).sum(axis=1)
    return batch[np.lexsort((batch.fingerprints(rooted=rooted), -shared))[:1]]
