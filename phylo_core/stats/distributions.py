"""Tails of the normal and chi-squared distributions.

SciPy has these, but importing it takes longer than all the tests of an ordinary search.
"""

import math
from collections.abc import Callable
from itertools import count
from statistics import NormalDist

import numpy as np

from phylo_core.arrays import Floats

_PRECISION = 1e-15


def normal_tail(z: Floats) -> Floats:
    """Return 1 − Φ(z)."""
    return _each(math.erfc, z / math.sqrt(2)) / 2


def normal_point(tail: float) -> float:
    """Return the z for which 1 − Φ(z) is `tail`."""
    return 0.0 - NormalDist().inv_cdf(tail)


def normal_points(tails: Floats) -> Floats:
    return -_each(NormalDist().inv_cdf, tails)


def normal_density(z: Floats) -> Floats:
    density: Floats = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    return density


def chi_square_tail(statistic: float, df: float) -> float:
    """Return the chance of a larger value. `df` is above 0, and need not be whole."""
    a, x = df / 2, statistic / 2
    if x <= 0:
        return 1.0
    factor = math.exp(a * math.log(x) - x - math.lgamma(a))
    return max(1 - factor * _lower_series(a, x), 0.0) if x < a + 1 else factor / _upper_fraction(a, x)


def _each(function: Callable[[float], float], values: Floats) -> Floats:
    return np.fromiter(map(function, values.ravel().tolist()), float, values.size).reshape(values.shape)


def _lower_series(a: float, x: float) -> float:
    """The lower incomplete gamma function over xᵃ·e⁻ˣ, which is Σ xⁿ / (a·(a + 1)···(a + n))."""
    total = term = 1 / a
    while term > _PRECISION * total:
        a += 1
        term *= x / a
        total += term
    return total


def _upper_fraction(a: float, x: float) -> float:
    """xᵃ·e⁻ˣ over the upper incomplete gamma function: Legendre's fraction, by Lentz's method."""
    value = above = x + 1 - a
    below = 0.0
    for n in count(1):
        numerator, denominator = n * (a - n), x + 2 * n + 1 - a
        above, below = denominator + numerator / above, 1 / (denominator + numerator * below)
        value *= above * below
        if not abs(above * below - 1) > _PRECISION:
            break
    return value
