"""A model's free parameters as coordinates in a box, which is how an optimiser wants them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from phylo_core.arrays import Floats, Ints
from phylo_core.models.model import Component, Composition, Matrix, Model, Parameter, SiteRates

LEAST_INVARIANT = 1e-9
"""The share of invariable sites stays above zero in a fit, so that the class is there to have a slope."""
_NUDGE = 1e-5
_Owner = TypeVar("_Owner", Matrix, SiteRates, Composition)


@dataclass(frozen=True)
class _Scale:
    words: str
    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    """Takes one point, or several as rows."""
    low: float
    high: float


def _log(values: Floats) -> Floats:
    return np.log(np.maximum(values, 1e-300))


def _log_ratios(values: Floats) -> Floats:
    ratios: Floats = _log(values[:-1]) - _log(values[-1:])
    return ratios


def _shares(ratios: Floats) -> Floats:
    values = np.exp(np.concatenate([ratios, np.zeros((*ratios.shape[:-1], 1))], axis=-1))
    shares: Floats = values / values.sum(axis=-1, keepdims=True)
    return shares


def _from_free_rates(values: Floats) -> Floats:
    return np.concatenate([_log_ratios(values[::2]), _log_ratios(values[1::2])])


def _to_free_rates(ratios: Floats) -> Floats:
    weights, rates = map(_shares, np.split(ratios, 2))
    return np.column_stack([weights, rates / (weights @ rates)]).ravel()


def _from_branch_frequencies(values: Floats) -> Floats:
    return np.concatenate([_log_ratios(own) for own in values.reshape(-1, 4)])


def _from_chance(chance: Floats) -> Floats:
    return -np.log1p(-chance)


def _to_chance(point: Floats) -> Floats:
    return -np.expm1(-point)


_SCALES = {
    "rates": _Scale("A substitution rate", _log, np.exp, np.log(1e-5), np.log(1e5)),
    "frequencies": _Scale("A state frequency", _log_ratios, _shares, -12, 12),
    "composition": _Scale(
        "A branch's base frequency",
        _from_branch_frequencies,
        lambda x: _shares(x.reshape(-1, 3)).ravel(),
        -12,
        12,
    ),
    "weights": _Scale("A mixture's weight", _log, lambda x: np.exp(x) / np.exp(x).sum(), -16, 3),
    "invariant": _Scale("The share of invariable sites", _from_chance, _to_chance, LEAST_INVARIANT, 7),
    "shape": _Scale("The gamma shape", _log, np.exp, np.log(0.02), np.log(1e4)),
    "free_rates": _Scale("A rate class's weight or rate", _from_free_rates, _to_free_rates, -14, 14),
    "autocorrelation": _Scale("The correlation of rates", np.arctanh, np.tanh, -3, 3),
    "patches": _Scale("The length of patches", _from_chance, _to_chance, 0, 7),
    "partition_rate": _Scale("The relative rate", _log, np.exp, np.log(1e-4), np.log(1e3)),
}
OF_MATRIX = ("rates", "frequencies")
OF_SITE_RATES = ("invariant", "shape", "free_rates", "autocorrelation", "patches")


class MatrixSlopes(NamedTuple):
    """How a matrix [coordinate, from, to] and its frequencies move with the coordinates at `places`."""

    places: Ints
    q: Floats
    root: Floats


def _key(model: Model, name: str, component: int) -> str:
    """Name a parameter of a component's matrix. Profiles share their rates with the first."""
    shared = name == "rates" and model.mixture and model.mixture.of_profiles
    return f"{name}:{component}" if component and not shared else name


def _group(key: str) -> str:
    return key.partition(":")[0]


def free_parameters(model: Model) -> dict[str, Parameter]:
    """Return the parameters that are to be fitted, by name. A later component's end in its number."""
    found = {
        _key(model, name, k): getattr(own.matrix, name)
        for k, own in enumerate(model.components)
        for name in OF_MATRIX
    }
    if model.composition:
        found["composition"] = model.composition.frequencies
    if model.mixture and model.mixture.weights == "fitted":
        found["weights"] = Parameter.of((own.weight for own in model.components), free=True)
    found |= {name: getattr(model.site_rates, name) for name in OF_SITE_RATES}
    found["partition_rate"] = model.partition_rate
    return {name: parameter for name, parameter in found.items() if parameter.free}


def with_values(model: Model, values: Mapping[str, Floats], *, free: bool = True) -> Model:
    """Return the model with new values for some of its free parameters, which may stay `free`."""
    new = {key: Parameter(tuple(own.tolist()), free) for key, own in values.items()}

    def changed(owner: _Owner, keys: Mapping[str, str]) -> _Owner:
        own: dict[str, Any] = {name: new[key] for name, key in keys.items() if key in new}
        return replace(owner, **own) if own else owner

    weights = new["weights"].values if "weights" in new else [own.weight for own in model.components]
    components = tuple(
        Component(weight, changed(own.matrix, {name: _key(model, name, k) for name in OF_MATRIX}), own.rate)
        for k, (own, weight) in enumerate(zip(model.components, weights, strict=True))
    )
    mixture = model.mixture
    return replace(
        model,
        components=components,
        site_rates=changed(model.site_rates, {name: name for name in OF_SITE_RATES}),
        partition_rate=new.get("partition_rate", model.partition_rate),
        composition=model.composition and changed(model.composition, {"frequencies": "composition"}),
        mixture=replace(mixture, weights="given") if mixture and "weights" in new and not free else mixture,
    )


