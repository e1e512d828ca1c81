"""Fits the free parameters of models, together with one tree's branch lengths."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.likelihood.likelihood import LONGEST, Likelihood
from phylo_core.models import Models
from phylo_core.models.parameters import Coordinates, drawn_in, other_starts, with_values
from phylo_core.partitions import Dataset
from phylo_core.trees.batch import TreeBatch

_NUDGE = 1e-6
_LONGEST_STEP = 1.5
_MAX_STEPS = 400


@dataclass(frozen=True, eq=False)
class Estimate:
    models: Models
    tree: TreeBatch
    lnl: float


def estimate(
    data: Dataset,
    tree: TreeBatch,
    *,
    clock: bool = False,
    fixed_lengths: bool = False,
    restarts: bool = True,
    tolerance: float = 1e-5,
) -> Estimate:
    """Maximise the likelihood of a batch of one tree, from the values that the models and the tree hold."""
    models = data.models
    tolerance *= len(models)  # each partition may fall this far short
    others = [other_starts(model) if restarts else drawn_in(model) for model in models]
    starts = [models]
    for k in range(max(map(len, others))):
        starts.append(tuple(own[k] if own else model for model, own in zip(models, others, strict=True)))
    fits = [
        _Profile(data.with_models(start), clock, fixed_lengths).climb(tree, tolerance) for start in starts
    ]
    best = max(fits, key=lambda fit: fit.lnl)
    return best if fixed_lengths else _with_mean_rate_one(data, best)


class _Profile:
    """The likelihood as a function of the models' parameters, with the branch lengths at their best.

    Its slope is the slope at fixed lengths. Partitions share no parameter, so one evaluation gives a
    finite difference for a parameter of each.
    """

    def __init__(self, data: Dataset, clock: bool, fixed_lengths: bool) -> None:
        self.data, self.clock, self.fixed_lengths = data, clock, fixed_lengths
        self.parts = [Coordinates(model) for model in data.models]
        self.edges = np.cumsum([0, *(len(part.start) for part in self.parts)])
        self.start, self.low, self.high = (
            np.concatenate([getattr(part, name) for part in self.parts]) for name in ("start", "low", "high")
        )

    def likelihood(self, point: Floats) -> Likelihood:
        models = (
            part.model(point[a:b]) for part, (a, b) in zip(self.parts, pairwise(self.edges), strict=True)
        )
        return Likelihood(self.data.with_models(tuple(models)), clock=self.clock)

    def value(self, point: Floats, tree: TreeBatch) -> Estimate:
        likelihood = self.likelihood(point)
        if self.fixed_lengths:
            return Estimate(likelihood.data.models, tree, float(likelihood.lnl(tree)[0]))
        fitted = likelihood.fit(tree)
        return Estimate(likelihood.data.models, fitted.batch, float(fitted.scores[0]))

    def slope(self, point: Floats, at: Estimate) -> tuple[Floats, Floats]:
        """Return the slope, and the products of the sites' scores, which estimate the information."""
        sizes = np.diff(self.edges)
        base = Likelihood(self.data.with_models(at.models)).pattern_lnl(at.tree)[0]
        scores = np.empty((sizes.max(), len(base)))
        for k in range(len(scores)):
            nudged = point.copy()
            nudged[self.edges[:-1][sizes > k] + k] += _NUDGE
            scores[k] = (self.likelihood(nudged).pattern_lnl(at.tree)[0] - base) / _NUDGE
        slope, products = np.empty(len(point)), np.zeros((len(point), len(point)))
        for (a, b), own in zip(pairwise(self.edges), self.data.slices, strict=True):
            weighted = scores[: b - a, own] * self.data.weights[own]
            slope[a:b], products[a:b, a:b] = weighted.sum(axis=1), weighted @ scores[: b - a, own].T
        return slope, products + np.diag(1e-3 * products.diagonal() + 1e-9)

    def climb(self, tree: TreeBatch, tolerance: float) -> Estimate:
        """Take projected BFGS steps. It ends only when fresh information also finds nothing to gain."""
        point = self.start
        at = self.value(point, tree)
        if not len(point) or not np.isfinite(at.lnl):
            return at
        slope, information = self.slope(point, at)
        products, settled = information, -np.inf
        for _ in range(_MAX_STEPS):
            step = self.direction(point, slope, information)
            moved = self.advance(point, step, slope, at) if slope @ step > tolerance else None
            if moved is None:
                if at.lnl < settled + 10 * tolerance:
                    break
                information, settled = products, at.lnl
                continue
            gain, step, before = moved[1].lnl - at.lnl, moved[0] - point, slope
            point, at = moved
            slope, products = self.slope(point, at)
            information = products if gain > 10 * len(point) else _bfgs(information, step, before - slope)
        return at

    def direction(self, point: Floats, slope: Floats, information: Floats) -> Floats:
        """Newton's step, in which a coordinate that would go too far is fixed and the rest solved again."""
        low = np.maximum(self.low - point, -_LONGEST_STEP)
        high = np.minimum(self.high - point, _LONGEST_STEP)
        free, step = np.where(slope > 0, high > 0, low < 0), np.zeros(len(point))
        alone = np.clip(slope / information.diagonal(), low, high)
        while free.any():
            step[free] = 0
            step[free] = np.linalg.solve(information[np.ix_(free, free)], (slope - information @ step)[free])
            outside = (step < low) | (step > high)
            step = np.clip(step, low, high)
            free &= ~outside & outside.any()
        # Clipping can spoil the joint step, and then the coordinates' own steps serve.
        return step if slope @ step > 0.1 * (slope * alone).max() else alone

    def advance(
        self, point: Floats, step: Floats, slope: Floats, at: Estimate
    ) -> tuple[Floats, Estimate] | None:
        for _ in range(10):
            trial = self.value(point + step, at.tree)
            if trial.lnl > at.lnl:
                return point + step, trial
            rise = float(slope @ step)
            step = step * min(max(rise / (2 * (rise + at.lnl - trial.lnl)), 0.1), 0.5)
        return None


def _bfgs(information: Floats, step: Floats, fall: Floats) -> Floats:
    pushed = information @ step
    expected, bend = step @ pushed, step @ fall
    if not expected > 1e-300:
        return information
    if bend < 0.2 * expected:  # Powell's damping keeps the matrix positive definite
        share = 0.8 * expected / (expected - bend)
        fall, bend = share * fall + (1 - share) * pushed, 0.2 * expected
    updated: Floats = information + np.outer(fall, fall / bend) - np.outer(pushed, pushed / expected)
    return updated


def _with_mean_rate_one(data: Dataset, fit: Estimate) -> Estimate:
    """Make branch lengths the mean over all sites. Only their products with the rates are determined."""
    if not all(model.partition_rate.free for model in fit.models):
        return fit
    rates = np.array([model.partition_rate.values for model in fit.models])
    mean = rates[:, 0] @ [patterns.sites for patterns in data.patterns] / data.sites
    models = tuple(
        with_values(m, {"partition_rate": r / mean}) for m, r in zip(fit.models, rates, strict=True)
    )
    return Estimate(models, fit.tree.with_lengths(np.minimum(fit.tree.lengths * mean, LONGEST)), fit.lnl)
