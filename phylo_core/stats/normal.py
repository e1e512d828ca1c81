"""Tests by the normal approximation: Kishino & Hasegawa (1989), and Bar-Hen & Kishino (2000).

Sections and equations are Bar-Hen & Kishino's. Row 0 of `pattern_lnl` is the best tree.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from phylo_core.arrays import Bools, Floats
from phylo_core.stats.distributions import chi_square_tail, normal_point, normal_tail
from phylo_core.stats.sites import Sites, tree_blocks

_ROUNDING = 1e-9
"""A difference in log-likelihood per site that is only rounding error."""


@dataclass(frozen=True)
class ChiSquare:
    statistic: float
    df: float
    p: float


@dataclass(frozen=True)
class Contrast:
    """A weighted sum of log-likelihoods, its standard error, and the test that it is zero (1 df)."""

    estimate: float
    se: float
    statistic: float
    p: float


@dataclass(frozen=True, eq=False)
class Comparisons:
    """Multiple comparisons with the best (section 4.2). All values are per site."""

    u: float
    z: float
    d: float
    candidates: Bools
    studentised_candidates: Bools
    lower: Floats
    upper: Floats
    """With `lower`, the interval for each tree's lead over its best rival (equation 4.3)."""


def standardised(differences: Floats, sites: Sites) -> Floats:
    """Return rows whose dot products are the covariances of the rows' totals over sites.

    Each partition has a fixed number of sites, as in resampling, so only the variation within partitions
    counts.
    """
    sizes = sites.partition_sizes
    scaled: Floats = sites.centred(differences) * np.sqrt(sites.weights * sizes / np.maximum(sizes - 1, 1))
    return scaled


def standard_errors(pattern_lnl: Floats, reference: Floats, sites: Sites) -> Floats:
    """Return the standard error of the difference in log-likelihood between each tree and the reference."""
    variances = [
        np.square(standardised(pattern_lnl[block] - reference, sites)).sum(axis=1)
        for block in tree_blocks(*pattern_lnl.shape)
    ]
    errors: Floats = np.sqrt(np.concatenate(variances))
    return errors


def standings(differences: NDArray[np.float32], leading: int, sites: Sites) -> Floats:
    """Return by how many standard errors each tree trails the leading one that beats it most clearly."""
    rivals, found = standardised(differences[:leading].astype(float), sites), []
    totals = differences[:leading].astype(float) @ sites.weights
    for block in tree_blocks(*differences.shape):
        own = differences[block].astype(float)
        rows = standardised(own, sites)
        variances = np.square(rows).sum(axis=1)[:, None] + np.square(rivals).sum(axis=1) - 2 * rows @ rivals.T
        found.append(
            ((totals - (own @ sites.weights)[:, None]) / np.sqrt(np.maximum(variances, 1e-8))).max(axis=1)
        )
    return np.concatenate(found)


def kh_normal(delta: Floats, se: Floats, tied: Bools) -> Floats:
    """Return one-sided p-values. The best tree, and those `tied` with it, face the best of the rest."""
    p = normal_tail(delta / np.maximum(se, _ROUNDING))
    p[tied] = 1.0 if tied.all() else 1 - p[np.argmin(tied)]
    return p


def homogeneity(pattern_lnl: Floats, sites: Sites) -> ChiSquare:
    """Test that all the trees are equally far from the truth (section 3).

    Over all pairs, v'v = k·Σ(l_i − mean)², tr(A) = k·tr(S) and tr(A²) = k²·tr(S²), so k cancels.
    """
    (trees, patterns), weights = pattern_lnl.shape, sites.weights
    mean = pattern_lnl.mean(axis=0)
    blocks = [slice(None)] if trees <= patterns else tree_blocks(trees, patterns)
    spread, gram = 0.0, np.zeros((min(trees, patterns),) * 2)
    for block in blocks:
        centred = pattern_lnl[block] - mean
        spread += float(np.square((centred * weights).sum(axis=1)).sum())
        rows = standardised(centred, sites)
        gram += rows @ rows.T if trees <= patterns else rows.T @ rows
    trace, trace_of_square = float(np.trace(gram)), float(np.square(gram).sum())
    if trace <= _ROUNDING**2 * weights.sum():
        return ChiSquare(0.0, 0.0, 1.0)
    statistic, df = spread * trace / trace_of_square, trace**2 / trace_of_square
    return ChiSquare(statistic, df, chi_square_tail(statistic, df))


def contrast(combined: Floats, sites: Sites) -> Contrast:
    """Test the contrast whose value at each pattern, Σ c_i·x_i, is `combined` (equation 4.1)."""
    estimate = float((combined * sites.weights).sum())
    se = float(np.sqrt(np.square(standardised(combined, sites)).sum()))
    # Without variation among sites there is no scale to judge the estimate by.
    statistic = (estimate / se) ** 2 if se > _ROUNDING * np.sqrt(sites.count) else 0.0
    return Contrast(estimate, se, statistic, chi_square_tail(statistic, 1))


def compare_with_best(
    delta: Floats, se: Floats, tied: Bools, *, largest_se: float, sites: float, topologies: int, alpha: float
) -> Comparisons:
    """Find the candidates for the best tree. `largest_se` and `topologies` speak for the whole space."""
    rivals = max(topologies - 1, 1)
    u, z = largest_se / sites, normal_point(alpha / (2 * rivals))
    lead = -delta / sites
    lead[0] = delta[1] / sites if len(delta) > 1 else 0.0
    return Comparisons(
        u=u,
        z=z,
        d=u * z,
        candidates=tied | (delta / sites <= u * z),
        studentised_candidates=tied | (delta <= se * normal_point(alpha / rivals)),
        lower=np.minimum(lead - u * z, 0),
        upper=np.maximum(lead + u * z, 0),
    )
