"""Parsimony as a criterion for searches. A polytomy is one ancestor, not the best of its resolutions."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.data.patterns import Patterns
from phylo_core.parsimony.costs import Costs
from phylo_core.parsimony.steps import Counter, Fitch, Sankoff, Schedule, Walk
from phylo_core.scoring import NO_CUTOFF, VERY_TIGHT, Cutoff, Leads, Placements, Tolerance
from phylo_core.trees.batch import ScoredTrees, TreeBatch

_BLOCK_CELLS = 1 << 17
DECIMALS = 6
"""Scores are rounded, so that trees which tie do so exactly, in whatever order their costs were added."""


class Parsimony:
    """A `Scorer` whose score is minus the cost. It never changes, so threads may share it."""

    clock = False
    places = True

    def __init__(self, patterns: Patterns, costs: Costs) -> None:
        self.patterns, self.costs = patterns, costs
        self._factors = np.ones(len(patterns)) if costs.factors is None else costs.factors

    def fit(
        self, batch: TreeBatch, tolerance: Tolerance = VERY_TIGHT, *, floor: float | Floats = -np.inf
    ) -> ScoredTrees:
        """Score trees, which may lack some taxa. Their lengths stay as they are."""
        steps = np.empty(len(batch))
        for rows, counter, walk in self._walks(batch, by_sets=self.costs.equal):
            steps[rows] = counter.total(walk.at_roots())
        return ScoredTrees(batch, 0 - steps.round(DECIMALS))

    def fit_against(
        self, batch: TreeBatch, tolerance: Tolerance, cutoff: Cutoff
    ) -> tuple[ScoredTrees, Leads]:
        """Parsimony has no standard errors, so it takes no rivals."""
        return self.fit(batch), Leads.none(len(batch))

    def place(
        self,
        bases: TreeBatch,
        subtrees: Ints,
        targets: Ints,
        tolerance: Tolerance,
        cutoff: Cutoff = NO_CUTOFF,
    ) -> Placements:
        """Score each base tree's subtree on each of `targets[base]`. A negative target is skipped."""
        steps = np.empty(targets.shape)
        for rows, _, walk in self._walks(bases, by_sets=self.costs.equal):
            steps[rows] = walk.grafted(subtrees[rows], targets[rows].clip(0))
        scores = np.where(targets < 0, -np.inf, 0 - steps.round(DECIMALS)).ravel()
        return Placements(scores, Leads.none(len(scores)), np.zeros((len(scores), 3)))

    def pattern_lnl(self, batch: TreeBatch) -> Floats:
        """Return minus the cost [tree, pattern] of one site."""
        steps = np.empty((len(batch), len(self.patterns)))
        for rows, _, walk in self._walks(batch, by_sets=False):
            steps[rows] = walk.at_roots().min(axis=1)
        return -steps * self._factors

    def _walks(self, batch: TreeBatch, *, by_sets: bool) -> Iterator[tuple[Ints, Counter, Walk]]:
        """Walk the trees in blocks that bound the memory: by Fitch's sets where allowed, being quicker."""
        schedule = Schedule.of(batch.parents)
        quick = schedule.binary() if by_sets else np.zeros(len(batch), bool)
        for rows in filter(len, (np.flatnonzero(quick), np.flatnonzero(~quick))):
            counter = self._fitch if quick[rows[0]] else self._sankoff
            size = max(_BLOCK_CELLS // max(counter.tips.size, 1), 1)
            for block in (rows[start : start + size] for start in range(0, len(rows), size)):
                yield block, counter, Walk(counter, schedule[block])

    @cached_property
    def _fitch(self) -> Counter:
        return Fitch(self.patterns)

    @cached_property
    def _sankoff(self) -> Counter:
        return Sankoff(
            self.patterns, self.costs.changes, self.costs.root, self.patterns.weights * self._factors
        )
