"""Batches of trees as arrays, which is how the kernel reads them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.tables import Table
from phylo_core.trees.tree import Tree, stack


@dataclass(frozen=True, eq=False)
class TreeBatch(Table):
    """Trees as `parents[tree, node]` (int32) and `lengths[tree, node]`, with 2 x taxa - 1 nodes each.

    Tips come first, and interior nodes follow in any order. A node that is not in use is detached.
    """

    parents: Ints
    lengths: Floats

    @classmethod
    def of(cls, trees: Sequence[Tree]) -> "TreeBatch":
        return cls(*stack(trees))

    def with_lengths(self, lengths: Floats) -> "TreeBatch":
        """Return the trees with these lengths, which may be one row for all."""
        return TreeBatch(self.parents, np.array(np.broadcast_to(lengths, self.parents.shape), order="C"))

    def trees(self, taxa: tuple[str, ...], *, rooted: bool) -> list[Tree]:
        """Return the trees, each in its one canonical form."""
        trees = (Tree.from_parents(taxa, *row) for row in zip(self.parents, self.lengths, strict=True))
        return [tree if rooted or tree.parents[0] == tree.root else tree.unrooted() for tree in trees]

    def sums_below(self, tip_values: Ints) -> Ints:
        """Return [tree, node]: the sum of the values of the tips below each node, wrapping on overflow."""
        count, width = self.parents.shape
        sums = np.zeros((count, width + 1), np.int64)  # the last column takes what falls off the root
        sums[:, : len(tip_values)] = tip_values
        above = np.full(sums.shape, width)
        above[:, :-1] = np.where(self.parents < 0, width, self.parents)
        starts = np.arange(count)[:, None] * (width + 1)
        flat, jump, ends = sums.ravel(), (above + starts).ravel(), np.repeat(starts + width, width + 1)
        while (jump != ends).any():  # each round doubles the distance that is covered
            np.add.at(flat, jump, flat.copy())
            jump = jump[jump]
        return sums[:, :-1]

    def split_keys(self, *, rooted: bool) -> Ints:
        """Return [tree, node]: a 64-bit hash of the split above each node, or 0 if the node is not in use."""
        tips = scramble(np.arange(1, (self.parents.shape[1] + 1) // 2 + 1))
        sides = self.sums_below(tips)
        if not rooted:
            sides = np.minimum(sides, tips.sum() - sides)
        keys: Ints = scramble(sides) * (self.parents >= 0)
        return keys

    def fingerprints(self, *, rooted: bool) -> Ints:
        """Return a 64-bit hash of each topology, whatever the numbering of its nodes."""
        hashes: Ints = self.split_keys(rooted=rooted)[:, (self.parents.shape[1] + 1) // 2 :].sum(axis=1)
        return hashes

    def content_hashes(self) -> Ints:
        """Return a 64-bit hash of each tree as it is written, with its lengths and its nodes' numbers."""
        nodes = np.arange(self.parents.shape[1])
        hashes: Ints = scramble(self.lengths.view(np.int64) + self.parents * len(nodes) + nodes).sum(axis=1)
        return hashes

    def collapsed_fingerprints(self, no_length: float, *, rooted: bool) -> Ints:
        """Return a hash of what is left of each topology without its branches of up to this length.

        A tree gets 0 if it has no such branch, and no other tree collapses to it.
        """
        interior = slice((self.parents.shape[1] + 1) // 2, None)
        keys = self.split_keys(rooted=rooted)[:, interior]
        gone = (self.lengths[:, interior] <= no_length) & (keys != 0)
        hashes = scramble((keys * ~gone).sum(axis=1))
        return np.where(np.isin(hashes, hashes[gone.any(axis=1)]), hashes, 0)

    def with_lengths_of(self, tree: "TreeBatch", otherwise: Floats | float, *, rooted: bool) -> "TreeBatch":
        """Give each branch its length in the first of these other trees, where that has the same split."""
        keys, own = tree[:1].split_keys(rooted=rooted)[0], self.split_keys(rooted=rooted)
        order = np.argsort(keys)
        nodes = order[np.searchsorted(keys[order], own).clip(max=len(keys) - 1)]
        return self.with_lengths(np.where(keys[nodes] == own, tree.lengths[0, nodes], otherwise))

    def grafted(
        self, subtrees: Ints | int, spares: Ints | int, targets: Ints, lengths: Floats | None
    ) -> "TreeBatch":
        """Attach each tree's detached subtree to the branch above its target, through the node in `spares`.

        `lengths[tree]` are those below the attachment, above it, and to the subtree.
        """
        rows, grown = np.arange(len(self)), TreeBatch(self.parents.copy(), self.lengths.copy())
        grown.parents[rows, spares] = self.parents[rows, targets]
        grown.parents[rows, targets] = grown.parents[rows, subtrees] = spares
        if lengths is not None:
            for column, nodes in enumerate((targets, spares, subtrees)):
                grown.lengths[rows, nodes] = lengths[:, column]
        return grown


@dataclass(frozen=True, eq=False)
class ScoredTrees(Table):
    batch: TreeBatch
    scores: Floats
    """Higher is better: a log-likelihood, or minus a number of steps. A failed fit has -inf."""

    def order(self) -> Ints:
        """Return the rows, best first. A score that is not finite is never ranked."""
        return np.argsort(-self.scores, kind="stable")[: np.isfinite(self.scores).sum()]

    def best(self, count: int | None = 1) -> "ScoredTrees":
        """Return the best trees, or with None all of them, best first."""
        return self[self.order()[:count]]

    def distinct(self, *, rooted: bool) -> "ScoredTrees":
        """Return the best fit of each topology, best first."""
        ranked = self.best(None)
        return ranked[np.sort(np.unique(ranked.batch.fingerprints(rooted=rooted), return_index=True)[1])]


def scramble(numbers: Ints) -> Ints:
    """Hash integers to 64 bits, by the finaliser of SplitMix64."""
    bits = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(bits ^ (bits >> np.uint64(31))).astype(np.int64)
