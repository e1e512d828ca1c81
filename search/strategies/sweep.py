"""One pass over a whole space: every topology gets a cheap score, and those above a threshold a full fit.

The item is a block: all trees that share their first steps. Its trees start from their parent's fitted
lengths, and the parent from the block's ancestor, so a score depends on nothing outside its block.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.scoring import TIGHT, Cutoff, Scorer
from phylo_core.trees.batch import ScoredTrees, TreeBatch, scramble
from search.fitting.lengths import best_start
from search.problem import Problem
from search.space.spans import Spans
from search.space.topologies import Space
from search.strategies.insertion import take_step
from search.tasks import Task
from search.top_k import KeyedTrees, contenders, merge_top, top_rows
from search.workers import Criterion, WorkerData

BINS = 2048
SEGMENTS = 512
"""A sweep remembers its best dropped score in this many stretches, so a wider margin redoes only some."""
_CHUNK = 8192
"""Trees scored at once, which bounds the memory."""
_HEAVY = 50_000
"""Above this work per tree, a block is a single family, to keep batches short."""


def block_level(problem: Problem, space: Space) -> int:
    """Return how many steps the trees of a block share."""
    deep = space.count(len(space.steps) - 2) >= 64 and problem.work_per_tree < _HEAVY
    return len(space.steps) - (2 if deep and len(space.steps) > 2 else 1)


@dataclass(frozen=True, eq=False)
class Swept:
    """The keys of all trees are their ranks."""

    best: KeyedTrees
    nearest: KeyedTrees
    drawn: KeyedTrees
    """With `nearest`, the dropped trees that the audit will fit."""
    counts: Ints
    fitted: Ints
    dropped: Floats
    shortfall: float


@dataclass(frozen=True, eq=False)
class Sweep(Task[WorkerData, Spans, Swept]):
    name = "sweep"
    any_order = True
    criterion: Criterion
    space: Space
    level: int
    lengths: Floats
    restart_lengths: Floats
    keep: int
    audit: int
    seed: int
    restart_above: float
    """A tree that reaches this score is fitted from other starts too."""
    bins: tuple[float, float]
    """Where the histogram's first bin starts, and the width of each."""
    threshold: float = -math.inf
    side: tuple[int, bool] | None = None
    """A clade, and whether only the trees that have it count or only those that lack it."""

    @property
    def blocks(self) -> int:
        return self.space.count(self.level)

    @property
    def segment_size(self) -> int:
        return math.ceil(self.blocks / SEGMENTS)

    def over(self, problem: Problem, label: str, blocks: Spans) -> Swept:
        size = self.space.size // self.blocks

        def describe(block: Spans) -> str:
            first = block.array() * size
            tree = problem.newick(self.space.unrank(first).with_lengths(self.lengths))
            return f"the {size} topologies from rank {first[0]}, the first of which is {tree}"

        options = {"noun": "topologies", "total": len(blocks) * size, "describe": describe}
        return problem.run(label, self, blocks, best_trees=lambda swept: swept.best.trees, **options)

    def run(self, data: WorkerData, items: Spans) -> Swept:
        scorer, stride = data.scorer(self.criterion), max(_CHUNK * self.blocks // self.space.size, 1)
        total = self._sweep(scorer, items[:stride].array())
        for at in range(stride, len(items), stride):
            total = self.merge([total, self._sweep(scorer, items[at : at + stride].array())])
        return total

    def merge(self, results: Sequence[Swept]) -> Swept:
        return Swept(
            merge_top([result.best for result in results], self.keep),
            merge_top([result.nearest for result in results], self.audit - self.audit // 3),
            self._draw(KeyedTrees.join([result.drawn for result in results])),
            np.sum([result.counts for result in results], axis=0),
            np.sum([result.fitted for result in results], axis=0),
            np.max([result.dropped for result in results], axis=0),
            max(result.shortfall for result in results),
        )

    def _sweep(self, scorer: Scorer, blocks: Ints) -> Swept:
        space, threshold = self.space, self.threshold
        batch = space.unrank(blocks, self.level).with_lengths(self.lengths)
        for step in space.steps[self.level : -1]:
            batch = take_step(scorer, batch, step).trees(np.arange(len(batch) * len(step.targets)))
        options = take_step(
            scorer, batch, space.steps[-1], Cutoff(threshold if threshold < math.inf else -math.inf)
        )
        size = space.size // self.blocks
        ranks, cheap = (blocks[:, None] * size + np.arange(size)).ravel(), options.scores
        counted = self._on_side(ranks)
        # A tree whose cheap score failed is not dropped for that.
        passed = (cheap >= threshold) | ~np.isfinite(cheap)
        survivors, dropped = np.flatnonzero(passed & counted), np.flatnonzero(~passed & counted)
        known = np.isfinite(cheap[survivors])
        fitted = self._fit(scorer, options.trees(survivors), known)
        scores = cheap.copy()
        scores[survivors] = fitted.scores
        bins = np.clip((scores - self.bins[0]) / self.bins[1], 0, BINS - 1)
        segment = ranks // (size * self.segment_size)
        best_dropped = np.full(SEGMENTS, -np.inf)
        np.maximum.at(best_dropped, segment[dropped], cheap[dropped])
        nearest = dropped[contenders(cheap[dropped], self.audit)]
        drawn = dropped[contenders(self._merit(cheap[dropped], ranks[dropped]), self.audit)]
        return Swept(
            KeyedTrees.of(fitted, ranks[survivors]).top(self.keep),
            KeyedTrees.of(options.scored(nearest), ranks[nearest]).top(self.audit - self.audit // 3),
            self._draw(KeyedTrees.of(options.scored(drawn), ranks[drawn])),
            np.bincount(bins.astype(int), minlength=BINS),
            np.bincount(segment[survivors], minlength=SEGMENTS),
            best_dropped,
            float(np.max(fitted.scores[known] - cheap[survivors][known], initial=0.0)),
        )

    def _on_side(self, ranks: Ints) -> Bools:
        if self.side is None:
            return np.ones(len(ranks), bool)
        return np.asarray(self.space.have_clade(self.space.unrank(ranks), self.side[0]) == self.side[1])

    def _fit(self, scorer: Scorer, batch: TreeBatch, sound: Bools) -> ScoredTrees:
        fitted = scorer.fit(batch.with_lengths(np.where(sound[:, None], batch.lengths, self.lengths)), TIGHT)
        rows = np.flatnonzero(fitted.scores >= self.restart_above)
        starts = best_start(scorer, fitted.batch[rows], self.restart_lengths)
        again = scorer.fit(starts, TIGHT, floor=fitted.scores[rows])
        higher = again.scores > fitted.scores[rows]
        fitted.scores[rows[higher]] = again.scores[higher]
        fitted.batch.lengths[rows[higher]] = again.batch.lengths[higher]
        return fitted

    def _merit(self, cheap: Floats, ranks: Ints) -> Floats:
        """Order dropped trees for a seeded draw that favours those near the threshold."""
        noise = scramble(ranks ^ scramble(np.array([self.seed]))).view(np.uint64) / 2.0**64
        return -noise * (self.threshold - cheap if self.threshold < math.inf else 1.0)

    def _draw(self, table: KeyedTrees) -> KeyedTrees:
        return table[top_rows(self.audit // 3, self._merit(table.trees.scores, table.keys), table.keys)]
