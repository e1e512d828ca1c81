"""The likelihood of batches of trees: the Python face of the kernel."""

import math
from typing import Any

import numpy as np

from phylo_core.arrays import Codes, Floats, Ints
from phylo_core.data.alphabet import Alphabet
from phylo_core.likelihood import kernel
from phylo_core.models import Model
from phylo_core.partitions import Dataset
from phylo_core.scoring import VERY_TIGHT, Tolerance
from phylo_core.trees.batch import ScoredTrees, TreeBatch

LONGEST = 10.0


def shortest_length(sites: float) -> float:
    """Return the least branch length: 1e-6, or less where that would be a tenth of a substitution."""
    return min(1e-6, 0.1 / sites) if sites > 1e5 else 1e-6


class Likelihood:
    """The data under their partitions' models. It never changes, so threads may share it."""

    def __init__(self, data: Dataset, *, clock: bool = False, path: str = "") -> None:
        self.data, self.clock = data, clock
        self.shortest = shortest_length(data.sites)
        self.places = not any(m.variable_only or m.family.rooted for m in data.models) and not clock
        """Whether `place` applies. It needs a reversible model with free branch lengths."""
        module = kernel.load(path or kernel.chosen_path())
        renumbered, indicators = chain_codes(data.patterns[0].alphabet, data.models[0])
        self._engine = module.Engine(
            np.ascontiguousarray(renumbered[np.hstack([patterns.codes for patterns in data.patterns])]),
            data.weights,
            indicators,
            list(data.bounds),
            [_process(module, model) for model in data.models],
            self.shortest,
            LONGEST,
            min(1 / data.sites, 0.01),
        )

    def fit(
        self,
        batch: TreeBatch,
        tolerance: Tolerance = VERY_TIGHT,
        *,
        floor: float | Floats = -math.inf,
        held: Ints | None = None,
    ) -> ScoredTrees:
        """Fit the branch lengths, starting from the batch's. That above `held[tree]` stays as it is."""
        lengths, results = np.array(batch.lengths, order="C"), np.empty((len(batch), 3))
        held = np.full(len(batch), -1, np.int32) if held is None else held.astype(np.int32)
        fit = self._engine.fit_heights if self.clock else self._engine.fit_lengths
        floors = np.full(len(batch), floor, float)
        fit(batch.parents, lengths, held, tolerance.gain, tolerance.exact, tolerance.passes, floors, results)
        scores = results[:, 0].copy() if tolerance.exact else results[:, 0] + results[:, 1]
        return ScoredTrees(TreeBatch(batch.parents, lengths), scores)

    def place(
        self, bases: TreeBatch, subtrees: Ints, targets: Ints, tolerance: Tolerance, floor: float = -math.inf
    ) -> tuple[Floats, Floats]:
        """Score each base tree's detached subtree on each of `targets[base]`, fitting three lengths only.

        Returns `scores[base, target]`, and `lengths[base, target]`: those below the attachment, above it,
        and to the subtree. A negative target is skipped.
        """
        scores, lengths = np.empty(targets.shape), np.empty((*targets.shape, 3))
        arrays = (np.ascontiguousarray(array, np.int32) for array in (subtrees, targets))
        self._engine.place(
            bases.parents, bases.lengths, *arrays, tolerance.passes, tolerance.gain, floor, scores, lengths
        )
        return scores, lengths

    def pattern_lnl(self, batch: TreeBatch) -> Floats:
        """Return the log-likelihoods [tree, pattern] at the batch's branch lengths."""
        out = np.empty((len(batch), len(self.data)))
        self._engine.pattern_lnl(batch.parents, batch.lengths, out)
        return out

    def lnl(self, batch: TreeBatch) -> Floats:
        """Return the log-likelihoods at the batch's branch lengths, with -inf for any that is not finite."""
        totals = (self.pattern_lnl(batch) * self.data.weights).sum(axis=1)
        return np.where(np.isfinite(totals), totals, -math.inf)

    def derivatives(self, batch: TreeBatch, *, exact: bool = True) -> tuple[Floats, Floats]:
        """Return the first and the second derivative [tree, node] by each branch's length."""
        out = np.zeros((*batch.parents.shape, 2))
        self._engine.derivatives(batch.parents, batch.lengths, exact, out)
        return out[..., 0], out[..., 1]


def chain_codes(alphabet: Alphabet, model: Model) -> tuple[Codes, Floats]:
    """Renumber the alphabet's codes for a chain that may have more states, and say what each allows."""
    allows, size = alphabet.indicators(), len(model.chain.q)
    states, first, codes = allows.shape[1], model.chain.first, np.arange(len(allows))
    wider = np.zeros((len(allows), size))
    wider[:, first : first + states] = allows
    wider[alphabet.missing] = 1
    renumbered = codes + np.where(codes < states, first, size - states)
    return renumbered.astype(np.uint8), np.vstack([np.eye(size), wider[states:]])


def _process(module: Any, model: Model) -> Any:
    chain = model.chain
    arrays = (chain.q, chain.root, chain.exponents, chain.powers, chain.basis, *model.rate_classes)
    return module.Process(*map(np.ascontiguousarray, arrays), chain.constant if model.variable_only else ())
