"""One pass over a whole space, in which every topology gets a cheap score, or without the screen a fit.

The item is a block: all trees that share their first steps. Its trees start from their parent's fitted
lengths, and the parent from the block's ancestor, so a score depends on nothing outside its block.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.scoring import MEDIUM, Cutoff, Placements, Scorer
from phylo_core.trees.batch import ScoredTrees
from search.fitting.starts import Starts
from search.problem import MOST_REMEMBERED, Problem
from search.space.spans import Spans
from search.space.topologies import Space
from search.strategies.insertion import take_step
from search.strategies.reserve import Reserve
from search.tasks import Task
from search.top_k import KeyedTrees, contenders, merge_top
from search.workers import Criterion, WorkerData

BINS = 2048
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

    reserve: Reserve
    best: KeyedTrees
    """A few trees with their lengths, for a run that is stopped."""
    counts: Ints


@dataclass(frozen=True, eq=False)
class Sweep(Task[WorkerData, Spans, Swept]):
    name = "sweep-space"
    any_order = True
    criterion: Criterion
    space: Space
    level: int
    lengths: Floats
    cutoff: Cutoff
    limit: int
    """The most trees in the reserve."""
    bins: tuple[float, float] = (0.0, 1.0)
    """Where the histogram's first bin starts, and the width of each."""
    fit_all: bool = False
    starts: Starts | None = None
    """With `fit_all`, where the fits start if not from the cheap score's lengths."""

    @property
    def blocks(self) -> int:
        return self.space.count(self.level)

    def bin_counts(self, scores: Floats) -> Ints:
        bins = np.clip((scores - self.bins[0]) / self.bins[1], 0, BINS - 1)
        return np.bincount(bins.astype(int), minlength=BINS)

    def over(self, problem: Problem, label: str, blocks: Spans) -> Swept:
        size = self.space.size // self.blocks

        def describe(block: Spans) -> str:
            first = block.array() * size
            tree = problem.newick(self.space.unrank(first).with_lengths(self.lengths))
            return f"the {size} topologies from rank {first[0]}, the first of which is {tree}"

        options = {"noun": "topologies", "total": len(blocks) * size, "describe": describe}
        swept = problem.run(label, self, blocks, best_trees=lambda swept: swept.best.trees, **options)
        return replace(swept, reserve=swept.reserve.sorted())

    def run(self, data: WorkerData, items: Spans) -> Swept:
        scorer, stride = data.scorer(self.criterion), max(_CHUNK * self.blocks // self.space.size, 1)
        total = self._sweep(scorer, items[:stride].array())
        for at in range(stride, len(items), stride):
            total = self.merge([total, self._sweep(scorer, items[at : at + stride].array())])
        return total

    def merge(self, results: Sequence[Swept]) -> Swept:
        return Swept(
            Reserve.merge([result.reserve for result in results], self.limit),
            merge_top([result.best for result in results], MOST_REMEMBERED),
            np.sum([result.counts for result in results], axis=0),
        )

    def _sweep(self, scorer: Scorer, blocks: Ints) -> Swept:
        space, size = self.space, self.space.size // self.blocks
        batch = space.unrank(blocks, self.level).with_lengths(self.lengths)
        for step in space.steps[self.level : -1]:
            batch = take_step(scorer, batch, step).trees(np.arange(len(batch) * len(step.targets)))
        ranks = (blocks[:, None] * size + np.arange(size)).ravel()
        if self.fit_all:
            trees = take_step(scorer, batch, space.steps[-1], Cutoff(np.inf)).trees(np.arange(len(ranks)))
            trees = self.starts.best(scorer, trees) if self.starts else trees
            fitted, leads = scorer.fit_against(trees, MEDIUM, replace(self.cutoff, floor=-np.inf))
            scores = fitted.scores
        else:
            options = take_step(scorer, batch, space.steps[-1], self.cutoff)
            scores, leads = options.scores, options.placements.leads
        counted = space.on_side(space.unrank(ranks)) if space.side else np.ones(len(ranks), bool)
        reserve = Reserve.of(
            ranks, Placements(scores, leads, np.empty((len(ranks), 0))), counted, self.cutoff
        )
        rows = contenders(np.where(counted, scores, -np.inf), MOST_REMEMBERED)
        best: ScoredTrees = fitted[rows] if self.fit_all else options.scored(rows)
        return self.merge([Swept(reserve, KeyedTrees.of(best, ranks[rows]), self.bin_counts(scores))])
