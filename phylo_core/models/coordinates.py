"""A model's free parameters as coordinates in a box, which is how an optimiser wants them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.models.model import Model, gamma_rates


@dataclass(frozen=True)
class _Scale:
    words: str
    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    low: float
    high: float


def _log(values: Floats) -> Floats:
    return np.log(np.maximum(values, 1e-300))


def _log_ratios(values: Floats) -> Floats:
    ratios: Floats = _log(values[:-1]) - _log(values[-1:])
    return ratios


def _shares(ratios: Floats) -> Floats:
    values = np.exp(np.append(ratios, 0))
    shares: Floats = values / values.sum()
    return shares


def _from_mixture(values: Floats) -> Floats:
    return np.concatenate([_log_ratios(values[::2]), _log_ratios(values[1::2])])


def _to_mixture(ratios: Floats) -> Floats:
    weights, rates = map(_shares, np.split(ratios, 2))
    return np.column_stack([weights, rates / (weights @ rates)]).ravel()


_SCALES = {
    "rates": _Scale("A substitution rate", _log, np.exp, np.log(1e-5), np.log(1e5)),
    "frequencies": _Scale("A state frequency", _log_ratios, _shares, -12, 12),
    "invariant": _Scale(
        "The share of invariable sites", lambda p: -np.log1p(-p), lambda x: -np.expm1(-x), 0, 7
    ),
    "shape": _Scale("The gamma shape", _log, np.exp, np.log(0.02), np.log(1e4)),
    "mixture": _Scale("A rate class's weight or rate", _from_mixture, _to_mixture, -14, 14),
    "speed": _Scale("The relative rate", _log, np.exp, np.log(1e-4), np.log(1e3)),
}


class Coordinates:
    """Those of one model: `start`, between `low` and `high`."""

    def __init__(self, model: Model) -> None:
        self._model = model
        parts = {
            g: scale.forward(np.array(getattr(model, g))) for g, scale in _SCALES.items() if g in model.free
        }
        self.groups = np.array([group for group, part in parts.items() for _ in part], str)
        self._places = {group: np.flatnonzero(self.groups == group) for group in parts}
        self.low = np.array([_SCALES[group].low for group in self.groups], float)
        self.high = np.array([_SCALES[group].high for group in self.groups], float)
        self.start = np.clip(np.concatenate([np.empty(0), *parts.values()]), self.low, self.high)

    def model(self, point: Floats) -> Model:
        values: dict[str, Any] = {
            g: tuple(_SCALES[g].back(point[own]).tolist()) for g, own in self._places.items()
        }
        return replace(self._model, **values)

    def at_bounds(self) -> list[str]:
        """Name the groups that have a value at, or all but at, the end of its range."""
        room = np.where(self.groups == "invariant", 1e-6, 0.05)
        near = (self.start < self.low + room) | (self.start > self.high - room)
        return [_SCALES[group].words for group in dict.fromkeys(self.groups[near].tolist())]


def count_parameters(model: Model) -> int:
    """Count what is estimated from the data, counted frequencies included."""
    return len(Coordinates(model).start) + (len(model.frequencies) - 1) * (model.frequency_kind == "F")


def drawn_in(model: Model) -> list[Model]:
    """Return the model with its extreme values moderated, if it has any.

    On a scale of logarithms the slope vanishes towards the ends, so a value that one tree drove there would
    not come back for another.
    """
    own = Coordinates(model)
    point = np.where(own.groups == "invariant", own.start, np.clip(own.start, -3, 5))
    point = np.where(own.groups == "shape", np.minimum(point, 2.5), point)
    return [own.model(point)] if (np.abs(point - own.start) > 0.5).any() else []


def other_starts(model: Model) -> list[Model]:
    """Return two more places to start from, for the rate models that often have several maxima."""
    if "mixture" in model.free:
        weights = np.full(model.classes, 1 / model.classes)
        tapering = 0.4 ** np.arange(model.classes)
        wide = np.column_stack([weights, gamma_rates(0.25, model.classes) + 1e-3])
        skewed = np.column_stack([tapering / tapering.sum(), 4.0 ** np.arange(model.classes)])
        return [model.with_values("mixture", start.ravel()) for start in (wide, skewed)]
    if {"invariant", "shape"} <= model.free:
        starts = ((0.0, 0.3), (0.45, 2.0))
        return [
            model.with_values("invariant", np.array([p])).with_values("shape", np.array([a]))
            for p, a in starts
        ]
    return []
