"""The best rows of a table, which batches can merge exactly and in any order.

A table is a dict of arrays with one row for each tree, and its `limit`. Rows are ranked by `score` within
each `group`, then by `key`. Of rows with one key only the best stays, with `tie` as the last resort.
"""

from typing import Any

import numpy as np

from phylo_core.arrays import Floats, Ints

Table = dict[str, Any]


def leaders(limit: int, score: Floats, key: Ints, **columns: Any) -> Table:
    """Return the `limit` best rows of each group. A score that is not finite is never ranked."""
    rows = np.flatnonzero(np.isfinite(score))
    group, tie = (columns.get(name, np.zeros(len(score), int))[rows] for name in ("group", "tie"))
    by_key = np.lexsort((tie, -score[rows], key[rows], group))
    rows, group = rows[by_key], group[by_key]
    first = np.append(True, (np.diff(key[rows]) != 0) | (np.diff(group) != 0))[: len(rows)]
    rows, group = rows[first], group[first]
    rows = rows[np.lexsort((key[rows], -score[rows], group))]
    rows = rows[np.arange(len(rows)) - np.searchsorted(group, group) < limit]
    return {"limit": limit} | {
        name: column[rows] for name, column in dict(score=score, key=key, **columns).items()
    }


def merge(one: Table, other: Table) -> Table:
    columns = {name: np.concatenate([one[name], other[name]]) for name in one if name != "limit"}
    return leaders(one["limit"], **columns)


def contenders(score: Floats, limit: int) -> Ints:
    """Return the rows that could lead, ties included: a cheap way to thin a long table of distinct keys."""
    if len(score) <= limit:
        return np.arange(len(score))
    return np.flatnonzero(score >= np.partition(score, -limit)[-limit])
