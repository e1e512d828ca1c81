"""Fits the free parameters of models, together with one tree's branch lengths.

A fit is a generator. It yields the point at which it needs each partition's gradient, and is sent those, so
its caller decides where they are computed. `estimate` computes them in this thread.
"""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.likelihood.any_model import gradient
from phylo_core.likelihood.gradients import Gradient, add_gradients, pattern_spans
from phylo_core.likelihood.information import information_of
from phylo_core.likelihood.layout import LONGEST
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.likelihood.newton import learned, newton_step, term_part
from phylo_core.likelihood.tree_lengths import TreeLengths
from phylo_core.models import Model, Models
from phylo_core.models.parameters import Coordinates, held
from phylo_core.models.starts import drawn_in, other_starts, released, simpler
from phylo_core.partitions import Dataset
from phylo_core.trees.batch import TreeBatch

_LONGEST_STEP = 1.5
_MAX_STEPS = 600
_MOST_JOINT_BRANCHES = 600
"""Beyond this, a matrix over all the branches is too large, and the model and the lengths take turns."""
_FORGONE = 0.5
"""The share of a step's gain that may wait for a later step, so that fewer partitions move."""
_FEWEST_RESTING = 8


@dataclass(frozen=True)
class FitOptions:
    clock: bool = False
    fixed_lengths: bool = False
    restarts: bool = True
    """Whether to try other starts too, as a first fit should."""
    tolerance: float = 1e-6
    """How far one partition's fit may fall short of its maximum. More are allowed more, up to 0.01 in all."""


@dataclass(frozen=True, eq=False)
class Estimate:
    models: Models
    tree: TreeBatch
    lnl: float


@dataclass(frozen=True, eq=False)
class Request:
    models: Mapping[int, Model]
    """By the number of their partition. Those whose gradient is known already are left out."""
    tree: TreeBatch
    information: bool


Fit = Generator[Request, Sequence[Gradient], Estimate]


def estimate(data: Dataset, tree: TreeBatch, options: FitOptions | None = None) -> Estimate:
    """Maximise the likelihood of a batch of one tree, from the values that the models and the tree hold."""
    fit = fit_steps(data, tree, options or FitOptions())
    spans = list(map(pattern_spans, data.patterns, data.models))
    try:
        request = next(fit)
        while True:
            gradients = []
            for k, model in request.models.items():
                patterns = data.partitions[k].patterns
                parts = (
                    gradient(patterns, model, request.tree, span, request.information) for span in spans[k]
                )
                gradients.append(add_gradients(list(parts)))
            request = fit.send(gradients)
    except StopIteration as done:
        result: Estimate = done.value
        return result


def fit_steps(data: Dataset, tree: TreeBatch, options: FitOptions) -> Fit:
    """Climb from each start, and return the best."""
    models, first, given = data.models, data.models, tree
    if options.restarts and (simple := tuple(map(simpler, models))) != models:
        nested = yield from _climb(data.with_models(simple), tree, options)
        first, tree = tuple(map(released, models, nested.models)), nested.tree
    best = yield from _climb(data.with_models(first), tree, options)
    # A model that starts far off can drive the lengths to saturation, where nothing has a slope.
    if options.restarts and not options.fixed_lengths and best.tree.lengths.max() > 0.99 * LONGEST:
        held = yield from _climb(data, given, replace(options, fixed_lengths=True, tolerance=0.01))
        other = yield from _climb(data.with_models(held.models), given, options)
        best = other if other.lnl > best.lnl + options.tolerance else best
    others = [other_starts(model) if options.restarts else drawn_in(model) for model in models]
    for k in range(max(map(len, others))):
        start = [own[k] if own else fitted for own, fitted in zip(others, best.models, strict=True)]
        other = yield from _climb(data.with_models(start), best.tree, options)
        best = other if other.lnl > best.lnl + options.tolerance else best
    return best


def _climb(data: Dataset, tree: TreeBatch, options: FitOptions) -> Fit:
    joint_only = any(model.beyond_kernel for model in data.models)
    if options.fixed_lengths or joint_only or (tree.parents >= 0).sum() <= _MOST_JOINT_BRANCHES:
        return (yield from _climb_jointly(data, tree, options))
    fit = Estimate(data.models, tree, -np.inf)
    while True:
        fitted = Likelihood(data.with_models(fit.models), clock=options.clock).fit(fit.tree).batch
        joint = _JointFit(data.with_models(fit.models), fitted, options, scale_only=True)
        before, fit = fit, (yield from joint.climb())
        if not fit.lnl > before.lnl + 100 * options.tolerance:
            return fit


def _climb_jointly(data: Dataset, tree: TreeBatch, options: FitOptions) -> Fit:
    """The bounds are meant for rates that average 1, and a climb scales them to that only at its end."""
    joint = _JointFit(data, tree, options)
    fit = yield from joint.climb()
    if options.fixed_lengths or len(data.models) == 1:
        return fit
    if joint.at_a_bound:  # which the scaling may have freed it from
        again = yield from _JointFit(data.with_models(fit.models), fit.tree, options).climb()
        fit = again if again.lnl > fit.lnl else fit
    lengths = TreeLengths(fit.tree, data.sites, clock=options.clock, fixed=False, scale_only=False)
    if lengths.at_longest(lengths.start):  # the scaling may have cut a length short
        fit = yield from _JointFit(data.with_models(fit.models), fit.tree, options, pinned=True).climb()
    return fit


