"""What a method is given, and what it answers. Replicates go in groups, since one is too small for NumPy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.patterns import Patterns
from phylo_core.scoring import Forest
from treesweep.studies.truth import Truth

TESTS = ("lr", "lr_fixed", "cl", "rn")
"""Of a branch: likelihood ratio, the same with the other branches fixed, confidence limit, Rzhetsky-Nei."""


@dataclass(frozen=True, eq=False)
class Replicates:
    """Alignments that evolved on one tree and have one alphabet."""

    truth: Truth
    each: Sequence[Patterns]
    orders: Ints
    """The taxa in a random order, for each replicate."""

    def __len__(self) -> int:
        return len(self.each)

    def __getitem__(self, rows: Sequence[int]) -> "Replicates":
        return Replicates(self.truth, [self.each[row] for row in rows], self.orders[list(rows)])

    @cached_property
    def pooled(self) -> Patterns:
        """All the patterns, with a partition for each replicate."""
        return Patterns(
            self.each[0].taxa,
            np.hstack([patterns.codes for patterns in self.each]),
            np.hstack([patterns.weights for patterns in self.each]),
            self.each[0].alphabet,
            (0, *np.cumsum([len(patterns) for patterns in self.each]).tolist()),
            tuple(map(str, range(len(self)))),
            np.arange(0),
        )


@dataclass(frozen=True, eq=False)
class Answers:
    """The trees that tie for best, and the replicate that owns each. Where a method failed there are none."""

    forest: Forest
    owners: Ints
    wrong_p: dict[str, Floats] = field(default_factory=dict)
    """By each test that applies, the least p-value of any wrong branch in each replicate."""

    @classmethod
    def of(cls, forests: Sequence[Forest], wrong_p: dict[str, Floats] | None = None) -> "Answers":
        """Gather each replicate's best trees."""
        owners = np.repeat(np.arange(len(forests)), [len(forest) for forest in forests])
        return cls(Forest.join(forests), owners, wrong_p or {})


Method = Callable[[Replicates], Answers]
