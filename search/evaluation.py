"""Fits the user's own trees."""

from dataclasses import replace

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.likelihood import shortest_length
from phylo_core.scoring import ROUGH, Forest
from phylo_core.tree import Tree
from search.findings import Findings
from search.finishing import Finish, finish
from search.fitting import begin, fit_trees, tune
from search.problem import Outcome, Problem, Scored

_LISTED = 10


def distinct(trees: list[Tree], *, rooted: bool, with_lengths: bool) -> tuple[Forest, Ints, list[str]]:
    """Merge trees of one topology, and with `with_lengths` of the same lengths too.

    Returns the trees in canonical form, the place of each in the input, and a note on any merged.
    """
    forest = Forest.of([tree if rooted else tree.unrooted() for tree in trees])
    keys = np.hstack([forest.parents, forest.lengths.round(10)]) if with_lengths else forest.parents
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    originals, places = first[inverse.ravel()], np.sort(first)
    repeats = np.flatnonzero(originals != np.arange(len(trees)))
    pairs = [f"tree {place + 1} is tree {originals[place] + 1}" for place in repeats[:_LISTED]]
    more = f", and {len(repeats) - _LISTED:,} more" if len(repeats) > _LISTED else ""
    notes = [f"{len(repeats):,} duplicate tree(s) were merged: {', '.join(pairs)}{more}."] if pairs else []
    return forest[places], places, notes


def evaluate(problem: Problem, forest: Forest, places: Ints, plan: Finish) -> Findings:
    """Unless they are fixed, the trees' own lengths are ignored: a score depends on the topology alone."""
    if problem.fixed_lengths:
        forest = forest.with_lengths(np.maximum(forest.lengths, shortest_length(problem.patterns)))
        tune(problem, forest[:1])
    else:
        begin(problem)
        forest = forest.with_lengths(problem.guide)
    scored = Scored(forest, np.zeros(len(forest)))
    if any(model.free for model in problem.models):
        scored = problem.so_far = fit_trees(problem, "Fitting trees", forest, ROUGH)
    findings, rows = finish(problem, "evaluate", Outcome(scored, len(forest), len(forest)), plan)
    return replace(findings, ids=tuple(str(place + 1) for place in places[rows].tolist()))
