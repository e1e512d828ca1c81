"""The approximately unbiased test (Shimodaira 2002), from counts of wins at each scale.

The fit is Φ⁻¹(1 − BP_r) = d·√r + c/√r, and p = 1 − Φ(d − c). Here d is the distance from the data to the
hypothesis, and c the curvature of its boundary.
"""

from typing import NamedTuple

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.stats.distributions import normal_density, normal_points, normal_tail
from phylo_core.stats.replicates import FULL_SCALE

ALLOWANCES = np.array([0.0, 0.2, 0.4, 0.7, 1.0, 1.3])
"""How far a tree may trail the winner of a replicate and be counted, as shares of its usual gap."""
MOST_CURVATURE = 1.4
"""How many standard errors further out than a plain test AU may retain a tree that seldom wins."""
_ENOUGH = 100
"""Counts over all scales. With fewer, the two coefficients cannot be told apart."""
_PLENTY = 900
"""With this many, a larger allowance has nothing to add."""
_NESTED = 1.35
"""A replicate grows through the scales, which raises the error of d − c by about this factor."""
_LARGEST_Z = 7.0
_STEPS = 12


class Curve(NamedTuple):
    d: Floats
    c: Floats
    error: Floats
    """The standard error of d − c, were the scales drawn apart."""


def fit_curve(counts: Ints, replicates: int | Ints, scales: Floats) -> Curve:
    """Fit each column of `counts[scale, hypothesis]`.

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
    return Curve(d, c, np.sqrt((dd + 2 * dc + cc) / (determinant * replicates)))


def au_from_wins(wins: Ints, replicates: int, scales: Floats) -> Floats:
    """Return p for each column of `wins[scale, hypothesis]`: the plain proportion if nearly 0 or 1."""
    p: Floats = wins[FULL_SCALE] / replicates
    total = wins.sum(axis=0)
    fitted = np.minimum(total, replicates * len(scales) - total) >= min(_ENOUGH, replicates)
    d, c, _ = fit_curve(wins[:, fitted], replicates, scales)
    p[fitted] = normal_tail(d - c)
    return p


def au_of_trees(near: Ints, replicates: int, scales: Floats, standings: Floats) -> tuple[Floats, Floats]:
    """Return each tree's p and its Monte Carlo standard error, from `near[allowance, scale, tree]`.

    Among many trees, one that all but never wins can still have a large p. Its curve is fitted at the
    smallest allowances that are met often enough. The curvature is taken from there, and the distance is
    carried on to allowance 0 at the rate at which it grew from the next larger allowance. The weight passes
    from one allowance to the next by degrees, so that one replicate more or less never makes p jump.

    An allowance hides a close relative that beats the tree narrowly but surely. So this estimate is bounded
    by the tree's `standings`: how many standard errors it trails its strongest rival by.
    """
    share, totals, enough = near[0, FULL_SCALE] / replicates, near.sum(axis=1), min(_ENOUGH, replicates)
    p, error = share.copy(), np.sqrt(share * (1 - share) / replicates)
    rows = np.flatnonzero((totals[-2] >= enough) & (replicates * len(scales) - totals[0] >= enough))
    counts = near[:, :, rows].transpose(1, 0, 2).reshape(len(scales), -1)
    d, c, errors = (own.reshape(len(near), -1) for own in fit_curve(counts, replicates, scales))
    slopes = -np.diff(d + c, axis=0) / np.diff(ALLOWANCES)[:, None]
    trust = np.log(np.maximum(totals[:-1, rows] / enough, 1)) / np.log(_PLENTY / _ENOUGH)
    trust[-1] = 1
    weights = np.diff(np.minimum(trust, 1), axis=0, prepend=0)
    point = (weights * ((d - c)[:-1] + slopes * ALLOWANCES[:-1, None])).sum(axis=0)
    point = np.maximum(point, standings[rows] - MOST_CURVATURE - 4 * weights[0])
    spread = _NESTED * (weights * errors[:-1]).sum(axis=0)
    # The region in which one tree wins is convex, so c is not negative and p is at least the proportion.
    p[rows] = np.maximum(normal_tail(point), np.where(weights[0] < 1, share[rows], 0))
    error[rows] = (normal_tail(point - spread) - normal_tail(point + spread)) / 2
    return p, error
