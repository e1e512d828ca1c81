"""Other places to start a model's fit from, since a likelihood can have several maxima."""

from dataclasses import replace

import numpy as np

from phylo_core.models.model import Model, Parameter, gamma_rates
from phylo_core.models.parameters import LEAST_INVARIANT, Coordinates, free_parameters, with_values


def simpler(model: Model) -> Model:
    """Return a model whose fit is a good start for this one's, or else the model itself.

    It is a special case, so the whole can never end below it, or else one matrix in place of many profiles.
    """
    if model.beyond_kernel:
        return model.for_kernel()
    if model.mixture and model.mixture.of_profiles:
        mean = sum(own.weight * own.matrix.frequencies.array for own in model.components)
        return model.with_matrix(
            replace(model.matrix, frequencies=Parameter.of(np.asarray(mean)), frequency_source="given")
        )
    if model.site_rates.invariant.free and model.site_rates.classes > 1:
        return replace(model, site_rates=replace(model.site_rates, invariant=Parameter()))
    return model


def released(model: Model, fitted: Model) -> Model:
    """Return the model with the values that the fit of its simpler one found."""
    free = free_parameters(model)
    values = {key: own.array for key, own in free_parameters(fitted).items() if key in free}
    if "invariant" in free and "invariant" not in values:
        values["invariant"] = np.array([LEAST_INVARIANT])
    return with_values(model, values)


def drawn_in(model: Model) -> list[Model]:
    """Return the model with its extreme values moderated, if it has any.

    On a scale of logarithms the slope vanishes towards the ends, so a value that one tree drove there would
    not come back for another.
    """
    own = Coordinates(model)
    extreme_is_usual = np.isin(own.groups, ("invariant", "weights", "composition")) | (len(own.start) > 100)
    point = np.where(extreme_is_usual, own.start, np.clip(own.start, -3, 5))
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