def held(model: Model) -> Model:
    """Return the model with nothing left to fit."""
    return with_values(model, {key: own.array for key, own in free_parameters(model).items()}, free=False)


class Coordinates:
    """Those of one model: `start`, between `low` and `high`."""

    def __init__(self, model: Model) -> None:
        self._model = model
        parts = {key: _SCALES[_group(key)].forward(own.array) for key, own in free_parameters(model).items()}
        edges = pairwise(accumulate(map(len, parts.values()), initial=0))
        self._places = {key: np.arange(*pair) for key, pair in zip(parts, edges, strict=True)}
        self.point = np.concatenate([np.empty(0), *parts.values()])
        """The model's own, which `start` clips to the box."""

    @cached_property
    def groups(self) -> NDArray[np.str_]:
        return np.array([_group(key) for key, places in self._places.items() for _ in places], str)

    @cached_property
    def low(self) -> Floats:
        return np.array([_SCALES[group].low for group in self.groups.tolist()], float)

    @cached_property
    def high(self) -> Floats:
        return np.array([_SCALES[group].high for group in self.groups.tolist()], float)

    @cached_property
    def start(self) -> Floats:
        return np.asarray(np.minimum(np.maximum(self.point, self.low), self.high))

    @property
    def moves_matrices(self) -> bool:
        return any(_group(key) in OF_MATRIX for key in self._places)

    def model(self, point: Floats) -> Model:
        values = {key: _SCALES[_group(key)].back(point[own]) for key, own in self._places.items()}
        return with_values(self._model, values)

    def nudged(self, place: int) -> tuple[Model, Model, float]:
        """Return the models a little above and below on one coordinate, and the distance between them."""
        nudge = _NUDGE * (np.arange(len(self.point)) == place)
        return self.model(self.point + nudge), self.model(self.point - nudge), 2 * _NUDGE

    def at_bounds(self) -> list[str]:
        """Name the groups that have a value at, or all but at, the end of its range."""
        room = np.where(self.groups == "invariant", 1e-6, 0.05)
        near = (self.start < self.low + room) | (self.start > self.high - room)
        return [_SCALES[group].words for group in dict.fromkeys(self.groups[near].tolist())]

    def class_slopes(self) -> Floats:
        """Return [coordinate, 2 x class]: the slopes of each class's log share and log rate, in turn.

        No data are involved, so differences give these to ten digits at almost no cost.
        """
        model = self._model
        rates, shares = model.class_values()
        slopes = np.zeros((len(self.point), *rates.shape, 2))
        for group, places in self._places.items():
            if group == "partition_rate":
                slopes[places, ..., 1] = 1
            elif group == "weights":
                weights, work = shares.sum(axis=1), (rates * shares).sum(axis=1)
                slopes[places, ..., 0] = (np.eye(len(weights)) - weights[:, None])[..., None]
                slopes[places, ..., 1] = (weights - work / work.sum())[:, None, None]
            for place in places if group in OF_SITE_RATES else ():
                # The share of invariable sites may be too small to be nudged down by the usual amount.
                nudge = min(_NUDGE, self.point[place] / 2) if group == "invariant" else _NUDGE
                nudged = (self.point[places] + sign * nudge * (places == place) for sign in (1, -1))
                values: Iterator[dict[str, Any]] = (
                    {group: Parameter.of(_SCALES[group].back(x))} for x in nudged
                )
                up, down = (model.class_values(replace(model.site_rates, **own)) for own in values)
                slopes[place, ..., 0] = (up[1] - down[1]) / (2 * nudge * shares)
                slopes[place, ..., 1] = (up[0] - down[0]) / (2 * nudge * np.maximum(rates, 1e-300))
        return slopes.reshape(len(self.point), 2 * rates.size)

    def matrix_slopes(self, component: int) -> MatrixSlopes:
        """Return those of the matrix of one of the model's components."""
        matrix = self._model.components[component].matrix
        keys = {name: _key(self._model, name, component) for name in OF_MATRIX}
        own = {name: self._places[key] for name, key in keys.items() if key in self._places}
        places = np.concatenate([np.arange(0), *own.values()])
        nudges = _NUDGE * (places[:, None] == np.arange(len(self.point)))
        points = self.point + np.concatenate([nudges, -nudges])
        rates, frequencies = (
            _SCALES[name].back(points[:, own[name]])
            if name in own
            else np.repeat(getattr(matrix, name).array[None], len(points), axis=0)
            for name in OF_MATRIX
        )
        q, root = matrix.family.generators(rates, frequencies)
        return MatrixSlopes(
            places, *((both[: len(places)] - both[len(places) :]) / (2 * _NUDGE) for both in (q, root))
        )


def count_parameters(model: Model) -> int:
    """Count what is estimated from the data, counted frequencies included."""
    counted = sum(
        {"counted": len(own.matrix.frequencies.values) - 1, "F1X4": 3, "F3X4": 9}.get(
            own.matrix.frequency_source, 0
        )
        for own in model.components
    )
    # The weights have a coordinate each, but sum to 1.
    return len(Coordinates(model).start) - ("weights" in free_parameters(model)) + counted
