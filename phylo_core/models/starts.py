"""Other places to start a model's fit from, since a likelihood can have several maxima."""

from dataclasses import replace

import numpy as np

from phylo_core.models.model import Model, Parameter, gamma_rates
from phylo_core.models.parameters import LEAST_INVARIANT, Coordinates, free_parameters, with_values


def without_invariant_sites(model: Model) -> Model:
    """Return the special case of +I with +G or +R that has no invariable sites, or else the model."""
    if not (model.site_rates.invariant.free and model.site_rates.classes > 1):
        return model
    return replace(model, site_rates=replace(model.site_rates, invariant=Parameter()))


def released(model: Model, special_case: Model) -> Model:
    """Return the model at the point where it is its fitted special case."""
    if without_invariant_sites(model) == model:
        return special_case
    none = Parameter((LEAST_INVARIANT,), free=True)
    return replace(special_case, site_rates=replace(special_case.site_rates, invariant=none))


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
        return [model, with_values(model, {"invariant": np.array([0.45]), "shape": np.array([2.0])})]
    return []
