"""The likelihood where rates are correlated along the sequence: a hidden Markov chain over their classes.

The kernel scores the patterns under each class alone, and the forward algorithm sums over the chain. The
slope of the whole is that of the classes, with each site weighted by its posterior probability (Fisher's
identity).
"""

import math
from dataclasses import replace

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.patterns import Patterns
from phylo_core.likelihood.gradients import Gradient, kernel_gradient
from phylo_core.likelihood.likelihood import partition_lnl
from phylo_core.models.model import Model, Parameter, SiteRates
from phylo_core.models.parameters import OF_SITE_RATES, Coordinates
from phylo_core.models.rate_chains import class_transitions
from phylo_core.trees.batch import TreeBatch

_LEAST_RATE = 1e-12


def correlated_site_lnl(patterns: Patterns, model: Model, tree: TreeBatch) -> Floats:
    """Return each site's log-likelihood given the sites before it. They sum to that of the whole."""
    likelihoods, scales = _class_likelihoods(patterns, model, tree)
    expected = _predictions(model.rate_classes[1], class_transitions(model.site_rates), likelihoods)
    return np.asarray(np.log((expected * likelihoods).sum(axis=1)) + scales)


def correlated_gradient(patterns: Patterns, model: Model, tree: TreeBatch, information: bool) -> Gradient:
    """The information is that of independent sites, which a fit then improves on."""
    likelihoods, scales = _class_likelihoods(patterns, model, tree)
    shares, moves = model.rate_classes[1], class_transitions(model.site_rates)
    forward = _predictions(shares, moves, likelihoods) * likelihoods
    backward = _predictions(np.ones(len(shares)), moves.T, likelihoods[::-1])[::-1]
    posterior, ahead = _as_shares(forward * backward), likelihoods[1:] * backward[1:]
    steps = moves * (forward[:-1].T @ (ahead / ((forward[:-1] @ moves) * ahead).sum(axis=1, keepdims=True)))
    coordinates, everything = Coordinates(model), range(len(patterns))
    branches, of_rates = int((tree.parents >= 0).sum()), np.isin(coordinates.groups, OF_SITE_RATES)
    of_rates |= coordinates.groups == "partition_rate"
    slope, by_rate = np.zeros(branches + len(of_rates)), []
    for k, own in enumerate(_single_classes(model)):
        weights = np.bincount(patterns.site_patterns, posterior[:, k], len(patterns)).astype(float)
        weighted = replace(patterns, weights=np.maximum(weights, 1e-300))
        *others, last = kernel_gradient(weighted, own, tree, everything, False).slope
        slope[np.append(np.ones(branches, bool), ~of_rates)] += others
        by_rate.append(last)
    counts, expected = np.concatenate([by_rate, posterior[0], steps.ravel()]), np.zeros(len(of_rates))
    for place in np.flatnonzero(of_rates).tolist():
        up, down, distance = coordinates.nudged(place)
        changes = (_logarithms(up) - _logarithms(down)) / distance
        slope[branches + place] = counts @ changes
        if coordinates.groups[place] in ("autocorrelation", "patches"):
            expected[place] = steps.ravel() @ changes[-steps.size :] ** 2 / 4
    lnl = float(np.log(forward.sum(axis=1)).sum() + scales.sum())
    if not information:
        return Gradient(lnl, slope, *np.empty((3, 0)))
    independent = kernel_gradient(patterns, model, tree, everything, True)
    return replace(independent, lnl=lnl, slope=slope, expected=independent.expected + np.diag(expected))


def block_length(model: Model, sites: int) -> int:
    """Return how many neighbouring sites are resampled together: ten times the reach of the correlation.

    There are at least 30 blocks, if there are so many sites.
    """
    if not model.site_rates.correlated:
        return 1
    memory = np.sort(np.abs(np.linalg.eigvals(class_transitions(model.site_rates))))[-2]
    return max(min(math.ceil(10 / (1 - memory) - 1e-6), sites // 30), 1)


def _single_classes(model: Model) -> list[Model]:
    rates = np.maximum(model.rate_classes[0], _LEAST_RATE)
    return [
        replace(model, site_rates=SiteRates(), partition_rate=Parameter.of([r], free=True)) for r in rates
    ]


def _class_likelihoods(patterns: Patterns, model: Model, tree: TreeBatch) -> tuple[Floats, Floats]:
    """Return [site, class], and the logarithm of what each site's were divided by."""
    lnl = np.array([partition_lnl(patterns, own, tree) for own in _single_classes(model)]).T
    top = lnl.max(axis=1)
    with np.errstate(invalid="ignore"):
        scaled = np.maximum(np.exp(lnl - top[:, None]), 1e-100)
    return scaled[patterns.site_patterns], top[patterns.site_patterns]


def _logarithms(model: Model) -> Floats:
    rates, shares = model.rate_classes
    logarithms: Floats = np.log(
        np.concatenate([np.maximum(rates, _LEAST_RATE), shares, class_transitions(model.site_rates).ravel()])
    )
    return logarithms


def _predictions(first: Floats, moves: Floats, likelihoods: Floats) -> Floats:
    """Return [site, class]: the chances of each class, given the sites before it.

    The sites are cut into stretches that advance side by side, so that no loop is longer than √sites.
    """
    sites, classes = likelihoods.shape
    length = math.isqrt(sites) + 1
    padded = np.vstack([likelihoods, np.ones((-sites % length, classes))]).reshape(-1, length, classes)
    across = np.tile(np.eye(classes), (len(padded), 1, 1))
    for step in range(length):
        across = (across * padded[:, step, None]) @ moves
        across /= across.sum(axis=(1, 2), keepdims=True)
    found = np.empty(padded.shape)
    found[0, 0] = first / first.sum()
    for stretch in range(1, len(padded)):
        found[stretch, 0] = _as_shares(found[stretch - 1, 0] @ across[stretch - 1])
    for step in range(1, length):
        found[:, step] = _as_shares((found[:, step - 1] * padded[:, step - 1]) @ moves)
    return found.reshape(-1, classes)[:sites]


def _as_shares(values: Floats) -> Floats:
    return np.asarray(values / values.sum(axis=-1, keepdims=True))
