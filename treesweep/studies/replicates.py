"""What a method is given, and what it answers. Replicates go in groups, since one is too small for NumPy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.data.patterns import Patterns
from phylo_core.trees.batch import TreeBatch
from treesweep.studies.truth import Truth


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


@dataclass(frozen=True, eq=False)
class Answers:
    """The trees that tie for best, and the replicate that owns each. Where a method failed there are none."""

    batch: TreeBatch
    owners: Ints
    wrong_p: dict[str, Floats] = field(default_factory=dict)
    """By each test that applies, the least p-value of any wrong branch in each replicate.

    For the conflicts, the least level at which there is one.
    """

    @classmethod
    def of(cls, batches: Sequence[TreeBatch], wrong_p: dict[str, Floats] | None = None) -> "Answers":
        """Gather each replicate's best trees."""
        owners = np.repeat(np.arange(len(batches)), [len(batch) for batch in batches])
        return cls(TreeBatch.join(batches), owners, wrong_p or {})


Method = Callable[[Replicates], Answers]
