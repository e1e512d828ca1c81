"""From trees to their splits: support, and the strict consensus."""

from collections.abc import Iterable, Sequence

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.trees.tree import Tree, as_split


def node_splits(tree: Tree, *, rooted: bool) -> dict[int, int]:
    """Return the split above each interior node. Both sides of a root that means nothing have the same."""
    clades, splits = tree.clades(), tree.splits(rooted=rooted)
    sides = {
        node: clades[node] if rooted else as_split(clades[node], len(tree.taxa))
        for node in tree.interior_branches
    }
    return {node: side for node, side in sides.items() if side in splits}


def shared_splits(trees: Iterable[Tree], among: frozenset[int], *, rooted: bool) -> frozenset[int]:
    """Return those of the given splits that every tree has."""
    for tree in trees:
        if not (among := among & tree.splits(rooted=rooted)):
            break
    return among


def split_among(split: int, among: int, *, rooted: bool) -> int:
    """Return what is left of a split among some of the taxa, in one form, or 0 if that says nothing."""
    side = split & among
    side = side ^ among if not rooted and side & among & -among else side
    return side if 1 < side.bit_count() < among.bit_count() - (not rooted) else 0


def splits_among(tree: Tree, among: int, *, rooted: bool) -> frozenset[int]:
    return frozenset(split_among(own, among, rooted=rooted) for own in tree.splits(rooted=rooted)) - {0}


def split_wins(
    trees: Sequence[Tree], groups: Ints, wins: Ints, splits: Sequence[int], among: int, *, rooted: bool
) -> Ints:
    """Return `[scale, split]` from `wins[scale, group]`, for splits `among` these taxa.

    Twins support only the splits that they share.
    """
    order = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[order], np.arange(wins.shape[1] + 1))
    totals = np.zeros((len(wins), len(splits)), np.int64)
    for group in np.flatnonzero(wins.any(axis=0)):
        twins = (
            splits_among(trees[row], among, rooted=rooted) for row in order[starts[group] : starts[group + 1]]
        )
        shared = frozenset.intersection(*twins)
        totals[:, [split in shared for split in splits]] += wins[:, [group]]
    return totals


def strict_consensus(trees: Sequence[Tree], *, rooted: bool) -> Tree:
    """Return the first tree, hung as it is, without lengths and without the branches that another lacks."""
    first = trees[0]
    shared = shared_splits(trees, first.splits(rooted=rooted), rooted=rooted)
    lost = {node for node, split in node_splits(first, rooted=rooted).items() if split not in shared}
    clades = first.clades()
    return Tree.from_clades(
        first.taxa, [clades[node] for node in first.interior_branches if node not in lost]
    )


def has_clade(tree: Tree, clade: int, *, rooted: bool) -> bool:
    """Say whether a branch cuts off these taxa: on either of its sides, if the root means nothing."""
    clades = tree.clades()
    return clade in clades or (not rooted and clade ^ clades[-1] in clades)