@dataclass(frozen=True, eq=False)
class _Point:
    variables: Floats
    estimate: Estimate
    gradients: list[Gradient]
    slopes: list[Floats]
    """Of each partition, by the shared variables and then its own."""
    informations: list[Floats]
    """Likewise, or empty if they were not asked for."""


class _JointFit:
    """Moves the lengths and all the partitions' coordinates at once. A step is one pass over the data.

    If every partition's rate is free, only their products with the lengths are determined. The fit ends by
    scaling the rates to average 1 over the sites, and the lengths to match. A `pinned` fit, which is slower,
    keeps the average at 1 throughout.
    """

    def __init__(
        self,
        data: Dataset,
        tree: TreeBatch,
        options: FitOptions,
        *,
        scale_only: bool = False,
        pinned: bool = False,
    ) -> None:
        self._options, self._sites = options, data.sites
        self._lengths = TreeLengths(
            tree, data.sites, clock=options.clock, fixed=options.fixed_lengths, scale_only=scale_only
        )
        # Where fewer than two taxa have data, nothing can be fitted.
        telling = np.array([patterns.taxa_with_data > 1 for patterns in data.patterns])
        models = [model if own else held(model) for model, own in zip(data.models, telling, strict=True)]
        self._coordinates, self._shared = list(map(Coordinates, models)), len(self._lengths.start)
        edges = accumulate((len(own.start) for own in self._coordinates), initial=self._shared)
        self._places = [slice(*pair) for pair in pairwise(edges)]
        sites = np.array([patterns.sites for patterns in data.patterns])[telling]
        self._site_shares = sites / sites.sum()
        # A rate is the last of its partition's coordinates.
        all_free = all(models[k].partition_rate.free for k in np.flatnonzero(telling))
        self._rated = np.flatnonzero(telling & all_free)
        self._rates = np.array([self._places[k].stop - 1 for k in self._rated], int)
        self._rates_move_together = (pinned or options.fixed_lengths) and len(self._rates) > 0
        self.at_a_bound = False
        """Whether a rate or a length was at one in the latest step, with all rates free."""

    def climb(self) -> Fit:
        """It ends only when fresh information, too, finds nothing to gain."""
        start = np.concatenate([self._lengths.start, *(own.start for own in self._coordinates)])
        at = yield from self._evaluate(start, information=True)
        if not len(start) or not np.isfinite(at.estimate.lnl):
            return at.estimate
        tolerance = min(self._options.tolerance * len(self._places) ** 2, max(self._options.tolerance, 0.01))
        informations, settled = at.informations, -np.inf
        for _ in range(_MAX_STEPS):
            slope = self._slope(at)
            step, gain = newton_step(informations, self._places, slope, *self._step_limits(at.variables))
            # A long step outdates the curvature. BFGS learns what even a fresh estimate of it misses.
            steep = self._far_too_short(at)
            refresh = steep or gain > len(start) / 10
            if not refresh and not self._rates_move_together:
                step = self._only_where_it_gains(step, slope, gain)
            moved = (
                (yield from self._search_line(at, step, slope, refresh)) if gain > tolerance / 10 else None
            )
            if moved is None:
                if at.estimate.lnl < settled + 10 * tolerance:
                    break
                at = at if at.informations else (yield from self._evaluate(at.variables, information=True))
                informations, settled = at.informations, at.estimate.lnl
                continue
            informations = moved.informations or informations
            informations, at = informations if steep else self._learn(informations, at, moved), moved
        return self._with_mean_rate_one(at)

    def _far_too_short(self, at: _Point) -> bool:
        """Say whether a free branch has under half its best length, where its curvature changes fast."""
        slopes = np.sum([own.slope[: len(self._lengths.nodes)] for own in at.gradients], axis=0)
        return self._lengths.each_free and bool(slopes.max() > self._sites)

    def _only_where_it_gains(self, step: Floats, slope: Floats, gain: float) -> Floats:
        """The last steps often serve a few partitions. If the lengths can rest, the others cost nothing."""
        blocks = [slice(self._shared), *self._places]
        gains = np.array([np.abs(slope[own] * step[own]).sum() for own in blocks])
        order = np.argsort(gains, kind="stable")
        resting = order[np.cumsum(gains[order]) < _FORGONE * gain]
        if 0 not in resting or len(resting) < _FEWEST_RESTING:
            return step
        step = step.copy()
        for k in resting:
            step[blocks[k]] = 0
        return step

    def _search_line(
        self, at: _Point, step: Floats, slope: Floats, information: bool
    ) -> Generator[Request, Sequence[Gradient], _Point | None]:
        """Shorten the step, by fitting a parabola, until it gains."""
        for _ in range(10):
            trial = yield from self._evaluate(at.variables + step, information=information, known=at)
            rise, change = float(slope @ step), trial.estimate.lnl - at.estimate.lnl
            if change > 0:
                return trial
            share = min(max(rise / (2 * (rise - change)), 0.1), 0.5) if rise > 0 else 0.0
            if not rise * share > self._options.tolerance / 100:
                break
            step = step * share
        return None

    def _evaluate(
        self, variables: Floats, *, information: bool, known: _Point | None = None
    ) -> Generator[Request, Sequence[Gradient], _Point]:
        if self._rates_move_together:
            variables = variables.copy()
            variables[self._rates] -= np.log(self._site_shares @ np.exp(variables[self._rates]))
        shared, same = variables[: self._shared], dict[int, tuple[Model, Gradient]]()
        if known and not information and not (moved := variables != known.variables)[: self._shared].any():
            parts = enumerate(zip(known.estimate.models, known.gradients, strict=True))
            same = {k: part for k, part in parts if not moved[self._places[k]].any()}
        tree, count = self._lengths.tree(shared), len(self._places)
        new = {
            k: self._coordinates[k].model(variables[self._places[k]]) for k in range(count) if k not in same
        }
        found = yield Request(new, tree, information)
        every = same | {k: (new[k], own) for k, own in zip(new, found, strict=True)}
        models, gradients = tuple(every[k][0] for k in range(count)), [every[k][1] for k in range(count)]
        lnl, branches = float(sum(own.lnl for own in gradients)), len(self._lengths.nodes)
        if not (np.isfinite(lnl) and all(np.isfinite(own.slope).all() for own in gradients)):
            return _Point(variables, Estimate(models, tree, -np.inf), gradients, [], [])
        jacobian = self._lengths.jacobian(shared)
        slopes = [
            np.concatenate([jacobian @ own.slope[:branches], own.slope[branches:]]) for own in gradients
        ]
        informations = (
            [information_of(own, jacobian, self._lengths) for own in gradients] if information else []
        )
        return _Point(variables, Estimate(models, tree, lnl), gradients, slopes, informations)

    def _step_limits(self, variables: Floats) -> tuple[Floats, Floats]:
        own, shared = variables[self._shared :], self._lengths.step_limits(variables[: self._shared])
        low = np.clip(np.concatenate([c.low for c in self._coordinates]) - own, -_LONGEST_STEP, 0)
        high = np.clip(np.concatenate([c.high for c in self._coordinates]) - own, 0, _LONGEST_STEP)
        low[low > -1e-12], high[high < 1e-12] = 0, 0
        # All rates move, since the others could only creep towards one that was held. But the fit would evade
        # a bound for ever by trading rates for lengths, so there the partition with most changes is held.
        if len(self._rates) and self._shared:
            rates = self._rates - self._shared
            self.at_a_bound = not (low * high)[rates].all() or self._lengths.at_longest(
                variables[: self._shared]
            )
            if self.at_a_bound or self._rates_move_together:
                unit = rates[(self._site_shares * np.exp(own[rates])).argmax()]
                low[unit] = high[unit] = 0
        return np.concatenate([shared[0], low]), np.concatenate([shared[1], high])

    def _slope(self, at: _Point) -> Floats:
        slopes = self._constrained(at, at)
        shared = np.sum([own[: self._shared] for own in slopes], axis=0)
        return np.concatenate([shared, *(own[self._shared :] for own in slopes)])

    def _constrained(self, at: _Point, multiplier_of: _Point) -> list[Floats]:
        """Return the slopes, less the Lagrange term that holds the mean rate at 1 where the fit does so."""
        if not self._rates_move_together:
            return at.slopes
        multiplier = sum(multiplier_of.slopes[k][-1] for k in self._rated)
        slopes, pulls = list(at.slopes), multiplier * self._site_shares * np.exp(at.variables[self._rates])
        for k, pull in zip(self._rated, pulls, strict=True):
            slopes[k] = np.append(slopes[k][:-1], slopes[k][-1] - pull)
        return slopes

    def _learn(self, informations: list[Floats], at: _Point, moved: _Point) -> list[Floats]:
        step = moved.variables - at.variables
        terms = zip(
            informations,
            self._places,
            self._constrained(at, moved),
            self._constrained(moved, moved),
            strict=True,
        )
        return [
            learned(own, term_part(step, self._shared, place), before - after)
            for own, place, before, after in terms
        ]

    def _with_mean_rate_one(self, at: _Point) -> Estimate:
        if not len(self._rates):
            return at.estimate
        variables, tree = at.variables.copy(), at.estimate.tree
        mean = self._site_shares @ np.exp(variables[self._rates])
        variables[self._rates] -= np.log(mean)
        models = tuple(
            c.model(variables[own]) for c, own in zip(self._coordinates, self._places, strict=True)
        )
        if self._options.fixed_lengths:
            return replace(at.estimate, models=models)
        return Estimate(models, tree.with_lengths(np.minimum(tree.lengths * mean, LONGEST)), at.estimate.lnl)
