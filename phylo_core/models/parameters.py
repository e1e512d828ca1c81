"""A model's free parameters as coordinates in a box, which is how an optimiser wants them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.models.model import Matrix, Model, Parameter, SiteRates

LEAST_INVARIANT = 1e-9
"""The share of invariable sites stays above zero in a fit, so that the class is there to have a slope."""
_NUDGE = 1e-5
_Owner = TypeVar("_Owner", Model, Matrix, SiteRates)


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


_SCALES = {
    "rates": _Scale("A substitution rate", _log, np.exp, np.log(1e-5), np.log(1e5)),
    "frequencies": _Scale("A state frequency", _log_ratios, _shares, -12, 12),
    "invariant": _Scale(
        "The share of invariable sites", lambda p: -np.log1p(-p), lambda x: -np.expm1(-x), LEAST_INVARIANT, 7
    ),
    "shape": _Scale("The gamma shape", _log, np.exp, np.log(0.02), np.log(1e4)),
    "free_rates": _Scale("A rate class's weight or rate", _from_free_rates, _to_free_rates, -14, 14),
    "partition_rate": _Scale("The relative rate", _log, np.exp, np.log(1e-4), np.log(1e3)),
}
_OF_MATRIX = ("rates", "frequencies")


class MatrixSlopes(NamedTuple):
    """How a matrix [coordinate, from, to] and its frequencies move with the coordinates at `places`."""

    places: Ints
    q: Floats
    root: Floats


def free_parameters(model: Model) -> dict[str, Parameter]:
    """Return the parameters that are to be fitted, by name."""
    owners = {"rates": model.matrix, "frequencies": model.matrix, "partition_rate": model}
    found = {name: getattr(owners.get(name, model.site_rates), name) for name in _SCALES}
    return {name: parameter for name, parameter in found.items() if parameter.free}


def with_values(model: Model, values: Mapping[str, Floats]) -> Model:
    """Return the model with new values for some of its free parameters."""

    def changed(owner: _Owner, *names: str) -> _Owner:
        own: dict[str, Any] = {
            name: Parameter(tuple(values[name].tolist()), free=True) for name in names if name in values
        }
        return replace(owner, **own) if own else owner

    component = replace(model.components[0], matrix=changed(model.matrix, *_OF_MATRIX))
    site_rates = changed(model.site_rates, "invariant", "shape", "free_rates")
    return replace(changed(model, "partition_rate"), components=(component,), site_rates=site_rates)


class Coordinates:
    """Those of one model: `start`, between `low` and `high`."""

    def __init__(self, model: Model) -> None:
        self._model = model
        parts = {name: _SCALES[name].forward(own.array) for name, own in free_parameters(model).items()}
        self.groups = np.array([group for group, part in parts.items() for _ in part], str)
        self._places = {group: np.flatnonzero(self.groups == group) for group in parts}
        self.low = np.array([_SCALES[group].low for group in self.groups], float)
        self.high = np.array([_SCALES[group].high for group in self.groups], float)
        self._own = np.concatenate([np.empty(0), *parts.values()])
        self.start = np.clip(self._own, self.low, self.high)

    @property
    def moves_matrices(self) -> bool:
        return any(name in self._places for name in _OF_MATRIX)

    def model(self, point: Floats) -> Model:
        return with_values(self._model, {g: _SCALES[g].back(point[own]) for g, own in self._places.items()})

    def at_bounds(self) -> list[str]:
        """Name the groups that have a value at, or all but at, the end of its range."""
        room = np.where(self.groups == "invariant", 1e-6, 0.05)
        near = (self.start < self.low + room) | (self.start > self.high - room)
        return [_SCALES[group].words for group in dict.fromkeys(self.groups[near].tolist())]

    def class_slopes(self) -> Floats:
        """Return [coordinate, 2 x class]: the slopes of each class's log share and log rate, in turn.

        No data are involved, so differences give these to ten digits at almost no cost.
        """
        rates, shares = self._model.class_values()
        slopes = np.zeros((len(self.start), len(rates), 2))
        for group, places in self._places.items():
            if group == "partition_rate":
                slopes[places, :, 1] = 1
            for place in () if group in (*_OF_MATRIX, "partition_rate") else places:
                # The share of invariable sites may be too small to be nudged down by the usual amount.
                nudge = min(_NUDGE, self._own[place] / 2) if group == "invariant" else _NUDGE
                nudged = (self._own[places] + sign * nudge * (places == place) for sign in (1, -1))
                up, down = (
                    with_values(self._model, {group: _SCALES[group].back(x)}).class_values() for x in nudged
                )
                slopes[place, :, 0] = (up[1] - down[1]) / (2 * nudge * shares)
                slopes[place, :, 1] = (up[0] - down[0]) / (2 * nudge * np.maximum(rates, 1e-300))
        return slopes.reshape(len(self.start), 2 * len(rates))

    def matrix_slopes(self, process: int) -> MatrixSlopes:
        """Return those of the matrix of one of the model's processes."""
        matrix = self._model.matrix
        own = {name: self._places[name] for name in _OF_MATRIX if name in self._places}
        places = np.concatenate([np.arange(0), *own.values()])
        nudges = _NUDGE * np.eye(len(self._own))[places]
        points = self._own + np.concatenate([nudges, -nudges])
        rates, frequencies = (
            _SCALES[name].back(points[:, own[name]])
            if name in own
            else np.tile(getattr(matrix, name).array, (len(points), 1))
            for name in _OF_MATRIX
        )
        q, root = matrix.family.generators(rates, frequencies / frequencies.sum(axis=1, keepdims=True))
        return MatrixSlopes(
            places, *((both[: len(places)] - both[len(places) :]) / (2 * _NUDGE) for both in (q, root))
        )


def count_parameters(model: Model) -> int:
    """Count what is estimated from the data, counted frequencies included."""
    counted = len(model.matrix.frequencies.values) - 1 if model.matrix.frequency_source == "counted" else 0
    return len(Coordinates(model).start) + counted
