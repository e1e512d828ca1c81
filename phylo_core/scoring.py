"""What a search needs of the criterion that scores its trees."""

import math
from dataclasses import dataclass
from typing import Protocol

from phylo_core.arrays import Floats, Ints
from phylo_core.trees.batch import ScoredTrees, TreeBatch


@dataclass(frozen=True)
class Tolerance:
    """When a fit of branch lengths stops."""

    gain: float
    """Stop when a further step is expected to gain less than this."""
    passes: int
    """The most passes over the data."""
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

    def place(
        self, bases: TreeBatch, subtrees: Ints, targets: Ints, tolerance: Tolerance, floor: float
    ) -> tuple[Floats, Floats]:
        """See `Likelihood.place`."""

    def pattern_lnl(self, batch: TreeBatch) -> Floats:
        """Return each pattern's share of the score."""
