"""Transition probabilities for the models whose matrix differs between branches, or between sites."""

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.likelihood.layout import exchangeabilities
from phylo_core.models.chains import reversible_transitions
from phylo_core.models.model import Model
from phylo_core.trees.tree import ROOT


def branch_transitions(model: Model, parents: Ints, lengths: Floats, rates: Floats) -> Floats:
    """Return P[node, rate, from, to]. Every row of the root's holds its frequencies."""
    assert model.composition
    frequencies = model.composition.frequencies.array.reshape(-1, 4)[model.composition.sets(parents)]
    frequencies = frequencies / frequencies.sum(axis=1, keepdims=True)
    values = np.tile(model.matrix.rates.array, (len(parents), 1))
    exchange = model.family.rates(values, frequencies) / frequencies[:, None]
    moves = reversible_transitions(exchange[:, None], frequencies[:, None], np.outer(lengths, rates))
    moves[parents == ROOT] = frequencies[parents == ROOT]
    return moves


def site_transitions(model: Model, profiles: Floats, times: Floats) -> Floats:
    """Return P[..., from, to] for profiles and times whose leading axes broadcast."""
    return reversible_transitions(exchangeabilities(model), profiles, times)
