"""The likelihood of trees whose partitions each have their own branch lengths."""

import math
import threading
from dataclasses import replace

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.partitions import Dataset
from phylo_core.scoring import LOOSE, VERY_TIGHT, Cutoff, Leads, Placements, Tolerance
from phylo_core.trees.batch import ScoredTrees, TreeBatch

_FLAT = 0.05
_EXACT = replace(VERY_TIGHT, gain=1e-7)


class UnlinkedLikelihood:
    """A tree that it returns carries the mean of the partitions' lengths, weighted by their sites.

    The partitions' own lengths are found again whenever they are needed. So that they always come out the
    same, an exact fit starts from lengths that depend on the topology alone.
    """

    places, clock = False, False

    def __init__(self, data: Dataset) -> None:
        self.data, self._together = data, Likelihood(data)
        self._apart = [Likelihood(Dataset((partition,))) for partition in data.partitions]
        self._rivals: tuple[bytes, Floats] = (b"", np.empty(0))
        self._lock = threading.Lock()

    def fit(
        self, batch: TreeBatch, tolerance: Tolerance = VERY_TIGHT, *, floor: float | Floats = -math.inf
    ) -> ScoredTrees:
        return self._joined(self.fit_partitions(batch, tolerance))

    def fit_against(
        self, batch: TreeBatch, tolerance: Tolerance, cutoff: Cutoff
    ) -> tuple[ScoredTrees, Leads]:
        fits = self.fit_partitions(batch, tolerance)
        trees, weights = self._joined(fits), self.data.weights
        if not cutoff.rivals:
            return trees, Leads.none(len(batch))
        rivals, leads = self._scored(cutoff.rivals), np.zeros((2, len(batch)))
        for row in np.flatnonzero(np.isfinite(trees.scores)):
            differences = rivals - self._values([fit[[row]] for fit in fits])
            deltas, squares = (differences * weights).sum(axis=1), (differences**2 * weights).sum(axis=1)
            errors = np.sqrt(np.maximum(squares - deltas**2 / weights.sum(), 0))
            strongest = np.argmax(deltas - cutoff.z * errors)
            leads[:, row] = deltas[strongest], errors[strongest]
        return trees, Leads(*leads)

    def place(
        self, bases: TreeBatch, subtrees: Ints, targets: Ints, tolerance: Tolerance, cutoff: Cutoff
    ) -> Placements:
        raise TypeError("a placement fits three shared lengths, and these partitions share none")

    def pattern_lnl(self, batch: TreeBatch) -> Floats:
        return self._values(self.fit_partitions(batch, VERY_TIGHT))

    def fit_partitions(self, batch: TreeBatch, tolerance: Tolerance) -> list[ScoredTrees]:
        """Mean lengths are a poor start for any one partition, so no fit is cut short."""
        if not tolerance.exact:
            tolerance = Tolerance(
                min(tolerance.gain, LOOSE.gain) / len(self._apart), max(tolerance.passes, 60)
            )
            return [own.fit(batch, tolerance) for own in self._apart]
        flat = batch.with_lengths(np.array(_FLAT))
        starts = (flat, self._together.fit(flat, LOOSE).batch)
        return [_better(*(own.fit(start, _EXACT) for start in starts)) for own in self._apart]

    def _joined(self, fits: list[ScoredTrees]) -> ScoredTrees:
        lengths = mean_lengths(self.data, [fit.batch for fit in fits])
        return ScoredTrees(lengths, np.sum([fit.scores for fit in fits], axis=0))

    def _values(self, fits: list[ScoredTrees]) -> Floats:
        return np.hstack([own.pattern_lnl(fit.batch) for own, fit in zip(self._apart, fits, strict=True)])

    def _scored(self, rivals: TreeBatch) -> Floats:
        with self._lock:
            if self._rivals[0] != (key := rivals.parents.tobytes()):
                self._rivals = key, self.pattern_lnl(rivals)
            return self._rivals[1]


def mean_lengths(data: Dataset, each: list[TreeBatch]) -> TreeBatch:
    """Return the trees with the mean of their lengths in each partition."""
    sites = [patterns.sites * (patterns.taxa_with_data > 1) + 1e-9 for patterns in data.patterns]
    return each[0].with_lengths(np.average([own.lengths for own in each], axis=0, weights=sites))


def _better(one: ScoredTrees, other: ScoredTrees) -> ScoredTrees:
    higher = other.scores > one.scores + 1e-4
    lengths = np.where(higher[:, None], other.batch.lengths, one.batch.lengths)
    return ScoredTrees(one.batch.with_lengths(lengths), np.where(higher, other.scores, one.scores))
