"""The slope of the likelihood by every branch length and every free parameter, from one pass over the data.

The kernel gives the slopes by what it works with: transition probabilities, root frequencies, and each
class's rate and share. The chain rule takes them to the model's coordinates. Everything here is a sum over
patterns, so spans of patterns can be done apart and added.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.data.patterns import Patterns
from phylo_core.likelihood import kernel
from phylo_core.likelihood.layout import PATTERN_STEP, partition_engine
from phylo_core.models import Model
from phylo_core.models.parameters import Coordinates
from phylo_core.trees.batch import TreeBatch

_SPAN_WORK = 4e6
"""Taxa x patterns x classes in a span of DNA: a few milliseconds, beside which its overhead is small."""


@dataclass(frozen=True, eq=False)
class Gradient:
    """The variables are the branch lengths, in the order of their nodes, then the coordinates."""

    lnl: float
    slope: Floats
    curvature: Floats
    """Minus the second derivative by each length. It and what follows are empty unless asked for."""
    products: Floats
    """The products of each site's slopes, summed. For a very large tree, only each with itself."""
    expected: Floats
    """The information on the matrices' coordinates, were every substitution seen (Dempster et al. 1977)."""


def add_gradients(parts: Sequence[Gradient]) -> Gradient:
    """Add in the order given, on which the last bits depend."""
    if len(parts) == 1:
        return parts[0]
    sums: list[Any] = [sum(getattr(part, field.name) for part in parts) for field in fields(Gradient)]
    return Gradient(*sums)


def pattern_spans(patterns: Patterns, model: Model) -> list[range]:
    """Cut a partition into spans that workers can share. They depend on the data and the model alone."""
    if model.site_rates.correlated:
        return [range(len(patterns))]
    classes = model.class_values()[0].size
    work = len(patterns.taxa) * max(len(model.chain.q) / 4, 1) ** 2 * classes
    size = PATTERN_STEP * int(np.clip(_SPAN_WORK / work / PATTERN_STEP, 4, 64))
    return [range(first, min(first + size, len(patterns))) for first in range(0, len(patterns), size)]


def kernel_gradient(
    patterns: Patterns, model: Model, tree: TreeBatch, span: range, information: bool
) -> Gradient:
    """Return the gradient of one tree over a span of the patterns, whose sites are taken as independent."""
    module, coordinates = kernel.load(kernel.chosen_path()), Coordinates(model)
    engine = partition_engine(module, patterns, model, span)
    nodes, lnl, slope, curvature, squares, triangle, transitions = engine.model_derivatives(
        tree.parents, tree.lengths, coordinates.moves_matrices
    )
    count, order = len(nodes), np.argsort(nodes)
    by_class = coordinates.class_slopes()
    own, expected = by_class @ slope[count:], np.zeros((len(by_class),) * 2)
    if len(transitions) and np.isfinite(lnl):
        own, expected = _with_matrix_slopes(own, coordinates, model, tree.lengths[0, nodes], transitions)
    slopes, none = np.concatenate([slope[order], own]), np.empty(0)
    if not information:
        return Gradient(lnl, slopes, none, none, none)
    products = _products(squares, triangle, order, by_class)
    return Gradient(lnl, slopes, curvature[order], products, expected)


def _products(squares: Floats, triangle: Floats, order: Ints, by_class: Floats) -> Floats:
    count = len(order)
    if len(triangle) < len(squares) - 1:
        return np.concatenate([squares[order], by_class**2 @ squares[count:]])
    lower = np.zeros((len(squares), len(squares)))
    lower[np.tri(len(squares), k=-1, dtype=bool)] = triangle
    whole = lower + lower.T + np.diag(squares)
    rows = np.vstack([whole[order], by_class @ whole[count:]])
    return np.hstack([rows[:, order], rows[:, count:] @ by_class.T])


def _with_matrix_slopes(
    slope: Floats, coordinates: Coordinates, model: Model, lengths: Floats, transitions: Floats
) -> tuple[Floats, Floats]:
    slope, expected, states = slope.copy(), np.zeros((len(slope), len(slope))), len(model.chain.q)
    room = -(-states // 4) * 4  # the kernel pads the states
    for k, (chain, rates, _) in enumerate(model.processes):
        end = len(lengths) * len(rates) * room**2
        by_p, by_root, transitions = (
            transitions[:end],
            transitions[end : end + states],
            transitions[end + room :],
        )
        places, q_slopes, root_slopes = coordinates.matrix_slopes(k)
        if not len(places):
            continue
        by_q = chain.slope_by_generator(
            np.outer(lengths, rates).ravel(), by_p.reshape(-1, room, room)[:, :states, :states]
        )
        q_slopes = q_slopes.reshape(len(places), -1)
        slope[places] += q_slopes @ by_q.ravel() + root_slopes @ by_root
        # A rate times the slope by it is the expected number of such substitutions.
        per_rate = np.where(chain.q > 0, np.maximum(by_q, 0) / np.maximum(chain.q, 1e-300), 0).ravel()
        expected[places[:, None], places] += (q_slopes * per_rate) @ q_slopes.T + (
            root_slopes * by_root / chain.root
        ) @ root_slopes.T
    return slope, expected
