"""Where the fit of a tree's branch lengths starts. One topology can have several maxima."""

from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.scoring import LOOSE, Scorer
from phylo_core.trees.batch import TreeBatch, scramble
from search.problem import Problem

_MOST_STARTS = 14
SAME_MAXIMUM = 0.15
"""Loose fits that differ by less have probably climbed the same hill."""


@dataclass(frozen=True, eq=False)
class Starts:
    """Lengths that depend on the topology alone, and not on how a search came by it."""

    typical: Floats
    reference: TreeBatch | None
    rooted: bool
    count: int = 1
    """How many every tree gets. If they end at different maxima, it gets more."""

    @classmethod
    def of(cls, problem: Problem, count: int = 1) -> "Starts":
        return cls(problem.start_lengths, problem.reference, problem.rooted, count)

    def usual(self, batch: TreeBatch) -> TreeBatch:
        """Start from the reference tree's lengths. A branch that it lacks is likely to be short."""
        if self.reference is None:
            return batch.with_lengths(self.typical)
        start = batch.with_lengths_of(self.reference, self.typical / 4, rooted=self.rooted)
        return start.with_lengths(np.clip(start.lengths, self.typical.mean() / 100, 1))

    def best(self, scorer: Scorer, batch: TreeBatch) -> TreeBatch:
        """Climb loosely from each start, and return each tree at the highest point reached."""
        first = scorer.fit(self.usual(batch), LOOSE)
        lengths, highest, lowest = first.batch.lengths, first.scores, first.scores.copy()
        rows = np.arange(len(batch))
        for number in range(1, _MOST_STARTS):
            if number == self.count:
                rows = np.flatnonzero(highest > lowest + SAME_MAXIMUM + 4e-7 * np.abs(highest).clip(max=1e12))
            if not len(rows):
                break
            other = scorer.fit(self._start(batch[rows], number), LOOSE)
            better = other.scores > highest[rows] + 1e-3
            lengths[rows[better]], highest[rows[better]] = other.batch.lengths[better], other.scores[better]
            lowest[rows] = np.minimum(lowest[rows], other.scores)
        return TreeBatch(batch.parents, lengths)

    def _start(self, batch: TreeBatch, number: int) -> TreeBatch:
        """Maxima often differ in which of two neighbouring branches is long, so most starts are uneven."""
        if number in (2, 4):
            return batch.with_lengths(self.typical.mean() / 6 if number == 2 else 2.5 * self.typical)
        long = scramble(batch.split_keys(rooted=self.rooted) + number) > 0
        return batch.with_lengths(self.typical.mean() * np.where(long, 2, 0.05))
