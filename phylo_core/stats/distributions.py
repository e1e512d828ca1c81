"""The normal and chi-squared distributions. SciPy is slow to import, so that waits until it is needed."""

import math

import numpy as np

from phylo_core.arrays import Floats


def normal_tail(z: Floats) -> Floats:
    """Return 1 − Φ(z)."""
    from scipy.special import ndtr

    return np.asarray(ndtr(-z), float)


def normal_points(tails: Floats) -> Floats:
    """Return each z for which 1 − Φ(z) is the tail."""
    from scipy.special import ndtri

    return np.asarray(0.0 - ndtri(tails), float)


def normal_point(tail: float) -> float:
    return float(normal_points(np.array(tail)))


def normal_density(z: Floats) -> Floats:
    density: Floats = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    return density


def chi_square_tail(statistic: float, df: float) -> float:
    """Return the chance of a larger value. `df` is above 0, and need not be whole."""
    from scipy.special import chdtrc

    return float(chdtrc(df, max(statistic, 0.0)))


def boundary_p(statistic: float, candidates: int) -> float:
    """Test a branch against zero: an equal mixture of 0 and chi-squared on 1 df, times the candidates."""
    return 1.0 if statistic < 1e-5 else min(1.0, candidates * math.erfc(math.sqrt(statistic / 2)) / 2)
