"""Multiscale bootstrap replicates, as counts of patterns, drawn within each partition.

A replicate grows from the smallest scale to the largest by drawing further sites. At each scale the
replicates are ordinary independent bootstrap samples, and all ten scales cost as much as the last alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from phylo_core.arrays import Floats, Ints

Singles = NDArray[np.float32]

SCALES = np.arange(5, 15) / 10
"""The size of a replicate, relative to the alignment."""
FULL_SCALE = 5
"""The place of scale 1."""
_COMMON = 100
"""From this weight on, one binomial draw per scale is cheaper than drawing a pattern's sites singly."""
_CACHE_CELLS = 1 << 16


@dataclass(frozen=True, eq=False)
class Stratum:
    """One partition, ready to draw from. Its patterns are numbered from 0."""

    patterns: slice
    sizes: Ints
    """How many sites a replicate has at each scale."""
    common: Ints
    chances: Floats
    """The chance of each common pattern, and then of all the rare ones together."""
    rare_sites: Ints
    """The pattern of each site that has a rare one."""


@dataclass(frozen=True, eq=False)
class SiteDraws:
    """Its columns are the counts of the patterns."""

    weights: Floats
    bounds: tuple[int, ...]

    @cached_property
    def _strata(self) -> list[Stratum]:
        return stratify(self.weights, self.bounds)

    @property
    def scales(self) -> Floats:
        return true_scales(self._strata)

    def draw(self, replicates: int, rng: np.random.Generator) -> Singles:
        """Return `[scale, replicate, column]`."""
        return draw(self._strata, replicates, rng)


def stratify(weights: Floats, bounds: Sequence[int]) -> list[Stratum]:
    strata = []
    for start, stop in pairwise(bounds):
        own = weights[start:stop]
        if not (total := own.sum()):
            continue
        common = (own >= _COMMON) | (own != np.floor(own))
        rare_sites = np.repeat(np.flatnonzero(~common), own[~common].astype(int))
        chances = np.append(own[common], len(rare_sites)) / total
        sizes = np.maximum(np.rint(SCALES * total), 1).astype(np.int64)
        strata.append(Stratum(slice(start, stop), sizes, np.flatnonzero(common), chances, rare_sites))
    return strata


def true_scales(strata: Sequence[Stratum]) -> Floats:
    """Return the scales as they are once rounded to whole sites."""
    sizes = np.sum([stratum.sizes for stratum in strata], axis=0)
    scales: Floats = sizes / sizes[FULL_SCALE]
    return scales


def draw(strata: Sequence[Stratum], replicates: int, rng: np.random.Generator) -> Singles:
    """Return `counts[scale, replicate, pattern]`."""
    counts = np.empty((len(SCALES), replicates, strata[-1].patterns.stop), np.float32)
    rows = counts.reshape(-1, counts.shape[2])
    for stratum in strata:
        added = np.repeat(np.diff(stratum.sizes, prepend=0), replicates)
        own = rows[:, stratum.patterns]
        step = max(1, _CACHE_CELLS // max(own.shape[1], len(stratum.rare_sites) // 10))
        for start in range(0, len(rows), step):
            _draw_sites(stratum, added[start : start + step], rng, own[start : start + step])
    for scale in range(1, len(SCALES)):
        counts[scale] += counts[scale - 1]
    return counts


def _draw_sites(stratum: Stratum, sizes: Ints, rng: np.random.Generator, counts: Singles) -> None:
    rare = len(stratum.rare_sites)
    drawn = rng.multinomial(sizes, stratum.chances if rare else stratum.chances[:-1])
    if rare:
        # No draw is out of range: "clip" is only quicker than checking.
        cells = stratum.rare_sites.take(rng.integers(rare, size=drawn[:, -1].sum()), mode="clip")
        cells += np.repeat(np.arange(len(sizes)) * counts.shape[1], drawn[:, -1])
        counts[:] = np.bincount(cells, minlength=counts.size).reshape(counts.shape)
    counts[:, stratum.common] = drawn[:, : len(stratum.common)]
