"""Rzhetsky & Nei's (1992) test of an interior branch: its least-squares length against its standard error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.distance.pairs import Comparison
from phylo_core.stats.distributions import normal_tail
from phylo_core.trees.tree import Tree, members


@dataclass(frozen=True, eq=False)
class Quartets:
    """Interior branches. Each parts the taxa into four `groups[branch, taxon]`: 0 and 1 against 2 and 3."""

    groups: Ints
    weights: Floats
    """[branch, group, group]: what a distance between two groups adds to the branch's length."""

    @classmethod
    def of(cls, branches: Sequence[tuple[Tree, int]], taxa: int) -> "Quartets":
        """Take each branch as a binary unrooted tree and the node below the branch."""
        groups, weights = np.full((len(branches), taxa), 3), np.zeros((len(branches), 4, 4))
        for row, (tree, node) in enumerate(branches):
            children, clades = tree.children(), tree.clades()
            sibling = next(child for child in children[tree.parents[node]] if child != node)
            for group, top in enumerate([*children[node], sibling]):
                groups[row, members(clades[top])] = group
            sizes = np.bincount(groups[row])
            a, b, c, d = sizes.tolist()
            share = (b * c + a * d) / ((a + b) * (c + d))  # Rzhetsky & Nei (1993)
            weights[row][np.triu_indices(4, 1)] = [-1, share, 1 - share, 1 - share, share, -1]
            weights[row] = (weights[row] + weights[row].T) / (2 * np.outer(sizes, sizes))
        return cls(groups, weights)


def branch_lengths(comparison: Comparison, quartets: Quartets) -> tuple[Floats, Floats]:
    """Return the ordinary least-squares lengths [branch, set] and their errors. They need complete sets."""
    groups, rows = quartets.groups, np.arange(len(quartets.groups))[:, None]
    lengths = np.zeros((len(groups), len(comparison.distances)))
    influence = np.zeros((len(groups), len(comparison.weights)))
    for block in comparison.blocks():
        weights = quartets.weights[rows, groups[:, block.first], groups[:, block.second]]
        lengths += weights @ np.where(np.isfinite(block.distances), block.distances, np.nan)
        influence += weights @ block.influence
    return lengths, comparison.error_of(influence)


def p_of_length(lengths: Floats, errors: Floats) -> Floats:
    """Return the least level at which the two-sided confidence interval lies above zero."""
    z = np.where(lengths > 1e-12, lengths / np.maximum(errors, 1e-12), 0)
    return np.minimum(2 * normal_tail(z), 1)
