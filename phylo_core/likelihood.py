"""The likelihood of batches of trees: the Python face of the kernel."""

import math
from typing import Any

import numpy as np

from phylo_core import kernel
from phylo_core.arrays import Codes, Floats, Ints
from phylo_core.models import Model, Models
from phylo_core.patterns import Patterns
from phylo_core.scoring import EXACT, Effort, Fitted, Forest

LONGEST = 10.0


def shortest_length(patterns: Patterns) -> float:
    """Return the least branch length: 1e-6, or less where that would be a tenth of a substitution."""
    return min(1e-6, 0.1 / patterns.sites) if patterns.sites > 1e5 else 1e-6


class Likelihood:
    """Patterns under a model for each partition. It never changes, so threads may share it."""

    def __init__(self, patterns: Patterns, models: Models, *, clock: bool = False, path: str = "") -> None:
        self.patterns, self.models, self.clock = patterns, models, clock
        self.shortest = shortest_length(patterns)
        self.places = not any(m.variable_only or m.family.rooted for m in models) and not clock
        """Whether `place` applies. It needs a reversible model with free branch lengths."""
        module = kernel.load(path or kernel.chosen_path())
        codes, indicators = chain_characters(patterns, models[0])
        self._engine = module.Engine(
            codes,
            patterns.weights,
            indicators,
            list(patterns.bounds),
            [_process(module, model) for model in models],
            self.shortest,
            LONGEST,
            min(1 / patterns.sites, 0.01),
        )

    def fit(self, forest: Forest, effort: Effort = EXACT, *, held: Ints | None = None) -> Fitted:
        """Fit the branch lengths, starting from the forest's. That above `held[tree]` stays as it is."""
        lengths, results = np.array(forest.lengths, order="C"), np.empty((len(forest), 3))
        held = np.full(len(forest), -1, np.int32) if held is None else held.astype(np.int32)
        fit = self._engine.fit_heights if self.clock else self._engine.fit_lengths
        floors = np.full(len(forest), effort.floor, float)
        fit(forest.parents, lengths, held, effort.tolerance, effort.exact, effort.passes, floors, results)
        return Fitted(Forest(forest.parents, lengths), results[:, 0], results[:, 1], results[:, 2])

    def place(self, hosts: Forest, guests: Ints, targets: Ints, effort: Effort) -> tuple[Floats, Floats]:
        """Score each host's guest on each of `targets[host]`, fitting only the three lengths at the joint.

        Returns `scores[host, target]`, and `joints[host, target]`: the lengths below the joint, above
        it, and to the guest. A negative target is skipped.
        """
        scores, joints = np.empty(targets.shape), np.empty((*targets.shape, 3))
        arrays = (np.ascontiguousarray(array, np.int32) for array in (guests, targets))
        self._engine.place(
            hosts.parents,
            hosts.lengths,
            *arrays,
            effort.passes,
            effort.tolerance,
            effort.floor,
            scores,
            joints,
        )
        return scores, joints

    def pattern_lnl(self, forest: Forest) -> Floats:
        """Return the log-likelihoods [tree, pattern] at the forest's branch lengths."""
        out = np.empty((len(forest), len(self.patterns)))
        self._engine.pattern_lnl(forest.parents, forest.lengths, out)
        return out

    def lnl(self, forest: Forest) -> Floats:
        """Return the log-likelihoods at the forest's branch lengths, with -inf for any that is not finite."""
        totals = (self.pattern_lnl(forest) * self.patterns.weights).sum(axis=1)
        return np.where(np.isfinite(totals), totals, -math.inf)

    def derivatives(self, forest: Forest, *, exact: bool = True) -> tuple[Floats, Floats]:
        """Return the first and the second derivative [tree, node] by each branch's length."""
        out = np.zeros((*forest.parents.shape, 2))
        self._engine.derivatives(forest.parents, forest.lengths, exact, out)
        return out[..., 0], out[..., 1]


def chain_characters(patterns: Patterns, model: Model) -> tuple[Codes, Floats]:
    """Return the codes and what each allows, for a chain that may have more states than the data."""
    allows, size = patterns.alphabet.indicators(), len(model.chain.q)
    states, first = allows.shape[1], model.chain.first
    if size == states:
        return patterns.codes, allows
    wider = np.zeros((len(allows), size))
    wider[:, first : first + states] = allows
    wider[patterns.alphabet.missing] = 1
    renumbered = np.arange(len(allows)) + np.where(np.arange(len(allows)) < states, first, size - states)
    return renumbered.astype(np.uint8)[patterns.codes], np.vstack([np.eye(size), wider[states:]])


def _process(module: Any, model: Model) -> Any:
    chain = model.chain
    arrays = (chain.q, chain.root, chain.exponents, chain.powers, chain.basis, *model.rate_classes)
    return module.Process(*map(np.ascontiguousarray, arrays), chain.constant if model.variable_only else ())
