"""Counts steps on many trees at once, by Fitch's sets or by Sankoff's costs.

Both pass values along the branches, so one pair of walks serves both: to the root for a tree's score, and
back for the score of a subtree on every branch.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.data.patterns import Patterns
from phylo_core.trees.tree import ROOT

Values = NDArray[Any]
"""What part of a tree says about a node: [..., state, site]."""


class Counter(Protocol):
    tips: Values
    """What each tip says about its parent."""
    nothing: Values
    above_root: Values

    def merge(self, one: Values, other: Values) -> Values: ...

    def cross(self, values: Values, *, upward: bool) -> Values:
        """Carry values to the other end of a branch."""

    def total(self, values: Values) -> Floats:
        """Return the score, given what the whole tree says about one node."""


class Fitch:
    """Sets of states as bits, 64 sites to a word, with a last row that counts the steps (Fitch 1971).

    It holds for binary trees. A variable pattern appears once for each binary digit of its weight.
    """

    def __init__(self, patterns: Patterns) -> None:
        allowed = (patterns.alphabet.indicators() > 0)[patterns.codes].swapaxes(1, 2)
        weights = patterns.weights.astype(np.int64) * ~allowed.all(axis=0).any(axis=0)
        planes, worth = [], []
        for digit in range(max(int(weights.max()).bit_length(), 1)):
            own = np.flatnonzero(weights >> digit & 1)
            planes.append(np.ones((*allowed.shape[:2], -(-len(own) // 64) * 64), bool))
            planes[-1][:, :, : len(own)] = allowed[:, :, own]
            worth += [1 << digit] * (planes[-1].shape[2] // 64)
        bits = np.ascontiguousarray(np.packbits(np.concatenate(planes, axis=2), axis=2)).view(np.uint64)
        self.tips = np.pad(bits, ((0, 0), (0, 1), (0, 0)))
        self.nothing = self.above_root = np.zeros_like(self.tips[0])
        self.nothing[:-1] = ~self.nothing[:-1]
        self._worth = np.array(worth, np.uint64)

    def merge(self, one: Values, other: Values) -> Values:
        merged: Values = one & other
        shared = merged[..., 0, :].copy()
        for state in range(1, merged.shape[-2] - 1):
            shared |= merged[..., state, :]
        disjoint = ~shared
        merged |= (one | other) & disjoint[..., None, :]
        merged[..., -1, :] = one[..., -1, :] + other[..., -1, :] + np.bitwise_count(disjoint)
        return merged

    def cross(self, values: Values, *, upward: bool) -> Values:
        return values

    def total(self, values: Values) -> Floats:
        return np.asarray(values[..., -1, :] @ self._worth, float)


class Sankoff:
    """The least cost given each state, for any costs `changes[from, to]` and any tree (Sankoff 1975)."""

    def __init__(self, patterns: Patterns, changes: Floats, root: Floats, weights: Floats) -> None:
        by_code = np.where(patterns.alphabet.indicators()[:, None] > 0, changes, np.inf).min(axis=2)
        self.tips = np.ascontiguousarray(by_code[patterns.codes].swapaxes(1, 2))
        self.nothing = np.zeros(self.tips.shape[1:])
        self.above_root = root[:, None]
        self._changes, self._weights = changes, weights

    def merge(self, one: Values, other: Values) -> Values:
        return np.asarray(one + other)

    def cross(self, values: Values, *, upward: bool) -> Values:
        changes = self._changes if upward else self._changes.T
        least: Values = values[..., :1, :] + changes[:, :1]
        for state in range(1, len(changes)):
            np.minimum(least, values[..., state, None, :] + changes[:, state, None], out=least)
        return least

    def total(self, values: Values) -> Floats:
        return np.asarray((values.min(axis=-2) * self._weights).sum(axis=-1))


@dataclass(frozen=True, eq=False)
class Schedule:
    """Trees whose root and detached nodes hang from one spare last node, which takes what nobody needs."""

    parents: Ints
    depths: Ints
    roots: Ints

    @classmethod
    def of(cls, parents: Ints) -> "Schedule":
        trees, nodes = parents.shape
        # Each round doubles the reach of `tops`, until it is the top of the node's own piece.
        tops = (np.where(parents < 0, np.arange(nodes), parents) + np.arange(trees)[:, None] * nodes).ravel()
        depths = (parents >= 0).astype(np.int32).ravel()
        for _ in range(nodes.bit_length()):
            depths, tops = depths + depths[tops], tops[tops]
        roots = (parents == ROOT).argmax(axis=1)
        return cls(np.where(parents < 0, nodes, parents), depths.reshape(trees, nodes), roots)

    def __getitem__(self, rows: Ints) -> "Schedule":
        return Schedule(self.parents[rows], self.depths[rows], self.roots[rows])

    def interior_order(self, tips: int) -> Ints:
        """Return the interior nodes [turn, tree], deepest first, for as long as any tree has one left."""
        depths = self.depths[:, tips:]
        return tips + np.argsort(-depths, axis=1, kind="stable").T[: np.count_nonzero(depths, axis=1).max()]

    def binary(self) -> Bools:
        """Return which trees have no polytomy, once they are unrooted."""
        trees, nodes = self.parents.shape
        cells = self.parents + np.arange(trees)[:, None] * (nodes + 1)
        children = np.bincount(cells.ravel(), minlength=trees * (nodes + 1)).reshape(trees, nodes + 1)
        children[np.arange(trees), self.roots] -= 1
        return np.asarray((children[:, :-1] <= 2).all(axis=1))


class Walk:
    """Passes values from the tips to the roots. What it keeps lets `grafted` walk back."""

    def __init__(self, counter: Counter, schedule: Schedule) -> None:
        self._counter, self._roots = counter, schedule.roots
        (trees, nodes), tips = schedule.parents.shape, len(counter.tips)
        rows = self._rows = np.arange(trees)
        self._below = np.empty((trees, nodes + 1, *counter.nothing.shape), counter.nothing.dtype)
        self._below[:, tips:] = counter.nothing
        self._turns: list[tuple[Ints | int, Ints, Values, Values]] = []
        order: list[Ints | int] = [*range(tips), *schedule.interior_order(tips)]
        for node in order:
            parent = schedule.parents[rows, node]
            sent = counter.tips[node] if isinstance(node, int) else self._sent(node)
            earlier = self._below[rows, parent]
            self._below[rows, parent] = counter.merge(earlier, sent)
            self._turns.append((node, parent, sent, earlier))

    def at_roots(self) -> Values:
        """Return what each whole tree says about its root."""
        return self._counter.merge(self._below[self._rows, self._roots], self._counter.above_root)

    def grafted(self, subtrees: Ints, targets: Ints) -> Floats:
        """Return the score [tree, target] with each tree's detached subtree attached above the target."""
        counter, rows = self._counter, self._rows
        # `outside[node]` starts as what lies above the node, and gains its children from the last one back.
        outside, at_attachment = np.empty((2, *self._below.shape), self._below.dtype)
        outside[:] = counter.nothing
        outside[rows, self._roots] = counter.above_root
        for node, parent, sent, earlier in reversed(self._turns):
            later = outside[rows, parent]
            above = counter.cross(counter.merge(later, earlier), upward=False)
            outside[rows, parent] = counter.merge(later, sent)
            at_attachment[rows, node] = counter.merge(above, sent)
            outside[rows, np.where(node == self._roots, -1, node)] = above
        at_attachment[rows, self._roots] = counter.merge(self._sent(self._roots), counter.above_root)
        tips, subtree = len(counter.tips), self._sent(np.maximum(subtrees, len(counter.tips)))
        subtree[subtrees < tips] = counter.tips[subtrees[subtrees < tips]]
        return counter.total(counter.merge(at_attachment[rows[:, None], targets], subtree[:, None]))

    def _sent(self, interior_nodes: Ints) -> Values:
        return self._counter.cross(self._below[self._rows, interior_nodes], upward=True)
