"""What `distances` returns."""

from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Bools, Floats
from phylo_core.trees.tree import Tree
from treesweep.results.printing import Printable


@dataclass(frozen=True)
class InteriorTest:
    """Rzhetsky & Nei's test of the branch that parts `taxa` from the rest."""

    taxa: tuple[str, ...]
    length: float
    se: float
    p: float


@dataclass(frozen=True, eq=False)
class DistanceResult(Printable):
    """Matrices [taxon, taxon], with the taxa sorted by name.

    A saturated pair's distance is infinite, and that of a pair with no site in common is NaN. There are
    then no trees, and `notes` names the pairs.
    """

    _summary = "distances:summary"

    taxa: tuple[str, ...]
    measure: str
    distances: Floats
    se: Floats
    nj: Tree | None
    upgma: Tree | None
    branches: tuple[InteriorTest, ...]
    notes: tuple[str, ...]

    @property
    def saturated(self) -> list[tuple[str, str]]:
        return marked_pairs(self.taxa, np.isinf(self.distances))


def marked_pairs(taxa: tuple[str, ...], marked: Bools) -> list[tuple[str, str]]:
    return [(taxa[i], taxa[j]) for i, j in np.argwhere(np.triu(marked))]
