"""A model's free parameters as coordinates in a box, which is how an optimiser wants them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.models.model import Model, Parameter, gamma_rates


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


def _from_free_rates(values: Floats) -> Floats:
    return np.concatenate([_log_ratios(values[::2]), _log_ratios(values[1::2])])


def _to_free_rates(ratios: Floats) -> Floats:
    weights, rates = map(_shares, np.split(ratios, 2))
    return np.column_stack([weights, rates / (weights @ rates)]).ravel()


_SCALES = {
    "rates": _Scale("A substitution rate", _log, np.exp, np.log(1e-5), np.log(1e5)),
    "frequencies": _Scale("A state frequency", _log_ratios, _shares, -12, 12),
    "invariant": _Scale(
        "The share of invariable sites", lambda p: -np.log1p(-p), lambda x: -np.expm1(-x), 0, 7
    ),
    "shape": _Scale("The gamma shape", _log, np.exp, np.log(0.02), np.log(1e4)),
    "free_rates": _Scale("A rate class's weight or rate", _from_free_rates, _to_free_rates, -14, 14),
    "partition_rate": _Scale("The relative rate", _log, np.exp, np.log(1e-4), np.log(1e3)),
}


def free_parameters(model: Model) -> dict[str, Parameter]:
    """Return the parameters that are to be fitted, by name."""
    owners = {"rates": model.matrix, "frequencies": model.matrix, "partition_rate": model}
    found = {name: getattr(owners.get(name, model.site_rates), name) for name in _SCALES}
    return {name: parameter for name, parameter in found.items() if parameter.free}


def with_values(model: Model, values: Mapping[str, Floats]) -> Model:
    """Return the model with new values for some of its free parameters."""

    def changes(*names: str) -> dict[str, Any]:
        return {name: Parameter.of(values[name], free=True) for name in names if name in values}

    component = replace(model.components[0], matrix=replace(model.matrix, **changes("rates", "frequencies")))
    site_rates = replace(model.site_rates, **changes("invariant", "shape", "free_rates"))
    return replace(model, components=(component,), site_rates=site_rates, **changes("partition_rate"))


class Coordinates:
    """Those of one model: `start`, between `low` and `high`."""

    def __init__(self, model: Model) -> None:
        self._model = model
        parts = {name: _SCALES[name].forward(own.array) for name, own in free_parameters(model).items()}
        self.groups = np.array([group for group, part in parts.items() for _ in part], str)
        self._places = {group: np.flatnonzero(self.groups == group) for group in parts}
        self.low = np.array([_SCALES[group].low for group in self.groups], float)
        self.high = np.array([_SCALES[group].high for group in self.groups], float)
        self.start = np.clip(np.concatenate([np.empty(0), *parts.values()]), self.low, self.high)

    def model(self, point: Floats) -> Model:
        return with_values(self._model, {g: _SCALES[g].back(point[own]) for g, own in self._places.items()})

    def at_bounds(self) -> list[str]:
        """Name the groups that have a value at, or all but at, the end of its range."""
        room = np.where(self.groups == "invariant", 1e-6, 0.05)
        near = (self.start < self.low + room) | (self.start > self.high - room)
        return [_SCALES[group].words for group in dict.fromkeys(self.groups[near].tolist())]


def count_parameters(model: Model) -> int:
    """Count what is estimated from the data, counted frequencies included."""
    counted = len(model.matrix.frequencies.values) - 1 if model.matrix.frequency_source == "counted" else 0
    return len(Coordinates(model).start) + counted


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
    free, classes = free_parameters(model), model.site_rates.classes
    if "free_rates" in free:
        tapering = 0.4 ** np.arange(classes)
        wide = np.column_stack([np.full(classes, 1 / classes), gamma_rates(0.25, classes) + 1e-3])
        skewed = np.column_stack([tapering / tapering.sum(), 4.0 ** np.arange(classes)])
        return [with_values(model, {"free_rates": start.ravel()}) for start in (wide, skewed)]
    if "invariant" in free and "shape" in free:
        starts = ((0.0, 0.3), (0.45, 2.0))
        return [with_values(model, {"invariant": np.array([p]), "shape": np.array([a])}) for p, a in starts]
    return []
