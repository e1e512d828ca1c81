"""Parsimony as a criterion for searches. A polytomy is one ancestor, not the best of its resolutions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from phylo_core.arrays import Floats, Ints
from phylo_core.patterns import Patterns
from phylo_core.scoring import EXACT, Effort, Fitted, Forest
from phylo_core.tree import ROOT

_BLOCK_CELLS = 1 << 19
DECIMALS = 6
"""Scores are rounded, so that trees which tie do so exactly, in whatever order their costs were added."""


@dataclass(frozen=True, eq=False)
class Costs:
    """The cost of each change [from, to], of each state at the root, and a factor for each pattern."""

    changes: Floats
    root: Floats
    factors: Floats | None = None

    @classmethod
    def of(cls, changes: Floats, factors: Floats | None = None) -> "Costs":
        return cls(changes, np.zeros(len(changes)), factors)

    @classmethod
    def fitch(cls, states: int) -> "Costs":
        return cls.of(1 - np.eye(states))

    @classmethod
    def transversions(cls, cost: float) -> "Costs":
        """For DNA: a transition costs 1."""
        return cls.of(np.where((np.arange(4)[:, None] + np.arange(4)) % 2, cost, 1 - np.eye(4)))

    @classmethod
    def camin_sokal(cls, states: int) -> "Costs":
        """States only rise, by one at a step, from an ancestor in state 0."""
        steps = (np.arange(states) - np.arange(states)[:, None]).astype(float)
        return cls(np.where(steps < 0, np.inf, steps), steps[0])

    def pack(self) -> tuple[bytes, bytes, bytes]:
        """Return the costs in a form that can travel and be hashed."""
        factors = b"" if self.factors is None else self.factors.tobytes()
        return self.changes.tobytes(), self.root.tobytes(), factors

    @classmethod
    def unpack(cls, packed: tuple[bytes, bytes, bytes]) -> "Costs":
        changes, root, factors = map(np.frombuffer, packed)
        return cls(changes.reshape(len(root), -1), root, factors if len(factors) else None)

    @cached_property
    def rooted(self) -> bool:
        """Whether the place of the root can change a score."""
        return bool(self.root.any() or (self.changes != self.changes.T).any())

    @cached_property
    def equal(self) -> bool:
        """Whether every change at every site costs 1."""
        plain = self.factors is None and not self.rooted
        return plain and bool((self.changes == 1 - np.eye(len(self.changes))).all())


class Parsimony:
    """A `Scorer` whose score is minus the cost. It never changes, so threads may share it."""

    clock = False
    places = True

    def __init__(self, patterns: Patterns, costs: Costs) -> None:
        self.patterns, self.costs = patterns, costs
        self._factors = np.ones(len(patterns)) if costs.factors is None else costs.factors
        self._cells = patterns.codes.size * len(costs.root)

    def fit(self, forest: Forest, effort: Effort = EXACT) -> Fitted:
        """Score trees, which may lack some taxa. Their lengths stay as they are."""
        steps, schedule = np.empty(len(forest)), _Schedule.of(forest.parents)
        quick = schedule.binary() if self.costs.equal else np.zeros(len(forest), bool)
        if quick.any():
            steps[quick] = self._fitch(schedule[quick])
        weights, others = self.patterns.weights * self._factors, np.flatnonzero(~quick)
        for rows in _blocks(len(others), self._cells):
            steps[others[rows]] = (self._sankoff(schedule[others[rows]]) * weights).sum(axis=1)
        return Fitted(forest, 0 - steps.round(DECIMALS), np.zeros(len(forest)), np.ones(len(forest)))

    def place(self, hosts: Forest, guests: Ints, targets: Ints, effort: Effort) -> tuple[Floats, Floats]:
        """Score each host's guest on each of `targets[host]`. A negative target is skipped."""
        rows, columns = np.nonzero(targets >= 0)
        wider = np.pad(hosts.parents, ((0, 0), (0, 1)))[rows]
        grown = Forest(wider, np.zeros(wider.shape)).grafted(
            guests[rows], wider.shape[1] - 1, targets[rows, columns], None
        )
        scores = np.full(targets.shape, -np.inf)
        scores[rows, columns] = self.fit(grown).scores
        return scores, np.zeros((*targets.shape, 3))

    def pattern_lnl(self, forest: Forest) -> Floats:
        """Return minus the cost [tree, pattern] of one site."""
        steps, schedule = np.empty((len(forest), len(self.patterns))), _Schedule.of(forest.parents)
        for rows in _blocks(len(forest), self._cells):
            steps[rows] = self._sankoff(schedule[rows])
        return -steps * self._factors

    @cached_property
    def _tip_costs(self) -> Floats:
        """[tip, state, pattern]: the cost of the branch to a tip, given the state above it."""
        allowed = self.patterns.alphabet.indicators() > 0
        by_code = np.where(allowed[:, None], self.costs.changes, np.inf).min(axis=2)
        return np.ascontiguousarray(by_code[self.patterns.codes].swapaxes(1, 2))

    def _sankoff(self, schedule: "_Schedule") -> Floats:
        """Return the least cost [tree, pattern] (Sankoff 1975)."""
        (trees, nodes), (tips, states, patterns) = schedule.parents.shape, self._tip_costs.shape
        rows, changes = np.arange(trees), self.costs.changes
        below = np.zeros((trees, nodes + 1 - tips, states, patterns))
        for tip in range(tips):
            below[rows, schedule.parents[:, tip] - tips] += self._tip_costs[tip]
        for node in schedule.interior_order(tips).T:
            own = below[rows, node - tips]
            message = own[:, :1] + changes[:, :1]
            for state in range(1, states):
                np.minimum(message, own[:, state, None] + changes[:, state, None], out=message)
            below[rows, schedule.parents[rows, node] - tips] += message
        return np.asarray((below[rows, schedule.roots - tips] + self.costs.root[:, None]).min(axis=1))

    @cached_property
    def _packed(self) -> tuple[NDArray[np.uint64], Ints]:
        """Return the sites that may need a step as bits [tip, state, word], and the weight of each word.

        A pattern appears once for each binary digit of its weight. Spare bits allow every state.
        """
        allowed = (self.patterns.alphabet.indicators() > 0)[self.patterns.codes].swapaxes(1, 2)
        weights = self.patterns.weights.astype(np.int64) * ~allowed.all(axis=0).any(axis=0)
        planes, worth = [], []
        for digit in range(max(int(weights.max()).bit_length(), 1)):
            own = np.flatnonzero(weights >> digit & 1)
            planes.append(np.ones((*allowed.shape[:2], -(-len(own) // 64) * 64), bool))
            planes[-1][:, :, : len(own)] = allowed[:, :, own]
            worth += [1 << digit] * (planes[-1].shape[2] // 64)
        bits = np.packbits(np.concatenate(planes, axis=2), axis=2)
        return np.ascontiguousarray(bits).view(np.uint64), np.array(worth, np.int64)

    def _fitch(self, schedule: "_Schedule") -> Floats:
        """Count the steps of binary trees (Fitch 1971), for 64 sites at a time."""
        packed, worth = self._packed
        (trees, nodes), (tips, states, words) = schedule.parents.shape, packed.shape
        steps = np.zeros(trees)
        for block in _blocks(trees, nodes * states * max(words, 1)):
            own = schedule[block]
            rows = np.arange(len(own.roots))
            sets = np.full((len(rows), nodes + 1 - tips, states, words), np.iinfo(np.uint64).max, np.uint64)
            counts, order = np.zeros((len(rows), words), np.int64), own.interior_order(tips)
            for turn in range(tips + order.shape[1]):
                node = turn if turn < tips else order[:, turn - tips]
                child, parent = (
                    packed[turn] if turn < tips else sets[rows, node - tips],
                    own.parents[rows, node],
                )
                so_far = sets[rows, parent - tips]
                common = so_far & child
                disjoint = ~np.bitwise_or.reduce(common, axis=1)
                sets[rows, parent - tips] = common | (so_far | child) & disjoint[:, None]
                counts += np.bitwise_count(disjoint) * (parent < nodes)[:, None]
            steps[block] = counts @ worth
        return steps


@dataclass(frozen=True, eq=False)
class _Schedule:
    """Trees in which the root, and every node that does not hang from it, points to one spare last node."""

    parents: Ints
    depths: Ints
    roots: Ints

    @classmethod
    def of(cls, parents: Ints) -> "_Schedule":
        trees, nodes = parents.shape
        roots = (parents == ROOT).argmax(axis=1)
        offsets = np.arange(trees)[:, None] * nodes
        # Each round doubles the reach of `tops`, until it is the top of the node's own piece.
        tops = (np.where(parents < 0, np.arange(nodes), parents) + offsets).ravel()
        depths = (parents >= 0).astype(np.int32).ravel()
        for _ in range(nodes.bit_length()):
            depths, tops = depths + depths[tops], tops[tops]
        hanging = (tops.reshape(trees, nodes) == roots[:, None] + offsets) & (parents >= 0)
        return cls(np.where(hanging, parents, nodes), depths.reshape(trees, nodes) * hanging, roots)

    def __getitem__(self, rows: slice | NDArray[np.generic]) -> "_Schedule":
        return _Schedule(self.parents[rows], self.depths[rows], self.roots[rows])  # type: ignore[index]

    def interior_order(self, tips: int) -> Ints:
        """Return the interior nodes [tree, turn], deepest first, for as long as any tree has one left."""
        depths = self.depths[:, tips:]
        return tips + np.argsort(-depths, axis=1, kind="stable")[:, : np.count_nonzero(depths, axis=1).max()]

    def binary(self) -> NDArray[np.bool_]:
        """Return which trees have no polytomy, once they are unrooted."""
        trees, nodes = self.parents.shape
        cells = self.parents + np.arange(trees)[:, None] * (nodes + 1)
        children = np.bincount(cells.ravel(), minlength=trees * (nodes + 1)).reshape(trees, nodes + 1)
        children[np.arange(trees), self.roots] -= 1
        return np.asarray((children[:, :-1] <= 2).all(axis=1))


def _blocks(trees: int, cells_per_tree: int) -> list[slice]:
    size = max(_BLOCK_CELLS // cells_per_tree, 1)
    return [slice(start, start + size) for start in range(0, trees, size)]
