"""Twins: topologies that differ only in branches of length zero, and so are one fitted tree."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.stats.sites import tree_blocks

TOLERANCE = 0.001
"""Two trees are twins when no site's log-likelihood differs by more."""
TOTAL_TOLERANCE = 0.1
"""Nor may their totals. A branch of the least length can cost this much on a long alignment."""
_PROBES = 6


class Collapsed(NamedTuple):
    """What is left of the trees without their branches of no length.

    Such a branch has the least length, not zero. On a long alignment, that can move a rare site by more than
    `TOLERANCE`.
    """

    shapes: Ints
    """Equal for trees that collapse to the same, and 0 for a tree that is not to be matched in this way."""
    tolerance: float
    """How far the sites of two such trees may differ."""


def find_twins(pattern_lnl: Floats, lnl: Floats, collapsed: Collapsed | None = None) -> Ints:
    """Return the first tree of each tree's group. A twin of any member belongs to the group."""
    trees, patterns = pattern_lnl.shape
    collapsed = collapsed or Collapsed(np.zeros(trees, np.int64), 0.0)
    # Twins agree at every pattern, so a few of the most variable rule out nearly all other pairs.
    telling = np.argsort(-pattern_lnl[:: 1 + trees // 500].std(axis=0), kind="stable")[:_PROBES]
    order = np.argsort(pattern_lnl[:, telling[0]], kind="stable")
    probes = np.ascontiguousarray(pattern_lnl[:, telling][order].T)
    starts = np.searchsorted(probes[0], probes[0] - 2 * TOLERANCE)
    stops = np.searchsorted(probes[0], probes[0] + 2 * TOLERANCE)
    shapes = collapsed.shapes[order]
    with_shape = _places_by_shape(shapes)
    unplaced = (stops - starts > 1) | (shapes != 0)
    leaders = np.arange(trees)

    def take_twins(place: int, near: Ints, tolerance: float) -> list[int]:
        near = near[np.abs(probes[:, near] - probes[:, place, None]).max(axis=0) <= tolerance]
        near = near[np.abs(lnl[order[near]] - lnl[order[place]]) <= TOTAL_TOLERANCE]
        found: list[int] = []
        for block in tree_blocks(len(near), patterns):
            distances = np.abs(pattern_lnl[order[near[block]]] - pattern_lnl[order[place]]).max(axis=1)
            found += near[block][distances <= tolerance].tolist()
        unplaced[found] = False
        return found

    for first in np.flatnonzero(unplaced).tolist():
        if unplaced[first]:
            unplaced[first] = False
            group = [first]
            for place in group:
                near = starts[place] + np.flatnonzero(unplaced[starts[place] : stops[place]])
                group += take_twins(place, near, TOLERANCE)
                if (same := with_shape.get(shapes[place])) is not None and unplaced[same].any():
                    group += take_twins(place, same[unplaced[same]], collapsed.tolerance)
            leaders[order[group]] = order[group].min()
    return leaders


def _places_by_shape(shapes: Ints) -> dict[int, Ints]:
    places = defaultdict(list)
    for place in np.flatnonzero(shapes).tolist():
        places[int(shapes[place])].append(place)
    return {shape: np.array(own) for shape, own in places.items()}
