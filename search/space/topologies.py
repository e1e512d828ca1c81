"""The binary trees that a search may visit, each with an integer rank.

A tree is built from a fixed base by a fixed series of steps. Each step attaches a subtree, which may be a
single tip, to one of a fixed list of branches. The choices are the digits of the rank, and the last step's
is the least significant.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
    side: tuple[int, bool] | None = None
    """A further clade, and whether only the trees that have it count or only those that lack it.

    The others keep their ranks, and are part of `size`.
    """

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
        digits, rest = [], np.asarray(ranks, np.int64)
        for step in reversed(self.steps[:steps]):
            rest, digit = np.divmod(rest, len(step.targets))
            digits.append(digit)
        return self._built(len(rest), digits[::-1])

    def sample(self, count: int, rng: np.random.Generator) -> TreeBatch:
        """Draw trees uniformly. They differ, unless by a chance of less than one in a billion billion."""
        if self.size < 2**62:
            return self.unrank(np.sort(rng.choice(self.size, min(count, self.size), replace=False)))
        return self._built(count, [rng.integers(len(step.targets), size=count) for step in self.steps])

    def _built(self, count: int, digits: Sequence[Ints]) -> TreeBatch:
        batch = self.base()[np.zeros(count, int)]
        for step, digit in zip(self.steps, digits, strict=False):
            batch = batch.grafted(step.subtree, step.spare, step.targets[digit], None)
        return batch

    @cached_property
    def lineages(self) -> tuple[int, ...]:
        """The largest clades that every tree has whole, and the taxa outside them.

        A taxon that the constraint leaves out may enter any clade, so then none is fixed.
        """
        everyone, found, taken = (1 << self.taxa) - 1, [], 0
        sides = [*self.clades, *(everyone ^ clade for clade in self.clades if not self.rooted)]
        for side in sorted(sides, key=int.bit_count, reverse=True) if self.constrained == everyone else ():
            if not side & taken and sum(other | side == side for other in sides) == side.bit_count() - 1:
                found.append(side)
                taken |= side
        found += [1 << tip for tip in members(everyone ^ taken)]
        return tuple(sorted(found, key=lambda lineage: lineage & -lineage))

    def on_lineages(self) -> "Space":
        """Return the same trees, with the lineages as their tips."""
        count, everyone = len(self.lineages), (1 << len(self.lineages)) - 1
        space = Space(tuple(range(count)), self.rooted, everyone)
        clades = {space._restricted(own) for clade in self.clades if (own := self.as_lineages(clade))}
        inner = (clade for clade in clades if 1 < clade.bit_count() < count - (not self.rooted))
        return replace(space, clades=tuple(sorted(inner)))

    def with_clade(self, clade: int) -> "Space | None":
        """Return the trees that have this clade too, unless the constraint leaves taxa out."""
        everyone = (1 << self.taxa) - 1
        if self.clades and self.constrained != everyone:
            return None
        space = Space(self.order, self.rooted, everyone)
        return replace(space, clades=tuple(sorted({*self.clades, space._restricted(clade)})))

    def as_lineages(self, clade: int) -> int | None:
        """Return the lineages that make up a set of taxa, or None if it cuts through one."""
        if any(0 != clade & lineage != lineage for lineage in self.lineages):
            return None
        return sum(1 << place for place, lineage in enumerate(self.lineages) if clade & lineage)

    def may_join(self, clusters: list[int]) -> Bools:
        """Say which pairs of these subtrees can be joined: those inside the same clades of the constraint."""
        parts = [cluster & self.constrained for cluster in clusters]
        nested = sorted(self.clades, key=int.bit_count)
        homes = np.array(
            [next((k for k, c in enumerate(nested) if c != part == c & part), -1) for part in parts]
        )
        free = np.array([not part for part in parts])
        return np.asarray((homes[:, None] == homes) | free[:, None] | free, bool)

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
            return self.on_side(batch)
        tips, wanted = self._hashes
        below = batch.sums_below(tips)
        sides = np.sort(below if self.rooted else np.minimum(below, tips.sum() - below), axis=1)
        distinct = np.isin(sides, wanted) & (np.diff(sides, axis=1, prepend=0) != 0)
        return np.asarray((distinct.sum(axis=1) == len(wanted)) & self.on_side(batch))

    def on_side(self, batch: TreeBatch, steps: int | None = None) -> Bools:
        """Return which trees are on the `side`, or with only these first steps taken, may yet be."""
        if self.side is None:
            return np.ones(len(batch), bool)
        clade, has = self.side
        if steps is None or steps >= len(self.steps):
            return np.asarray(self.have_clade(batch, clade) == has)
        return np.asarray(self.have_clade(batch, clade, self.present(steps)) | (not has))

    def present(self, steps: int) -> int:
        """Return the taxa that are in the tree after this many steps."""
        parents = self._built(1, [np.zeros(1, int)] * steps).parents[0].tolist()
        return sum(1 << tip for tip in range(self.taxa) if parents[_path_up(parents, tip)[-1]] == ROOT)

    def allows(self, clade: int) -> bool:
        """Return whether some tree of the space has this clade."""
        own = self._restricted(clade)
        return all(own & other in (0, own, other) for other in self.clades)

    def forces(self, clade: int) -> bool:
        """Return whether every tree of the space has this clade."""
        if clade.bit_count() == 1 or (not self.rooted and clade.bit_count() == self.taxa - 1):
            return True
        return self.constrained.bit_count() == self.taxa and self._restricted(clade) in self.clades

    def forced_among(self, splits: frozenset[int]) -> frozenset[int]:
        """Return those of one tree's splits that alone give it one of the constraint's clades."""
        restricted = Counter(map(self._restricted, splits))
        return frozenset(
            s for s in splits if (own := self._restricted(s)) in self.clades and restricted[own] == 1
        )

    def have_clade(self, batch: TreeBatch, clade: int, among: int = -1) -> Bools:
        """Return which of these trees have the clade. Partial trees have only the taxa in `among`."""
        inside, outside = (
            np.array([side >> tip & 1 for tip in range(self.taxa)])
            for side in (among & clade, among & ~clade)
        )
        below = batch.sums_below(inside + self.taxa * outside)
        found = below == inside.sum()
        if not self.rooted:
            found |= below == outside.sum() * self.taxa
        return np.asarray(found.any(axis=1) | (not inside.any()) | (not outside.any()))

    def fingerprints_among(self, batch: TreeBatch, among: int) -> Ints:
        """Return a 64-bit hash of what remains of each topology among these taxa."""
        tips = scramble(np.arange(self.taxa)) * np.array([among >> tip & 1 for tip in range(self.taxa)])
        sides = batch.sums_below(tips)
        sides = np.sort(sides if self.rooted else np.minimum(sides, tips.sum() - sides), axis=1)
        hashes: Ints = (scramble(sides) * ((np.diff(sides, axis=1, prepend=0) != 0) & (sides != 0))).sum(
            axis=1
        )
        return hashes

    def _restricted(self, clade: int, among: int | None = None) -> int:
        """Return the clade among some taxa only; unrooted, as the side that lacks the first of them."""
        among = self.constrained if among is None else among
        clade &= among
        return clade ^ among if not self.rooted and clade & among & -among else clade

    def _within(self, parents: Ints, clades: list[int]) -> bool:
        """Return whether a partial tree is what remains of the tree with these clades."""
        below = [0] * len(parents)
        for tip in range(self.taxa):
            path = _path_up(parents.tolist(), tip)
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


def _path_up(parents: list[int], node: int) -> list[int]:
    path = [node]
    while parents[path[-1]] >= 0:
        path.append(parents[path[-1]])
    return path


# Each batch that reaches a worker brings a copy of its space.
_cached_plan = lru_cache(maxsize=64)(Space._make_plan)


def count_text(count: int) -> str:
    if count < 10**18:
        return f"{count:,}"
    exponent = int(math.log10(count))
    return f"about {count / 10**exponent:.1f} x 10^{exponent}"
