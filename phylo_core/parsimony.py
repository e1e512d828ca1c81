"""Parsimony as a criterion for searches. A polytomy is one ancestor, not the best of its resolutions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.patterns import Patterns
from phylo_core.scoring import EXACT, Effort, Fitted, Forest
from phylo_core.steps import Counter, Fitch, Sankoff, Schedule, Walk

_BLOCK_CELLS = 1 << 17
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

    def fit(self, forest: Forest, effort: Effort = EXACT) -> Fitted:
        """Score trees, which may lack some taxa. Their lengths stay as they are."""
        steps = np.empty(len(forest))
        for rows, counter, walk in self._walks(forest, by_sets=self.costs.equal):
            steps[rows] = counter.total(walk.at_roots())
        return Fitted(forest, 0 - steps.round(DECIMALS), np.zeros(len(forest)), np.ones(len(forest)))

    def place(self, hosts: Forest, guests: Ints, targets: Ints, effort: Effort) -> tuple[Floats, Floats]:
        """Score each host's guest on each of `targets[host]`. A negative target is skipped."""
        steps = np.empty(targets.shape)
        for rows, _, walk in self._walks(hosts, by_sets=self.costs.equal):
            steps[rows] = walk.grafted(guests[rows], targets[rows].clip(0))
        return np.where(targets < 0, -np.inf, 0 - steps.round(DECIMALS)), np.zeros((*targets.shape, 3))

    def pattern_lnl(self, forest: Forest) -> Floats:
        """Return minus the cost [tree, pattern] of one site."""
        steps = np.empty((len(forest), len(self.patterns)))
        for rows, _, walk in self._walks(forest, by_sets=False):
            steps[rows] = walk.at_roots().min(axis=1)
        return -steps * self._factors

    def _walks(self, forest: Forest, *, by_sets: bool) -> Iterator[tuple[Ints, Counter, Walk]]:
        """Walk the trees in blocks that bound the memory: by Fitch's sets where allowed, being quicker."""
        schedule = Schedule.of(forest.parents)
        quick = schedule.binary() if by_sets else np.zeros(len(forest), bool)
        for rows in filter(len, (np.flatnonzero(quick), np.flatnonzero(~quick))):
            counter = self._fitch if quick[rows[0]] else self._sankoff
            size = max(_BLOCK_CELLS // max(counter.tips.size, 1), 1)
            for block in (rows[start : start + size] for start in range(0, len(rows), size)):
                yield block, counter, Walk(counter, schedule[block])

    @cached_property
    def _fitch(self) -> Counter:
        return Fitch(self.patterns)

    @cached_property
    def _sankoff(self) -> Counter:
        return Sankoff(
            self.patterns, self.costs.changes, self.costs.root, self.patterns.weights * self._factors
        )
