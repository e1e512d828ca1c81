"""The approximately unbiased test (Shimodaira 2002), from counts of wins at each scale.

The fit is Φ⁻¹(1 − BP_r) = d·√r + c/√r, and p = 1 − Φ(d − c). Here d is the distance from the data to the
hypothesis, and c the curvature of its boundary.
"""

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.stats.distributions import normal_density, normal_points, normal_tail
from phylo_core.stats.replicates import FULL_SCALE

ALLOWANCES = np.array([0.0, 0.2, 0.4, 0.7, 1.0, 1.3])
"""How far a tree may trail the winner of a replicate and be counted, as shares of its usual gap."""
_ENOUGH = 100
"""Counts over all scales. With fewer, the two coefficients cannot be told apart."""
_LARGEST_Z = 7.0
_STEPS = 12


def fit_curve(counts: Ints, replicates: int, scales: Floats) -> tuple[Floats, Floats]:
    """Return d and c for each column of `counts[scale, hypothesis]`.

    The first step is weighted least squares. The others are Fisher scoring of the binomial likelihood.
    """
    root = np.sqrt(scales)[:, None]
    share = counts / replicates
    z = normal_points((counts + 0.5) / (replicates + 1))
    target, tail = z, normal_tail(z)
    for _ in range(_STEPS):
        weights = normal_density(z) ** 2 / (tail * (1 - tail))
        dd, dc = (weights * root**2).sum(axis=0), weights.sum(axis=0)
        # The slight ridge settles on c = 0 where so few sites are drawn that the scales coincide.
        cc = (weights / root**2).sum(axis=0) * (1 + 1e-9)
        along_d, along_c = (weights * target * root).sum(axis=0), (weights * target / root).sum(axis=0)
        determinant = dd * cc - dc**2
        d, c = (cc * along_d - dc * along_c) / determinant, (dd * along_c - dc * along_d) / determinant
        z = np.clip(d * root + c / root, -_LARGEST_Z, _LARGEST_Z)
        tail = normal_tail(z)
        target = z + (tail - share) / normal_density(z)
    return d, c


def au_from_wins(wins: Ints, replicates: int, scales: Floats) -> Floats:
    """Return p for each column of `wins[scale, hypothesis]`: the plain proportion if nearly 0 or 1."""
    p: Floats = wins[FULL_SCALE] / replicates
    total = wins.sum(axis=0)
    fitted = np.minimum(total, replicates * len(scales) - total) >= min(_ENOUGH, replicates)
    d, c = fit_curve(wins[:, fitted], replicates, scales)
    p[fitted] = normal_tail(d - c)
    return p


def au_of_trees(near: Ints, replicates: int, scales: Floats) -> Floats:
    """Return p for each tree, from `near[allowance, scale, tree]`.

    Among many trees, one that all but never wins can still have a large p. Its curve is fitted at the
    smallest allowance that is met often enough. The curvature is taken from there, and the distance is
    carried on to allowance 0 at the rate at which it grew from the next larger allowance.
    """
    p = au_from_wins(near[0], replicates, scales)
    enough = near[:-1].sum(axis=1) >= min(_ENOUGH, replicates)
    rare = np.flatnonzero(~enough[0] & enough[-1])
    level = enough[:, rare].argmax(axis=0)
    d, c = fit_curve(near[level, :, rare].T, replicates, scales)
    wider_d, wider_c = fit_curve(near[level + 1, :, rare].T, replicates, scales)
    slope = (d + c - wider_d - wider_c) / np.diff(ALLOWANCES)[level]
    # The region in which one tree wins is convex, so c is not negative and p is at least the proportion.
    p[rare] = np.maximum(p[rare], normal_tail(d - c + slope * ALLOWANCES[level]))
    return p
