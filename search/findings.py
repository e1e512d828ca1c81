"""What a search or an evaluation has found, before any test on the trees."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from phylo_core.arrays import Floats, Ints
from phylo_core.trees.tree import Tree
from search.setup import Setup

Method = Literal["exhaustive", "families", "star", "stepwise", "evaluate", "test"]
Limit = Literal["max-keep", "max-families", "checks", "method", "simpler-model"]
"""Why trees that could bear on the confidence set may have been left out."""


@dataclass(frozen=True, eq=False)
class FittedTrees:
    """Fitted trees, with `lnl[tree]` and `pattern_lnl[tree, pattern]`."""

    trees: tuple[Tree, ...]
    lnl: Floats
    pattern_lnl: Floats


@dataclass(frozen=True, eq=False)
class Histogram:
    """The scores of all topologies, under the model of the sweep: `counts[k]` lie between two `edges`."""

    edges: Floats
    counts: Ints
    approximate_below: float | None
    """Scores below this one come from the screen. None if every tree was fitted in full."""


@dataclass(frozen=True)
class Screening:
    """What the screen did. `margin` is in log-likelihood units."""

    margin: float
    audited: int
    widenings: int


@dataclass(frozen=True)
class FamilyLevel:
    """The trees on the first few lineages. Each stands for the family of all trees that contain it."""

    lineages: int
    scored: int
    fitted: int
    survived: int
    slack: float
    """In log-likelihood units. A family is dropped once it trails by this much beyond z standard errors."""
    cut: bool
    """Whether more families survived than the bound on the work allows."""


@dataclass(frozen=True, eq=False)
class Families:
    """What a search by families did."""

    z: float
    budget: float
    """The most that the chance of dropping the true tree's family can be, if the model is right."""
    levels: tuple[FamilyLevel, ...]
    checked: int
    """Whole trees that were fitted only to see whether one had been dropped wrongly."""
    widenings: int
    closest: Floats
    """For each kept tree, the largest (delta - slack) / se of its ancestors.

    NaN if a check found the tree.
    """


@dataclass(frozen=True, eq=False)
class Constraint:
    """What a search assumed."""

    name: str
    """Its file, if it came from one."""
    tree: Tree
    """On the taxa that it names."""
    lineages: int


@dataclass(frozen=True, eq=False)
class StarLevel:
    """One level of star decomposition. The first is the star itself, with no gain and no test."""

    tree: Tree
    lnl: float
    candidates: int
    joined: tuple[str, ...] = ()
    gain: float | None = None
    p: float | None = None
    """The likelihood-ratio test against the level before, times the number of candidates."""


@dataclass(frozen=True, eq=False)
class BranchTest:
    """An interior branch of the best tree, named by the taxa on one side."""

    taxa: tuple[str, ...]
    length: float
    se: float | None
    statistic: float
    """Twice the log-likelihood lost when the branch has length zero."""
    p: float
    """From an equal mixture of 0 and chi-squared on 1 df, times 3 since the data chose the branch."""
    profile_lengths: Floats
    profile_lnl: Floats


@dataclass(frozen=True)
class ClockTest:
    """The likelihood-ratio test of the clock on the best tree, against the same tree unrooted."""

    lnl_clock: float
    lnl_free: float
    statistic: float
    df: int
    p: float


@dataclass(frozen=True)
class CompositionTest:
    """The likelihood-ratio test of +N1 or +N2 on the best tree, against one composition for all branches."""

    lnl: float
    lnl_homogeneous: float
    statistic: float
    df: int
    p: float


@dataclass(frozen=True, eq=False)
class CladeSides:
    """The trees of the space that have a clade and those that lack it.

    Each side has a uniform sample, for the contrast, and its best tree, whether kept or not.
    """

    taxa: tuple[str, ...]
    sample_with: FittedTrees
    sample_without: FittedTrees
    best_with: FittedTrees
    best_without: FittedTrees


@dataclass(frozen=True, eq=False)
class Findings:
    """The kept trees, best first, and how they were found."""

    method: Method
    kept: FittedTrees
    ids: tuple[str, ...]
    rooted: bool
    model: str
    """With every fitted value in braces, valid as `-m`. Partitions' models are joined by ";"."""
    topologies: int
    """How many were scored."""
    fitted: int
    """How many were fitted in full."""
    sample: FittedTrees | None = None
    """A uniform sample of the space, if the search covered it and did not keep every tree."""
    histogram: Histogram | None = None
    screening: Screening | None = None
    levels: tuple[StarLevel, ...] = ()
    branches: tuple[BranchTest, ...] = ()
    clock: ClockTest | None = None
    clades: tuple[CladeSides, ...] = ()
    tree_models: tuple[str, ...] = ()
    """Each kept tree's own model, if the model was refitted for each."""
    notes: tuple[str, ...] = ()
    """Sentences for the user, such as merged duplicates and estimates at a bound."""
    partial: str | None = None
    """Why the run stopped early, if it did. Its trees are then the best so far, and are not tested."""
    space: int | None = None
    """How many topologies a search could have visited."""
    constraint: Constraint | None = None
    families: Families | None = None
    reach: float | None = None
    """If known: each tree that was considered, and not kept, trails a kept one by more standard errors."""
    limit: Limit | None = None
    ranked: int | None = None
    """How many of the kept trees are simply the best. The others were kept for their standard errors."""
    setup: Setup | None = None
    named_clades: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """The user's names for clades, each with its taxa."""
    outgroup: tuple[str, ...] = ()
    composition: CompositionTest | None = None
    partition_trees: tuple[Tree, ...] = ()
    """The best tree with each partition's own lengths, in the user's order, if they are unlinked."""

    @property
    def telling_taxa(self) -> int:
        """The set of the taxa that have any data."""
        empty = self.setup.empty_taxa if self.setup else ()
        taxa = self.kept.trees[0].taxa if self.kept.trees else ()
        return sum(1 << tip for tip, taxon in enumerate(taxa) if taxon not in empty)

    def with_values(self, change: Callable[[Floats], Floats]) -> "Findings":
        """Return the findings with this change made to every `pattern_lnl`."""

        def changed(trees: FittedTrees) -> FittedTrees:
            return replace(trees, pattern_lnl=change(trees.pattern_lnl))

        clades = tuple(
            CladeSides(
                own.taxa,
                *map(changed, (own.sample_with, own.sample_without, own.best_with, own.best_without)),
            )
            for own in self.clades
        )
        return replace(
            self, kept=changed(self.kept), sample=self.sample and changed(self.sample), clades=clades
        )

    @property
    def covers_space(self) -> bool:
        """Whether every topology was either scored or dropped with its family."""
        return self.method in ("exhaustive", "families") and not self.partial
