"""The states of a tree's interior nodes: their marginal probabilities, and the most likely assignment."""

from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.likelihood.layout import chain_codes
from phylo_core.models import Model
from phylo_core.partitions import Dataset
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


def reconstruct(data: Dataset, tree: Tree) -> Ancestry:
    """Reconstruct at the tree's branch lengths, with each site's rate class summed out."""
    blocks = []
    for patterns, model in zip(data.patterns, data.models, strict=True):
        chain, (renumbered, allows) = _Chain(tree, model), chain_codes(patterns.alphabet, model)
        size = max(_BLOCK_CELLS // chain.transitions[..., 0].size, 1)
        for start in range(0, len(patterns), size):
            tips = allows[renumbered[patterns.codes[:, start : start + size]]]
            marginal, lnl = chain.marginal(tips)
            joint, score, proven = chain.joint(tips)
            blocks.append((marginal, joint, np.exp(np.minimum(score - lnl, 0)), proven, lnl))
    marginals, joints, *others = zip(*blocks, strict=True)
    return Ancestry(np.hstack(marginals), np.hstack(joints), *map(np.concatenate, others))


class _Chain:
    """A model on a tree. Partial results are logarithms [node, class, pattern, state]."""

    def __init__(self, tree: Tree, model: Model) -> None:
        rates, shares = model.rate_classes
        self.tips, self.root, self.parents = len(tree.taxa), tree.root, tree.parents.tolist()
        self.transitions = model.chain.transition(np.nan_to_num(tree.lengths)[:, None] * rates)
        # The root hangs from a parent whose state has no effect.
        self.transitions[self.root] = shares[:, None, None] * model.chain.root
        self.log_transitions = _log(self.transitions)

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
            for state in range(below.shape[3]):
                best[node, :, :, state] = (self.log_transitions[node, :, state, None] + below[node]).max(
                    axis=2
                )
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
