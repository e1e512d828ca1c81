"""The binary trees that a search may visit, each with an integer rank.

A tree is built from a fixed base by a fixed series of steps. Each step attaches a subtree, which may be a
single tip, to one of a fixed list of branches. The choices are the digits of the rank, and the last step's
is the least significant.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.trees.batch import TreeBatch, scramble
from phylo_core.trees.tree import DETACHED, ROOT, Tree, members


@dataclass(frozen=True, eq=False)
class Step:
    subtree: int
    spare: int
    """The unused node through which the subtree is attached."""
    targets: Ints


@dataclass(frozen=True)
class Space:
    """Every binary tree that keeps the constraint's `clades`, among the taxa in `constrained`.

    Unless `rooted`, a clade stands for its split. `order` lists the tips in the order that is preferred
    for adding them, and changes the ranks but not the trees.
    """

    order: tuple[int, ...]
    rooted: bool
    constrained: int = 0
    clades: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, taxa: Sequence[str], *, rooted: bool, constraint: Tree | None = None, order: Sequence[int] = ()
    ) -> "Space":
        order = tuple(map(int, order)) or tuple(range(len(taxa)))
        if constraint is None:
            return cls(order, rooted)
        bits = [1 << taxa.index(name) for name in constraint.taxa]
        clades = (sum(bits[tip] for tip in members(split)) for split in constraint.splits(rooted=rooted))
        space = cls(order, rooted, sum(bits))
        return cls(order, rooted, sum(bits), tuple(sorted(map(space._restricted, clades))))

    @property
    def taxa(self) -> int:
        return len(self.order)

    @property
    def steps(self) -> list[Step]:
        return self._plan[1]

    @cached_property
    def size(self) -> int:
        return self.count(len(self.steps))

    def count(self, steps: int) -> int:
        """Return how many trees there are after this many steps."""
        return math.prod(len(step.targets) for step in self.steps[:steps])

    def base(self, lengths: Floats | float = 0.0) -> TreeBatch:
        return TreeBatch(self._plan[0][None], np.zeros((1, len(self._plan[0]))) + lengths)

    def unrank(self, ranks: Ints, steps: int | None = None) -> TreeBatch:
        """Return the trees with these ranks among those of the first `steps` steps, or of all."""
        taken = self.steps[:steps]
        digits, rest = [], np.asarray(ranks, np.int64)
        for step in reversed(taken):
            rest, digit = np.divmod(rest, len(step.targets))
            digits.append(digit)
        batch = self.base()[np.zeros(len(rest), int)]
        for step, digit in zip(taken, reversed(digits), strict=True):
            batch = batch.grafted(step.subtree, step.spare, step.targets[digit], None)
        return batch

    def rank(self, tree: Tree) -> int:
        """Return the rank of a tree of the space."""
        batch, rank, wanted = self.base(), 0, tree.clades()
        for step in self.steps:
            options = batch[np.zeros(len(step.targets), int)].grafted(
                step.subtree, step.spare, step.targets, None
            )
            digit = next(k for k, parents in enumerate(options.parents) if self._within(parents, wanted))
            batch, rank = options[[digit]], rank * len(step.targets) + digit
        return rank

    def contains(self, batch: TreeBatch) -> Bools:
        """Return which of these whole trees have all the constraint's clades, comparing 64-bit hashes."""
        if not self.clades:
            return np.ones(len(batch), bool)
        tips, wanted = self._hashes
        below = batch.sums_below(tips)
        sides = np.sort(below if self.rooted else np.minimum(below, tips.sum() - below), axis=1)
        distinct = np.isin(sides, wanted) & (np.diff(sides, axis=1, prepend=0) != 0)
        return np.asarray(distinct.sum(axis=1) == len(wanted))

    def allows(self, clade: int) -> bool:
        """Return whether some tree of the space has this clade."""
        own = self._restricted(clade)
        return all(own & other in (0, own, other) for other in self.clades)

    def forces(self, clade: int) -> bool:
        """Return whether every tree of the space has this clade."""
        if clade.bit_count() == 1 or (not self.rooted and clade.bit_count() == self.taxa - 1):
            return True
        return self.constrained.bit_count() == self.taxa and self._restricted(clade) in self.clades

    def have_clade(self, batch: TreeBatch, clade: int) -> Bools:
        """Return which of these whole trees have the clade."""
        size = clade.bit_count()
        below = batch.sums_below(np.array([1 if clade >> tip & 1 else self.taxa for tip in range(self.taxa)]))
        found = below == size
        if not self.rooted:
            found |= below == (self.taxa - size) * self.taxa
        return np.asarray(found.any(axis=1))

    def _restricted(self, clade: int, among: int | None = None) -> int:
        """Return the clade among some taxa only; unrooted, as the side that lacks the first of them."""
        among = self.constrained if among is None else among
        clade &= among
        return clade ^ among if not self.rooted and clade & among & -among else clade

    def _within(self, parents: Ints, clades: list[int]) -> bool:
        """Return whether a partial tree is what remains of the tree with these clades."""
        below = [0] * len(parents)
        for tip in range(self.taxa):
            path = [tip]
            while parents[path[-1]] >= 0:
                path.append(int(parents[path[-1]]))
            for node in path if parents[path[-1]] == ROOT else ():
                below[node] |= 1 << tip
        present = max(below)
        known = {0, *(self._restricted(clade, present) for clade in clades)}
        return all(self._restricted(clade, present) in known for clade in below)

    @cached_property
    def _hashes(self) -> tuple[Ints, Ints]:
        """A random number for each constrained tip, and each clade's sum of them."""
        tips = scramble(np.arange(self.taxa))
        tips[[not self.constrained >> tip & 1 for tip in range(self.taxa)]] = 0
        sums = np.array([tips[members(clade)].sum() for clade in self.clades])
        return tips, sums if self.rooted else np.minimum(sums, tips.sum() - sums)

    @cached_property
    def _plan(self) -> tuple[Ints, list[Step]]:
        return _cached_plan(self)

    def _make_plan(self) -> tuple[Ints, list[Step]]:
        """Cut each polytomy down to a binary node; its other children are the subtrees, top down."""
        turn = {tip: place for place, tip in enumerate(self.order)}
        bound = members(self.constrained) if self.clades else list(self.order)
        children = self._constraint_children(bound)
        root = max(children)
        parents = np.full(2 * self.taxa - 1, DETACHED, np.int32)
        parents[root] = ROOT
        for node in sorted(children):
            children[node].sort(key=turn.__getitem__)
            turn[node] = turn[children[node][0]]
        steps: list[Step] = []
        for node in sorted(children, reverse=True):
            hung = node == root and not self.rooted
            targets = children[node][: 2 + hung]
            parents[targets] = node
            self._add(steps, children[node][2 + hung :], targets + [node] * (not hung), root + 1)
        whole = [*bound, *children, *(step.spare for step in steps)]
        free = [tip for tip in self.order if tip not in set(bound)]
        self._add(steps, free, [node for node in whole if self.rooted or node != root], root + 1)
        return parents, steps

    @staticmethod
    def _add(steps: list[Step], subtrees: list[int], targets: list[int], first_spare: int) -> None:
        for subtree in subtrees:
            steps.append(Step(subtree, first_spare + len(steps), np.array(targets, np.int32)))
            targets = [*targets, subtree, steps[-1].spare]

    def _constraint_children(self, tips: list[int]) -> dict[int, list[int]]:
        """Return each interior node's children. A node's number is above its children's."""
        children: dict[int, list[int]] = {}
        top = {tip: tip for tip in tips}
        nested = [*(members(clade) for clade in sorted(self.clades, key=int.bit_count)), tips]
        for node, inside in enumerate(nested, self.taxa):
            children[node] = list(dict.fromkeys(top[tip] for tip in inside))
            top |= dict.fromkeys(inside, node)
        return children


# Each batch that reaches a worker brings a copy of its space.
_cached_plan = lru_cache(maxsize=64)(Space._make_plan)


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


def count_text(count: int) -> str:
    if count < 10**18:
        return f"{count:,}"
    exponent = int(math.log10(count))
    return f"about {count / 10**exponent:.1f} x 10^{exponent}"
