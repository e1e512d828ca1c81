"""Fixed clades as single tips, so that a search fits only the branches between them."""

from dataclasses import replace

import numpy as np

from phylo_core.trees.batch import ScoredTrees, TreeBatch
from phylo_core.trees.lineages import Lineages
from search.problem import Problem
from search.space.topologies import Space

_MOST_BYTES = 1e9


def frozen(problem: Problem, space: Space) -> tuple[Problem, Space]:
    """Freeze the fixed clades as they are in the reference tree, and return the space of trees on them.

    Under a clock their lengths depend on the heights outside them, so they stay as they are. So they do if
    the partitions have their own lengths, or if a mixture has too many classes to keep them all.
    """
    if problem.reference is None or problem.clock or problem.costs or space.size == 1:
        return problem, space
    if len(space.lineages) == space.taxa or problem.data.unlinked or _bytes(problem, space) > _MOST_BYTES:
        return problem, space
    (tree,) = problem.reference.trees(problem.taxa, rooted=problem.rooted)
    lineages = Lineages.of(tree, space.lineages)
    problem = replace(problem, lineages=lineages).starting_from(TreeBatch.of([lineages.contract(tree)]))
    # A long branch says little about the others, so they hardly move when it is added last.
    order = np.argsort(problem.start_lengths[: len(lineages)], kind="stable")
    return problem, replace(space.on_lineages(), order=tuple(order.tolist()))


def _bytes(problem: Problem, space: Space) -> float:
    """Return the size of the frozen clades' partial likelihoods under the partitions' mixtures."""
    mixtures = (own for own in problem.data.partitions if own.model.mixture)
    values = sum(
        len(own.patterns) * own.model.class_values()[0].size * len(own.model.chain.q) for own in mixtures
    )
    return 4.0 * values * sum(lineage.bit_count() > 1 for lineage in space.lineages)


def thawed(problem: Problem) -> Problem:
    """Return the problem with the taxa as its tips again."""
    if problem.lineages is None or problem.reference is None:
        return problem
    return replace(problem, lineages=None).starting_from(problem.whole(problem.reference))


def whole_trees(problem: Problem, trees: ScoredTrees) -> ScoredTrees:
    return ScoredTrees(problem.whole(trees.batch), trees.scores)
