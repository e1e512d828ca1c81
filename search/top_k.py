"""The best k trees of a table, chosen so that batches can be merged exactly and in any order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.tables import Table
from phylo_core.trees.batch import ScoredTrees


@dataclass(frozen=True, eq=False)
class KeyedTrees(Table):
    """Trees that are ranked by score within each group, and then by key."""

    trees: ScoredTrees
    keys: Ints
    """Of rows with one key only the best stays."""
    groups: Ints
    ties: Ints
    """The last resort between rows of one key and one score."""

    @classmethod
    def of(cls, trees: ScoredTrees, keys: Ints, groups: Ints | int = 0, ties: Ints | int = 0) -> "KeyedTrees":
        return cls(trees, keys, np.full(len(keys), groups), np.full(len(keys), ties))

    def top(self, limit: int) -> "KeyedTrees":
        return self[top_rows(limit, self.trees.scores, self.keys, self.groups, self.ties)]


def merge_top(tables: Sequence[KeyedTrees], limit: int) -> KeyedTrees:
    return KeyedTrees.join(tables).top(limit)


def top_rows(
    limit: int, scores: Floats, keys: Ints, groups: Ints | None = None, ties: Ints | None = None
) -> Ints:
    """Return the `limit` best rows of each group, in order. A score that is not finite is never ranked."""
    rows = np.flatnonzero(np.isfinite(scores))
    group, tie = (np.zeros(len(rows), int) if column is None else column[rows] for column in (groups, ties))
    by_key = np.lexsort((tie, -scores[rows], keys[rows], group))
    rows, group = rows[by_key], group[by_key]
    first = np.append(True, (np.diff(keys[rows]) != 0) | (np.diff(group) != 0))[: len(rows)]
    rows, group = rows[first], group[first]
    rows = rows[np.lexsort((keys[rows], -scores[rows], group))]
    best: Ints = rows[np.arange(len(rows)) - np.searchsorted(group, group) < limit]
    return best


def contenders(scores: Floats, limit: int) -> Ints:
    """Return the rows that could be among the best, ties included: a cheap way to thin a long table."""
    if len(scores) <= limit:
        return np.arange(len(scores))
    return np.flatnonzero(scores >= np.partition(scores, -limit)[-limit])
