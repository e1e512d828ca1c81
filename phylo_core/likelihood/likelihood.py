"""The likelihood of batches of trees: the Python face of the kernel."""

import math
import threading
from typing import Any

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.data.patterns import Patterns
from phylo_core.likelihood import kernel
from phylo_core.likelihood.layout import kernel_partition, kernel_patterns, length_bounds, partition_engine
from phylo_core.models import Model, Models
from phylo_core.partitions import Dataset
from phylo_core.scoring import NO_CUTOFF, VERY_TIGHT, Cutoff, Leads, Placements, Tolerance
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from phylo_core.trees.lineages import Lineages


def can_place(models: Models, *, clock: bool) -> bool:
    """Say whether `Likelihood.place` applies. It needs reversible models with free branch lengths."""
    return not clock and not any(model.variable_only or model.rooted or model.own_lengths for model in models)


def partition_lnl(patterns: Patterns, model: Model, tree: TreeBatch, only: int | None = None) -> Floats:
    """Return each pattern's log-likelihood on one tree, or the part of it that `only` one component gives."""
    module, out = kernel.load(kernel.chosen_path()), np.empty((1, len(patterns)))
    order = kernel_patterns(module, patterns, model).order
    partition_engine(module, patterns, model, only=only).pattern_lnl(tree.parents, tree.lengths, order, out)
    return np.asarray(out[0])


class Likelihood:
    """The data under their partitions' models. Its results never change, so threads may share it.

    With `lineages`, the tips of its trees are those. A clade among them is pruned once, at its fixed lengths.
    """

    def __init__(
        self, data: Dataset, *, clock: bool = False, lineages: Lineages | None = None, path: str = ""
    ) -> None:
        self.data, self.clock = data, clock
        self.places = can_place(data.models, clock=clock)
        module = self._module = kernel.load(path or kernel.chosen_path())
        own = list(zip(data.patterns, data.models, strict=True))
        tips = [module.Lineage(taxon, [], []) for taxon in range(len(data.taxa))]
        if lineages:
            clades = zip(lineages.single_taxa, lineages.clades.parents, lineages.clades.lengths, strict=True)
            tips = [
                module.Lineage(taxon, parents.tolist(), lengths.tolist())
                for taxon, parents, lengths in clades
            ]
        partitions = [kernel_partition(module, patterns, model) for patterns, model in own]
        self._engine = module.Engine(partitions, tips, length_bounds(module, data.sites))
        orders = (kernel_patterns(module, patterns, model).order for patterns, model in own)
        self._places = np.concatenate(
            [first + order for first, order in zip(data.bounds, orders, strict=False)]
        )
        self._rivals: tuple[bytes, Any] = (b"", None)
        self._lock = threading.Lock()

    def fit(
        self,
        batch: TreeBatch,
        tolerance: Tolerance = VERY_TIGHT,
        *,
        floor: float | Floats = -math.inf,
        held: Ints | None = None,
    ) -> ScoredTrees:
        """Fit the branch lengths, starting from the batch's. That above `held[tree]` stays as it is."""
        return self.fit_against(batch, tolerance, Cutoff(floor), held)[0]

    def fit_against(
        self, batch: TreeBatch, tolerance: Tolerance, cutoff: Cutoff, held: Ints | None = None
    ) -> tuple[ScoredTrees, Leads]:
        """Fit the branch lengths, and say how far each tree trails the cutoff's rivals."""
        lengths, results = np.array(batch.lengths, order="C"), np.empty((len(batch), 5))
        held = np.full(len(batch), -1, np.int32) if held is None else held.astype(np.int32)
        fit = self._engine.fit_heights if self.clock else self._engine.fit_lengths
        stops = (tolerance.gain, tolerance.exact, tolerance.passes, np.full(len(batch), cutoff.floor, float))
        fit(
            batch.parents,
            lengths,
            held,
            *stops,
            self._scored(cutoff.rivals),
            cutoff.z,
            cutoff.margin,
            results,
        )
        lnl, gains, _, deltas, errors = results.T.copy()
        scores = lnl if tolerance.exact else lnl + gains
        return ScoredTrees(TreeBatch(batch.parents, lengths), scores), Leads(deltas, errors)

    def place(
        self,
        bases: TreeBatch,
        subtrees: Ints,
        targets: Ints,
        tolerance: Tolerance,
        cutoff: Cutoff = NO_CUTOFF,
    ) -> Placements:
        """Score each base tree's detached subtree on each of `targets[base]`, fitting three lengths only.

        A negative target is skipped.
        """
        results, lengths = np.empty((2, *targets.shape, 3))
        nodes = (np.ascontiguousarray(array, np.int32) for array in (subtrees, targets))
        rivals = (self._scored(cutoff.rivals), cutoff.z, cutoff.margin, cutoff.behind_best)
        stops = (tolerance.passes, tolerance.gain, cutoff.floor)
        self._engine.place(bases.parents, bases.lengths, *nodes, *stops, *rivals, results, lengths)
        scores, deltas, errors = results.reshape(-1, 3).T.copy()
        return Placements(scores, Leads(deltas, errors), lengths.reshape(-1, 3))

    def pattern_lnl(self, batch: TreeBatch) -> Floats:
        """Return the log-likelihoods [tree, pattern] at the batch's branch lengths."""
        out = np.empty((len(batch), len(self.data)))
        self._engine.pattern_lnl(batch.parents, batch.lengths, self._places, out)
        return out

    def lnl(self, batch: TreeBatch) -> Floats:
        """Return the log-likelihoods at the batch's branch lengths, with -inf for any that is not finite."""
        totals = (self.pattern_lnl(batch) * self.data.weights).sum(axis=1)
        return np.where(np.isfinite(totals), totals, -math.inf)

    def derivatives(
        self, batch: TreeBatch, *, exact: bool = True, second: bool = True
    ) -> tuple[Floats, Floats]:
        """Return the first and the second derivative [tree, node] by each branch's length."""
        out = np.zeros((*batch.parents.shape, 2))
        self._engine.derivatives(batch.parents, batch.lengths, exact, second, out)
        return out[..., 0], out[..., 1]

    def _scored(self, rivals: TreeBatch | None) -> Any:
        """Return the rivals' site values. A phase's batches share their rivals, so the last are kept."""
        if not rivals:
            return None
        key = rivals.parents.tobytes() + rivals.lengths.tobytes()
        with self._lock:
            if self._rivals[0] != key:
                self._rivals = key, self._module.Rivals(self._engine, rivals.parents, rivals.lengths)
            return self._rivals[1]
