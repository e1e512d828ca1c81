"""Batches of trees as arrays, and what a search needs of the criterion that scores them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.tree import Tree, stack


@dataclass(frozen=True, eq=False)
class Forest:
    """Trees as `parents[tree, node]` (int32) and `lengths[tree, node]`, with 2 x taxa - 1 nodes each.

    Tips come first, and interior nodes follow in any order. A node that is not in use is detached.
    """

    parents: Ints
    lengths: Floats

    @classmethod
    def of(cls, trees: Sequence[Tree]) -> "Forest":
        return cls(*stack(trees))

    @classmethod
    def join(cls, forests: Sequence["Forest"]) -> "Forest":
        return cls(np.concatenate([f.parents for f in forests]), np.concatenate([f.lengths for f in forests]))

    def __len__(self) -> int:
        return len(self.parents)

    def __getitem__(self, rows: Any) -> "Forest":
        """Select trees by a slice, a mask or a list of rows."""
        return Forest(self.parents[rows], self.lengths[rows])

    @property
    def arrays(self) -> tuple[Ints, Floats]:
        return self.parents, self.lengths

    def with_lengths(self, lengths: Floats) -> "Forest":
        """Return the trees with these lengths, which may be one row for all."""
        return Forest(self.parents, np.array(np.broadcast_to(lengths, self.parents.shape), order="C"))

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
        flat, jump = sums.ravel(), (above + np.arange(count)[:, None] * (width + 1)).ravel()
        while (jump % (width + 1) != width).any():  # each round doubles the distance that is covered
            np.add.at(flat, jump, flat.copy())
            jump = jump[jump]
        return sums[:, :-1]

    def fingerprints(self, *, rooted: bool) -> Ints:
        """Return a 64-bit hash of each topology, whatever the numbering of its nodes."""
        taxa = (self.parents.shape[1] + 1) // 2
        tips = scramble(np.arange(1, taxa + 1))
        sides = self.sums_below(tips)[:, taxa:]
        if not rooted:
            sides = np.minimum(sides, tips.sum() - sides)
        hashes: Ints = (scramble(sides) * (self.parents[:, taxa:] >= 0)).sum(axis=1)
        return hashes

    def grafted(
        self, guests: Ints | int, joints: Ints | int, targets: Ints, lengths: Floats | None
    ) -> "Forest":
        """Join each tree's detached guest to the branch above its target, through the spare node `joints`.

        `lengths[tree]` are those below the joint, above it, and to the guest.
        """
        rows, grown = np.arange(len(self)), Forest(self.parents.copy(), self.lengths.copy())
        grown.parents[rows, joints] = self.parents[rows, targets]
        grown.parents[rows, targets] = grown.parents[rows, guests] = joints
        if lengths is not None:
            for column, nodes in enumerate((targets, joints, guests)):
                grown.lengths[rows, nodes] = lengths[:, column]
        return grown


def scramble(numbers: Ints) -> Ints:
    """Hash integers to 64 bits, by the finaliser of SplitMix64."""
    bits = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(bits ^ (bits >> np.uint64(31))).astype(np.int64)


@dataclass(frozen=True)
class Effort:
    """How hard to fit."""

    tolerance: float
    """Stop when a further step is expected to gain less than this."""
    passes: int
    exact: bool = False
    """Whether to end in double precision. If not, the last small step is taken without being checked."""
    floor: float | Floats = -math.inf
    """Give up on a tree that clearly cannot reach this score. A fit may have one for each tree."""

    def above(self, floor: float | Floats) -> "Effort":
        return replace(self, floor=floor)


EXACT = Effort(1e-6, 2000, exact=True)
"""For values that are reported."""
FULL = Effort(2e-4, 500, exact=True)
"""For ranking."""
SAMPLED = Effort(0.01, 100)
"""For samples and histograms, whose trees lie far apart."""
ROUGH = Effort(0.05, 60)
"""For choosing which trees or starts deserve more."""


@dataclass(frozen=True, eq=False)
class Fitted:
    forest: Forest
    scores: Floats
    """Higher is better: a log-likelihood, or minus a number of steps. A failed fit has -inf."""
    gains: Floats
    """What one more step is expected to add."""
    passes: Floats

    @property
    def promise(self) -> Floats:
        """The best estimate of each tree's maximum."""
        return self.scores + self.gains


class Scorer(Protocol):
    """A criterion: the likelihood under a model, or parsimony."""

    clock: bool
    places: bool
    """Whether `place` applies. If not, a search builds each tree and fits it briefly."""

    def fit(self, forest: Forest, effort: Effort = ...) -> Fitted:
        """Score trees, which may lack some taxa, and give them their best lengths."""

    def place(self, hosts: Forest, guests: Ints, targets: Ints, effort: Effort) -> tuple[Floats, Floats]:
        """See `Likelihood.place`."""

    def pattern_lnl(self, forest: Forest) -> Floats:
        """Return each pattern's share of the score."""
