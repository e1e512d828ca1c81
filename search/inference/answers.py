"""What the tests found. Arrays have a value for each kept tree, and rows count from 0, the best."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.stats.normal import ChiSquare, Comparisons, Contrast
from phylo_core.trees.tree import Tree


@dataclass(frozen=True)
class Support:
    """The split above a node of the best tree. `taxa` is its clade, or if unrooted its smaller side."""

    node: int
    taxa: tuple[str, ...]
    bp: float
    p_au: float
    status: Literal["tested", "forced", "untested"] = "tested"
    """A split is forced by the constraint, or untested if no tree faced it. Its values are then NaN."""


@dataclass(frozen=True, eq=False)
class Side:
    """The best tree that has a clade, or that lacks it, and how many such trees the contrast averages."""

    tree: Tree
    lnl: float
    averaged: int


@dataclass(frozen=True, eq=False)
class CladeAnswer:
    """A side is None if it has no tree, and then there is nothing to compare."""

    taxa: tuple[str, ...]
    whole_space: bool
    """Whether the sides stand for every topology scored, or only for the kept trees."""
    having: Side | None
    lacking: Side | None
    contrast: Contrast | None = None
    """The mean of the trees with the clade, less the mean of those without."""
    difference: Contrast | None = None
    """The best tree with the clade, less the best without."""


@dataclass(frozen=True)
class ContrastAnswer:
    coefficients: tuple[float, ...]
    contrast: Contrast


@dataclass(frozen=True, eq=False)
class PartitionSupport:
    """`lead[k, partition]` is the log-likelihood of the tree in `rows[k]` less the best tree's."""

    rows: Ints
    lead: Floats
    se: Floats


@dataclass(frozen=True, eq=False)
class Assessment:
    columns: dict[str, Floats]
    """The standard errors and p-values that were computed, by their names in trees.tsv."""
    comparisons: Comparisons
    twin_of: Ints
    """The first row of each tree's group of twins: its own, if it has no twin above it."""
    top_rows: Ints
    """The first few distinct trees, which are compared partition by partition and site by site."""
    in_set: Bools
    cut_short: bool
    """Whether trees that were not kept may belong in the confidence set."""
    homogeneity: ChiSquare | None
    supports: tuple[Support, ...]
    consensus: Tree | None
    clades: tuple[CladeAnswer, ...]
    contrasts: tuple[ContrastAnswer, ...]
    partitions: PartitionSupport | None
    notes: tuple[str, ...]
    complete: bool | None = None
    """Whether no tree outside those tested can belong to the set or change it.

    The first release did not say.
    """
    normal_replicates: bool = False
    """Whether replicates were drawn by the short cut for long alignments."""

    @property
    def set_first(self) -> Ints:
        """The rows of the confidence set, and then the others, each best first."""
        return np.argsort(~self.in_set, kind="stable")
