"""The order in which a search adds the tips."""

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.trees.tree import Tree, members


def isolated_last(distances: Floats) -> list[int]:
    """Order the taxa so that each is the one farthest from its nearest neighbour among those up to it.

    A taxon on a long branch says little about the other branches, so they hardly move when it is added.
    That makes its cheap scores several times as accurate as those of a taxon with a close relative.
    """
    apart, left, order = (
        distances + np.diag(np.full(len(distances), np.inf)),
        np.ones(len(distances), bool),
        [],
    )
    for _ in range(len(distances)):
        order.append(int(np.where(left, apart.min(axis=1), -np.inf).argmax()))
        left[order[-1]], apart[:, order[-1]] = False, np.inf
    return order[::-1]


def clearest_first(tree: Tree, *, rooted: bool) -> tuple[int, ...]:
    """Order the tips so that, in this good tree, the first few are always parted by long branches.

    Wrong trees on those tips are then far behind, and their families die early. The order is found backwards:
    the tip goes last without which the other tips' interior branches are longest.
    """
    count, branches = len(tree.taxa), list(zip(tree.clades()[:-1], tree.lengths[:-1].tolist(), strict=True))
    least = float(tree.lengths.mean()) / 200 + 1e-12

    def doubt(among: int) -> float:
        lengths: dict[int, float] = {}
        for clade, length in branches:
            side = clade & among
            if 1 < side.bit_count() < among.bit_count() - (not rooted):
                key = side if rooted else min(side, among ^ side)
                lengths[key] = lengths.get(key, least) + length
        return sum(length**-0.5 for length in lengths.values())

    left, order = (1 << count) - 1, []
    while left:
        order.append(min(members(left), key=lambda tip: (doubt(left ^ 1 << tip), -tree.lengths[tip])))
        left ^= 1 << order[-1]
    return tuple(order[::-1])
