"""What a strategy is told, and what it hands on."""

import math
from dataclasses import dataclass

from phylo_core.arrays import Floats, Ints
from phylo_core.scoring import Leads
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from search.findings import Families, Histogram, Limit, Screening, StarLevel
from search.problem import Problem
from search.strategies.shortlist import KeepRule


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
    """Sets of taxa for each of which the search also looks at the trees with and without it."""
    earlier: EarlierSweep | None = None
    z: float | None = None
    """A tree that trails a rival by more standard errors than this cannot bear on the confidence set."""
    max_keep: int | None = None
    """If given, any other tree is kept too, up to this many in all."""
    max_families: int | None = None
    least_allowance: float = 0.0
    """What the last fit has been seen to add to a candidate's score."""

    @property
    def rule(self) -> KeepRule:
        return KeepRule(self.keep, max(self.keep, self.max_keep or 0), self.z)

    @property
    def shortlist(self) -> int:
        """A few more than `keep`, because the last refit may reorder the last of the kept trees."""
        return self.rule.with_spares().least


@dataclass(frozen=True, eq=False)
class Sides:
    """Uniform samples of the trees with and without a clade, and the few best of each."""

    clade: int
    samples: tuple[TreeBatch, TreeBatch]
    bests: tuple[TreeBatch, TreeBatch]


@dataclass(frozen=True, eq=False)
class Candidates:
    """A strategy's best distinct trees, on all the taxa, whose lengths may still need a last refit."""

    problem: Problem
    """With the model under which they were scored."""
    trees: ScoredTrees
    topologies: int
    fitted: int
    leads: Leads | None = None
    rivals: TreeBatch | None = None
    """The trees whose leads those are."""
    allowance: float = math.inf
    """They include every tree that lacks no more than this of being kept."""
    limit: Limit | None = None
    """Why they do not, if they do not."""
    histogram: Histogram | None = None
    screening: Screening | None = None
    families: Families | None = None
    closest: Floats | None = None
    """How near each tree's ancestors came to being dropped, in the terms of `Families.closest`."""
    levels: tuple[StarLevel, ...] = ()
    sides: tuple[Sides, ...] = ()
    notes: tuple[str, ...] = ()
