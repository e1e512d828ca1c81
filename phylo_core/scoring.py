"""What a search needs of the criterion that scores its trees."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.tables import Table
from phylo_core.trees.batch import ScoredTrees, TreeBatch


@dataclass(frozen=True)
class Tolerance:
    """When a fit of branch lengths stops."""

    gain: float
    """Stop when a further step is expected to gain less than this."""
    passes: int
    """The most passes over the data. With 0 the trees are only scored."""
    exact: bool = False
    """Whether to end in double precision. If not, the last small step and its gain are taken on trust."""


VERY_TIGHT = Tolerance(1e-6, 2000, exact=True)
"""For values that are reported."""
TIGHT = Tolerance(2e-4, 500, exact=True)
"""For ranking."""
MEDIUM = Tolerance(0.01, 100)
"""For samples and histograms, whose trees lie far apart."""
LOOSE = Tolerance(0.05, 60)
"""For choosing which trees or starts deserve more."""
VERY_LOOSE = Tolerance(1.0, 30)
"""For a partial tree, whose lengths are only a start."""
AS_THEY_ARE = Tolerance(math.inf, 0)
"""For trees that are only to be compared with rivals, at the lengths that they have."""


@dataclass(frozen=True, eq=False)
class Cutoff:
    """When to give up on a tree: once it clearly cannot reach the floor.

    With rivals, it must also clearly trail one of them by more than `z` standard errors and the margin.
    """

    floor: float | Floats = -math.inf
    """A fit may have one for each tree."""
    rivals: TreeBatch | None = None
    z: float = 0.0
    margin: float = 0.0
    behind_best: float = math.inf
    """A placement is also given up once it clearly trails the same subtree's best by this much."""


NO_CUTOFF = Cutoff()


@dataclass(frozen=True, eq=False)
class Leads(Table):
    """For each tree, the lead over it of its strongest rival, and the standard error of that lead.

    The strongest is the one with the largest `delta` - z x `se`. For a placement it may be any that puts the
    tree beyond the cutoff. Without rivals both are 0.
    """

    delta: Floats
    se: Floats

    @classmethod
    def none(cls, count: int) -> "Leads":
        return cls(np.zeros(count), np.zeros(count))

    def excess(self, z: float) -> Floats:
        """Return by how much each lead exceeds z standard errors."""
        return self.delta - z * self.se


@dataclass(frozen=True, eq=False)
class Placements(Table):
    """A row for each base tree and target."""

    scores: Floats
    leads: Leads
    lengths: Floats
    """Below the attachment, above it, and to the subtree; or all the tree's, if it had to be built."""


class Scorer(Protocol):
    """A criterion: the likelihood under a model, or parsimony."""

    clock: bool
    places: bool
    """Whether `place` applies. If not, a search builds each tree and fits it briefly."""

    def fit(
        self, batch: TreeBatch, tolerance: Tolerance = ..., *, floor: float | Floats = -math.inf
    ) -> ScoredTrees:
        """Score trees, which may lack some taxa, and give them their best lengths.

        A tree is given up once it clearly cannot reach its `floor`.
        """

    def fit_against(
        self, batch: TreeBatch, tolerance: Tolerance, cutoff: Cutoff
    ) -> tuple[ScoredTrees, Leads]:
        """Fit trees, and say how far each trails the cutoff's rivals."""

    def place(
        self, bases: TreeBatch, subtrees: Ints, targets: Ints, tolerance: Tolerance, cutoff: Cutoff
    ) -> Placements:
        """See `Likelihood.place`."""

    def pattern_lnl(self, batch: TreeBatch) -> Floats:
        """Return each pattern's share of the score."""
