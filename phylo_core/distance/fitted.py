"""The distance that maximises the likelihood of a pair of sequences."""

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.alphabet import Alphabet
from phylo_core.likelihood.layout import chain_codes
from phylo_core.models import Model, Models

_GRID = np.linspace(np.log(1e-9), np.log(1e3), 97)
"""Logarithms of distances. The best of them brackets the maximum."""
_NUDGE = 1e-3
"""The step of the differences. A shorter one loses the curvature of close pairs to rounding."""
_MAX_STEPS = 60


class FittedDistance:
    """A `Measure` under a model for each partition. With `continuous`, a gamma is not cut into classes.

    The pair's ancestor lies midway between the two, which matters only if the model is not reversible.
    """

    def __init__(self, alphabet: Alphabet, models: Models, *, continuous: bool = False) -> None:
        self._models, self._continuous = models, continuous
        renumbered, allows = chain_codes(alphabet, models[0])
        self._allows = allows[renumbered]
        self._known = np.arange(len(alphabet.masks)) != alphabet.missing
        self._table = self._cell_lnl(_GRID, self._allows)

    def __call__(self, counts: Floats) -> tuple[Floats, Floats]:
        """Work on the codes that occur, which are seldom more than the plain states."""
        seen = np.asarray(counts.any(axis=(0, 1)))
        used = np.flatnonzero(self._known & (seen.any(axis=0) | seen.any(axis=1)))
        influence, cells = np.zeros(counts.shape), (..., used[:, None], used)
        distances, influence[cells] = self._fit(counts[cells], self._table[cells], self._allows[used])
        return distances, influence

    def _fit(self, counts: Floats, table: Floats, allows: Floats) -> tuple[Floats, Floats]:
        sites, profile = counts.sum(axis=(1, 2, 3)), np.tensordot(counts, table, ((1, 2, 3), (1, 2, 3)))
        best = profile.argmax(axis=1)
        saturated = profile.max(axis=1) - profile[:, -1] <= 1e-12 * sites
        distances = np.where(sites == 0, np.nan, np.where(saturated, np.inf, 0.0))
        influence = np.zeros(counts.shape)
        if len(inside := np.flatnonzero((best > 0) & ~saturated)):
            found = self._climb(counts[inside], allows, *(_GRID[best[inside] + side] for side in (0, -1, 1)))
            distances[inside], influence[inside] = found
        return distances, influence

    def _climb(
        self, counts: Floats, allows: Floats, at: Floats, low: Floats, high: Floats
    ) -> tuple[Floats, Floats]:
        """Take Newton's steps in the logarithm of the distance, and bisect where one leaves the bracket."""
        for _ in range(_MAX_STEPS):
            nudged = self._cell_lnl(np.concatenate([at - _NUDGE, at, at + _NUDGE]), allows)
            below, here, above = nudged.reshape(3, *counts.shape)
            scores = (above - below) / (2 * _NUDGE)
            slope = (counts * scores).sum(axis=(1, 2, 3))
            bend = (counts * (2 * here - above - below)).sum(axis=(1, 2, 3)) / _NUDGE**2
            bend = np.maximum(bend, 1e-12)
            moving = (abs(slope) > 1e-7 * bend) & (high - low > 1e-7)
            if not moving.any():
                break
            low, high = np.where(slope > 0, at, low), np.where(slope > 0, high, at)
            trial = at + slope / bend
            at = np.where(moving, np.where((low < trial) & (trial < high), trial, (low + high) / 2), at)
        return np.exp(at), scores * (np.exp(at) / bend)[:, None, None, None]

    def _cell_lnl(self, log_distances: Floats, allows: Floats) -> Floats:
        """Return ln P [distance, partition, code, code]."""
        joint = np.stack([self._joint(model, np.exp(log_distances)) for model in self._models], axis=1)
        lnl: Floats = np.log(np.maximum(allows @ joint @ allows.T, 1e-300))
        return lnl

    def _joint(self, model: Model, distances: Floats) -> Floats:
        chain = model.chain
        if self._continuous and model.site_rates.shape:
            shape = model.site_rates.shape.values[0]
            terms = np.expm1(-shape * np.log1p(-chain.exponents * distances[:, None] / shape))
            return chain.root[:, None] * (np.eye(len(chain.q)) + np.tensordot(terms, chain.basis, 1))
        joint = np.zeros((len(distances), *chain.q.shape))
        for chain, rates, shares in model.processes:
            halves = chain.transition(distances[:, None] * rates / 2)
            weighted = halves * (shares[:, None] * chain.root)[:, :, None]
            joint += (weighted.swapaxes(2, 3) @ halves).sum(axis=1)
        return joint
