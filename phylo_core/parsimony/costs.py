"""What each change costs under parsimony."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phylo_core.arrays import Floats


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

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Costs) and self.as_bytes() == other.as_bytes()

    def __hash__(self) -> int:
        return hash(self.as_bytes())

    def as_bytes(self) -> tuple[bytes, bytes, bytes]:
        factors = b"" if self.factors is None else self.factors.tobytes()
        return self.changes.tobytes(), self.root.tobytes(), factors

    @cached_property
    def rooted(self) -> bool:
        """Whether the place of the root can change a score."""
        return bool(self.root.any() or (self.changes != self.changes.T).any())

    @cached_property
    def equal(self) -> bool:
        """Whether every change at every site costs 1."""
        plain = self.factors is None and not self.rooted
        return plain and bool((self.changes == 1 - np.eye(len(self.changes))).all())
