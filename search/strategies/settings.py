"""What a strategy is told, and what it hands on."""

from dataclasses import dataclass

from phylo_core.arrays import Floats, Ints
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from search.findings import Histogram, Screening, StarLevel
from search.problem import Problem


@dataclass(frozen=True, eq=False)
class EarlierSweep:
    """The part of an exhaustive search that an earlier release finished, and the best trees that it found."""

    blocks: int
    """How many equal blocks of consecutive ranks it cut the space into."""
    finished: tuple[tuple[int, int], ...]
    """Ranges of those blocks."""
    ranks: Ints
    lengths: Floats
    best_score: float
    """That of the first of `ranks`."""


@dataclass(frozen=True)
class Settings:
    """How to search. `keep` is a number even where the user asked for all."""

    keep: int = 100
    seed: int = 1
    screen: bool = True
    starts: int | None = None
    beam: int = 3
    clades: tuple[int, ...] = ()
    """Sets of taxa for each of which an exhaustive search also looks at the trees with and without it."""
    earlier: EarlierSweep | None = None

    @property
    def shortlist(self) -> int:
        """A few more than `keep`, because the last refit may reorder the last of the kept trees."""
        return self.keep + self.keep // 10 + 2


@dataclass(frozen=True, eq=False)
class Sides:
    """Uniform samples of the trees with and without a clade, and the best of each."""

    clade: int
    samples: tuple[TreeBatch, TreeBatch]
    bests: tuple[TreeBatch, TreeBatch]


@dataclass(frozen=True, eq=False)
class Candidates:
    """A strategy's best distinct trees, whose lengths may still need a last refit."""

    problem: Problem
    """With the model under which they were scored."""
    trees: ScoredTrees
    topologies: int
    fitted: int
    sample: ScoredTrees | None = None
    histogram: Histogram | None = None
    screening: Screening | None = None
    levels: tuple[StarLevel, ...] = ()
    sides: tuple[Sides, ...] = ()
    notes: tuple[str, ...] = ()
    places: Ints | None = None
    """Where each tree stood in the user's list, if the trees were given."""
    restart: bool = True
    """False if the trees were reached from several starts already."""
