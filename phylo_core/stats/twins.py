"""Twins: topologies that differ only in branches of length zero, and so are one fitted tree."""

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.stats.sites import tree_blocks

TOLERANCE = 0.001
"""Two trees are twins when no site's log-likelihood differs by more."""
TOTAL_TOLERANCE = 0.1
"""Nor may their totals. A branch of the least length can cost this much on a long alignment."""
_PROBES = 6


def find_twins(pattern_lnl: Floats, lnl: Floats) -> Ints:
    """Return the first tree of each tree's group. A twin of any member belongs to the group."""
    trees, patterns = pattern_lnl.shape
    # Twins agree at every pattern, so a few of the most variable rule out nearly all other pairs.
    telling = np.argsort(-pattern_lnl[:: 1 + trees // 500].std(axis=0), kind="stable")[:_PROBES]
    order = np.argsort(pattern_lnl[:, telling[0]], kind="stable")
    probes = np.ascontiguousarray(pattern_lnl[:, telling][order].T)
    starts = np.searchsorted(probes[0], probes[0] - 2 * TOLERANCE)
    stops = np.searchsorted(probes[0], probes[0] + 2 * TOLERANCE)
    unplaced = stops - starts > 1
    leaders = np.arange(trees)

    def take_twins(place: int) -> list[int]:
        near = starts[place] + np.flatnonzero(unplaced[starts[place] : stops[place]])
        near = near[np.abs(probes[:, near] - probes[:, place, None]).max(axis=0) <= TOLERANCE]
        near = near[np.abs(lnl[order[near]] - lnl[order[place]]) <= TOTAL_TOLERANCE]
        found: list[int] = []
        for block in tree_blocks(len(near), patterns):
            distances = np.abs(pattern_lnl[order[near[block]]] - pattern_lnl[order[place]]).max(axis=1)
            found += near[block][distances <= TOLERANCE].tolist()
        unplaced[found] = False
        return found

    for first in np.flatnonzero(unplaced).tolist():
        if unplaced[first]:
            unplaced[first] = False
            group = [first]
            for place in group:
                group += take_twins(place)
            leaders[order[group]] = order[group].min()
    return leaders
