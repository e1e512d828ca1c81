"""Replicates of a long alignment, at a cost that does not grow with its length.

A replicate's score is a sum over many sites, so it is close to normal, with the trees' covariance. The few
patterns that weigh most could skew it, so they alone are drawn one by one. Their counts are Poisson: once
values are centred within partitions, that gives the same covariance as drawing a fixed number of sites.
"""

from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.stats.replicates import SCALES, Singles
from phylo_core.stats.sites import Sites, tree_blocks

LEAST_PATTERNS = 10_000
_MOST_TREES = 5000
_HEAVY_PATTERNS = 512
_LEADING_TREES = 32
_PATTERNS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class NormalDraws:
    """Its columns are the scale, the heavy patterns' counts less their means, and a deviate for each tree."""

    heavy_weights: Floats
    trees: int
    scales = SCALES

    def draw(self, replicates: int, rng: np.random.Generator) -> Singles:
        """Return `[scale, replicate, column]`.

        A tree's deviates do not depend on how many trees follow it.
        """
        steps = np.diff(SCALES, prepend=0)[:, None, None]
        means = steps * self.heavy_weights
        heavy = rng.poisson(means, (len(SCALES), replicates, len(self.heavy_weights))) - means
        deviates = rng.standard_normal((self.trees, len(SCALES), replicates), np.float32).transpose(1, 2, 0)
        parts = (np.broadcast_to(steps, (len(SCALES), replicates, 1)), heavy, deviates * np.sqrt(steps))
        added: Singles = np.concatenate(parts, axis=2, dtype=np.float32)
        return np.cumsum(added, axis=0, out=added)


def pays(trees: int, patterns: int) -> bool:
    return patterns >= LEAST_PATTERNS and trees <= min(patterns // 2, _MOST_TREES)


def covariances(centred: Singles, weights: Floats) -> Floats:
    """Return those of the trees' totals, from values `[tree, pattern]` that are centred within partitions."""
    total = np.zeros((len(centred), len(centred)))
    for first in range(0, len(weights), _PATTERNS_AT_ONCE):
        own = slice(first, first + _PATTERNS_AT_ONCE)
        scaled = centred[:, own] * np.sqrt(weights[own])
        total += scaled @ scaled.T
    return total


def normal_form(
    differences: Singles, totals: Singles, standings: Floats, sites: Sites
) -> tuple[NormalDraws, Singles]:
    """Return the draws, and what each of their columns adds to each tree's score. Centres `differences`."""
    for block in tree_blocks(*differences.shape):
        differences[block] = sites.centred(differences[block].astype(float))
    reach = np.abs(differences[:_LEADING_TREES]).max(axis=0)
    heavy = np.sort(np.argsort(-reach, kind="stable")[:_HEAVY_PATTERNS])
    light = sites.weights.copy()
    light[heavy] = 0
    rest, exact = covariances(differences, light), differences[:, heavy]
    # The factor is triangular, with the strongest contenders first. So they get the same replicates whatever
    # other trees are kept.
    order = np.argsort(standings, kind="stable")
    rest = rest[order][:, order]
    factor = np.linalg.cholesky(rest + np.diag(1e-9 * rest.diagonal() + 1e-12))[np.argsort(order)]
    loadings = np.column_stack([totals, exact, factor]).astype(np.float32)
    return NormalDraws(sites.weights[heavy], len(totals)), loadings
