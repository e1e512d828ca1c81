"""Applies a measure of distance to every pair of sequences.

Variances and covariances come from the delta method. A site's influence is how far it moves a distance,
so the variance of any weighted sum of distances is the sum over sites of its squared influence.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.data.patterns import Patterns

Measure = Callable[[Floats], tuple[Floats, Floats]]
"""From `counts[pair, partition, code, code]` to each pair's distance and each cell's influence.

The distance is infinite if the pair is saturated, and NaN if the pair has no site to compare.
"""

_BLOCK_CELLS = 1 << 20


@dataclass(frozen=True, eq=False)
class Block:
    """Pairs of `first[pair]` and `second[pair]`: `distances[pair, set]` and `influence[pair, pattern]`."""

    first: Ints
    second: Ints
    distances: Floats
    influence: Floats


class Comparison:
    """The matrices `distances[set, taxon, taxon]` and their standard `errors`.

    The partitions have one alphabet. They are one data set or, with `apart`, one each, as replicates are.
    """

    def __init__(self, partitions: Sequence[Patterns], measure: Measure, *, apart: bool = False) -> None:
        self._partitions, self._measure = partitions, measure
        self._codes = np.hstack([patterns.codes for patterns in partitions])
        self.weights = np.concatenate([patterns.weights for patterns in partitions])
        self._starts = np.cumsum([0, *map(len, partitions[:-1])]) if apart else np.zeros(1, int)
        self._only: Block | None = None
        taxa = len(self._codes)
        self.distances, self.errors = np.zeros((2, len(self._starts), taxa, taxa))
        for block in self.blocks():
            errors = np.where(np.isfinite(block.distances), self.error_of(block.influence), np.nan)
            for i, j in ((block.first, block.second), (block.second, block.first)):
                self.distances[:, i, j], self.errors[:, i, j] = block.distances.T, errors.T
            if 2 * len(block.first) == taxa * (taxa - 1):
                self._only = block

    @property
    def complete(self) -> Bools:
        """Whether every pair has a finite distance, in each set."""
        return np.asarray(np.isfinite(self.distances).all(axis=(1, 2)))

    def error_of(self, influence: Floats) -> Floats:
        """Return the standard errors [row, set] of the statistics with this `influence[row, pattern]`."""
        return np.asarray(np.add.reduceat(influence**2 * self.weights, self._starts, axis=1) ** 0.5)

    def blocks(self) -> Iterator[Block]:
        """Yield all pairs. Influences are too many to keep, unless they fit in one block."""
        if self._only:
            yield self._only
            return
        codes, parts, sets = len(self._partitions[0].alphabet.masks), len(self._partitions), len(self._starts)
        offsets = np.repeat(np.arange(parts), list(map(len, self._partitions))) * codes**2
        table = parts * codes**2
        firsts, seconds = np.nonzero(~np.tri(len(self._codes), dtype=bool))
        size = max(_BLOCK_CELLS // max(len(self.weights), 8 * table), 1)
        for start in range(0, len(firsts), size):
            first, second = firsts[start : start + size], seconds[start : start + size]
            cells = self._codes[first].astype(np.int64) * codes + self._codes[second]
            cells += offsets + table * np.arange(len(first))[:, None]
            counts = np.bincount(cells.ravel(), np.tile(self.weights, len(first)), len(first) * table)
            distances, influence = self._measure(
                counts.reshape(-1, parts // sets, codes, codes).astype(float)
            )
            influence[~np.isfinite(distances)] = 0
            yield Block(first, second, distances.reshape(-1, sets), influence.ravel()[cells])
