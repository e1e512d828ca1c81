"""How the class of a site's rate depends on its neighbour's."""

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.models.model import SiteRates

_QUADRATURE_POINTS = 64


def class_transitions(rates: SiteRates) -> Floats:
    """Return [class of a site, class of the next]."""
    shares = rates.distribution()[1]
    if rates.autocorrelation:
        return _of_normal_bins(rates.autocorrelation.values[0], rates.classes)
    stay = sum(rates.patches.values)
    return np.maximum(stay * np.eye(len(shares)) + (1 - stay) * shares, 1e-300)


def _of_normal_bins(correlation: float, classes: int) -> Floats:
    """Cut a bivariate normal into equally likely bins. Plackett's (1954) integral gives its distribution."""
    from scipy.special import ndtri

    below = np.arange(classes + 1) / classes
    cuts, top = ndtri(below[1:-1]), np.arcsin(correlation)
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
    angles, h, k = top * (nodes + 1) / 2, cuts[:, None, None], cuts[:, None]
    density = np.exp((2 * h * k * np.sin(angles) - h**2 - k**2) / (2 * np.cos(angles) ** 2))
    joint = np.outer(below, below)
    joint[1:-1, 1:-1] += density @ weights * top / (4 * np.pi)
    return np.maximum(classes * np.diff(np.diff(joint, axis=0), axis=1), 1e-14)
