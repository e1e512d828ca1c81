"""The states of a tree's interior nodes: their marginal probabilities, and the most likely assignment."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.data.patterns import Patterns
from phylo_core.likelihood.layout import chain_codes
from phylo_core.likelihood.transitions import branch_transitions, site_transitions
from phylo_core.models import Model
from phylo_core.trees.tree import Tree

_TINY = 1e-300
"""Stands for a probability of 0, so that every logarithm is finite."""
_BLOCK_CELLS = 1 << 22
_WIDTHS = (1, 8, 64, 512)


@dataclass(frozen=True, eq=False)
class Ancestry:
    """Node k is the tree's interior node `len(taxa) + k`. States are those of the models' chain."""

    marginal: Floats
    """[node, pattern, state]"""
    joint: Ints
    """[node, pattern]"""
    joint_probability: Floats
    """The probability of each pattern's whole assignment, given the data."""
    proven: Bools
    """Whether no other assignment can be more likely. It can fail only where rates vary over sites."""
    pattern_lnl: Floats
    """Without any correction for absent constant characters, which cancels from the probabilities."""


def reconstruct(patterns: Patterns, model: Model, tree: Tree) -> Ancestry:
    """Reconstruct one partition at the tree's branch lengths, with each site's class summed out."""
    blocks, (renumbered, allows) = [], chain_codes(patterns.alphabet, model)
    for own, transitions in _transitions(patterns, model, tree):
        chain, tips = _Chain(tree, transitions), allows[renumbered[patterns.codes[:, own]]]
        marginal, lnl = chain.marginal(tips)
        joint, score, proven = chain.joint(tips)
        blocks.append((marginal, joint, np.exp(np.minimum(score - lnl, 0)), proven, lnl))
    marginals, joints, *others = zip(*blocks, strict=True)
    return Ancestry(np.hstack(marginals), np.hstack(joints), *map(np.concatenate, others))


def _transitions(patterns: Patterns, model: Model, tree: Tree) -> Iterator[tuple[slice, Floats]]:
    """Yield blocks of patterns, and their P[node, class, from, to].

    The root hangs from a parent whose state has no effect, and its P includes each class's share.
    """
    lengths, (rates, shares) = np.nan_to_num(tree.lengths)[:, None], model.rate_classes
    if model.has_site_profiles and patterns.profiles is not None:
        for place, profile in enumerate(patterns.profiles):
            moves = site_transitions(model, profile, lengths * rates)
            moves[tree.root] = shares[:, None, None] * profile
            yield slice(place, place + 1), moves
        return
    if model.composition:
        moves = branch_transitions(model, tree.parents, lengths[:, 0], rates)
        moves[tree.root] *= shares[:, None, None]
    else:
        moves = np.hstack([own.chain.transition(lengths * own.rates) for own in model.processes])
        moves[tree.root] = np.vstack([own.shares[:, None, None] * own.chain.root for own in model.processes])
    size = max(_BLOCK_CELLS // moves[..., 0].size, 1)
    yield from ((slice(start, start + size), moves) for start in range(0, len(patterns), size))


class _Chain:
    """A model on a tree. Partial results are logarithms [node, class, pattern, state]."""

    def __init__(self, tree: Tree, transitions: Floats) -> None:
        self.tips, self.root, self.parents = len(tree.taxa), tree.root, tree.parents.tolist()
        self.transitions, self.log_transitions = transitions, _log(transitions)

    def marginal(self, tips: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities [interior node, pattern, state] and the patterns' log-likelihoods."""
        below = self._from_tips(tips)
        for node in range(self.tips, self.root):
            scaled, scale = _scaled(below[node])
            below[self.parents[node]] += _log(scaled @ self.transitions[node].swapaxes(1, 2)) + scale
        at_root = below[self.root] + self.log_transitions[self.root, :, :1]
        lnl = np.logaddexp.reduce(at_root, axis=(0, 2), initial=-np.inf)
        posterior = {self.root: np.exp(at_root - lnl[:, None])}
        for node in reversed(range(self.tips, self.root)):
            scaled, transitions = _scaled(below[node])[0], self.transitions[node]
            message = np.maximum(scaled @ transitions.swapaxes(1, 2), _TINY)
            posterior[node] = (posterior[self.parents[node]] / message) @ transitions * scaled
        return np.array([posterior[node].sum(axis=0) for node in sorted(posterior)]), lnl

    def joint(self, tips: Floats) -> tuple[Ints, Floats, Bools]:
        """Return the best states [interior node, pattern], their log-likelihood, and whether it is proven.

        Within one rate class the best assignment follows from a pass of maxima. Their sum over classes
        bounds every completion of a partial assignment, and guides a search that widens until it is proven.
        """
        below, count = self._from_tips(tips), tips.shape[1]
        best = np.zeros(below.shape)
        for node in range(self.tips, self.root + 1):
            best[node] = (self.log_transitions[node, :, None] + below[node, :, :, None]).max(axis=3)
            if node != self.root:
                below[self.parents[node]] += best[node]
        states = np.zeros((self.root + 1 - self.tips, count), np.int64)
        scores, proven = np.full(count, -np.inf), np.zeros(count, bool)
        for width in _WIDTHS:
            unsure = np.flatnonzero(~proven)
            size = max(_BLOCK_CELLS // (width * (len(states) + below[0, :, 0].size)), 1)
            for start in range(0, len(unsure), size):
                own = unsure[start : start + size]
                found, score, dropped = self._beam(below[:, :, own], best[:, :, own], width)
                states[:, own] = np.where(score > scores[own], found, states[:, own])
                scores[own] = np.maximum(score, scores[own])
                proven[own] = dropped <= scores[own] + 1e-9
        return states, scores, proven

    def _beam(self, below: Floats, best: Floats, width: int) -> tuple[Ints, Floats, Floats]:
        """Assign nodes from the root down. Also return the highest bound of anything that was dropped."""
        _, classes, count, states = below.shape
        rows = np.arange(count)[:, None]
        assigned = np.zeros((count, 1, self.root + 1 - self.tips), np.uint8)
        bounds, dropped = best[self.root, :, :, :1], np.full(count, -np.inf)
        for node in reversed(range(self.tips, self.root + 1)):
            above = assigned[:, :, self.parents[node] - self.tips if node != self.root else -1]
            rest = bounds - best[node][:, rows, above]
            options = rest[..., None] + self.log_transitions[node][:, above] + below[node][:, :, None]
            options = options.reshape(classes, count, -1)
            totals = np.logaddexp.reduce(options, axis=0)
            order = np.argsort(-totals, axis=1, kind="stable")
            if order.shape[1] > width:
                dropped = np.maximum(dropped, totals[rows[:, 0], order[:, width]])
            kept = order[:, :width]
            bounds, assigned = options[:, rows, kept], assigned[rows, kept // states]
            assigned[:, :, node - self.tips] = kept % states
        return assigned[:, 0].T.astype(np.int64), np.logaddexp.reduce(bounds[:, :, 0], axis=0), dropped

    def _from_tips(self, tips: Floats) -> Floats:
        """Return what each node's own tips say. An ambiguous tip is summed over its states."""
        below = np.zeros((*self.transitions.shape[:2], *tips.shape[1:]))
        for tip, allowed in enumerate(tips):
            below[self.parents[tip]] += _log(allowed @ self.transitions[tip].swapaxes(1, 2))
        return below


def _log(values: Floats) -> Floats:
    return np.log(np.maximum(values, _TINY))


def _scaled(logs: Floats) -> tuple[Floats, Floats]:
    scale = logs.max(axis=-1, keepdims=True)
    return np.exp(logs - scale), scale
