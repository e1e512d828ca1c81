"""The likelihood where each branch has its own base frequencies (Yang & Roberts 1995).

The kernel has one matrix for all branches, so the pruning is done here, with NumPy.
"""

from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.data.patterns import Patterns
from phylo_core.likelihood.gradients import Gradient
from phylo_core.likelihood.transitions import branch_transitions
from phylo_core.models.model import Model
from phylo_core.models.parameters import Coordinates
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import ROOT

_NUDGE = 1e-5
_PATTERNS_AT_ONCE = 2048


def composition_pattern_lnl(patterns: Patterns, model: Model, tree: TreeBatch) -> Floats:
    moves, starts = _moves(model, tree), range(0, len(patterns), _PATTERNS_AT_ONCE)
    return np.concatenate(
        [_prune(patterns, slice(at, at + _PATTERNS_AT_ONCE), model, tree, moves).lnl for at in starts]
    )


def composition_gradient(
    patterns: Patterns, model: Model, tree: TreeBatch, span: range, information: bool
) -> Gradient:
    own, moves, coordinates = slice(span.start, span.stop), _moves(model, tree), Coordinates(model)
    pruned, weights, shares = (
        _prune(patterns, own, model, tree, moves),
        patterns.weights[own],
        model.rate_classes[1],
    )

    def by_node(changes: Floats, nodes: Ints) -> Floats:
        """Return [node, pattern]: what these changes of P add to each log-likelihood."""
        return np.asarray(((pruned.above[nodes] @ changes[nodes]) * pruned.below[nodes]).sum(axis=(1, 3)))

    branches, used = np.flatnonzero(tree.parents[0] >= 0), tree.parents[0] >= ROOT
    longer, shorter = (
        _moves(model, tree.with_lengths(tree.lengths * (1 + sign * _NUDGE))) for sign in (1, -1)
    )
    scores = [by_node(longer - shorter, branches) / (2 * _NUDGE * tree.lengths[0, branches, None])]
    for place in range(len(coordinates.start)):
        up, down, distance = coordinates.nudged(place)
        changes = _moves(up, tree) - _moves(down, tree)
        score = by_node(changes, np.flatnonzero(used & changes.any(axis=(1, 2, 3)))).sum(axis=0)
        score += ((up.rate_classes[1] - down.rate_classes[1]) / shares) @ pruned.posterior
        scores.append(score[None] / distance)
    sites = np.vstack(scores)
    lnl, slope = float(weights @ pruned.lnl), sites @ weights
    if not information:
        return Gradient(lnl, slope, *np.empty((3, 0)))
    products = (sites * weights) @ sites.T
    return Gradient(
        lnl, slope, products.diagonal()[: len(branches)], products, np.zeros((len(coordinates.start),) * 2)
    )


@dataclass(frozen=True, eq=False)
class _Pruned:
    """`above @ P @ below`, summed over the classes, is 1 for every node and pattern."""

    lnl: Floats
    posterior: Floats
    """[class, pattern]"""
    above: Floats
    below: Floats
    """[node, class, pattern, state]"""


def _moves(model: Model, tree: TreeBatch) -> Floats:
    return branch_transitions(model, tree.parents[0], np.nan_to_num(tree.lengths[0]), model.rate_classes[0])


def _prune(patterns: Patterns, own: slice, model: Model, tree: TreeBatch, moves: Floats) -> _Pruned:
    parents, tips = tree.parents[0], patterns.alphabet.indicators()[patterns.codes[:, own]]
    order = np.flatnonzero(parents == ROOT).tolist()
    for node in order:
        order += np.flatnonzero(parents == node).tolist()
    below, lnl = np.ones((*moves.shape[:2], *tips.shape[1:])), np.zeros(tips.shape[1])
    below[: len(tips)], messages = tips[:, None], {}
    for node in reversed(order):
        scale = np.maximum(below[node].max(axis=(0, 2)), 1e-300)
        below[node] /= scale[:, None]
        messages[node] = below[node] @ moves[node].mT
        lnl += np.log(scale)
        if parents[node] != ROOT:
            below[parents[node]] *= messages[node]
    classes = model.rate_classes[1][:, None] * messages[order[0]][..., 0]
    total, above = np.maximum(classes.sum(axis=0), 1e-300), np.zeros(below.shape)
    above[order[0], ..., 0] = model.rate_classes[1][:, None] / total
    for node in order[1:]:
        parent = parents[node]
        above[node] = (above[parent] @ moves[parent]) * below[parent] / np.maximum(messages[node], 1e-300)
    return _Pruned(lnl + np.log(total), classes / total, above, below)
