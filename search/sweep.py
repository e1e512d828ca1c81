"""One pass over a whole space: every topology gets a cheap score, and those above a threshold a full fit.

The unit is a block: all trees that share their first steps. Its trees start from their parent's fitted
lengths, and the parent from the block's ancestor, so a score depends on nothing outside its block.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.scoring import FULL, Forest, Scorer, scramble
from search.fitting import best_start
from search.insertion import take_step
from search.leaders import contenders, leaders, merge
from search.problem import Bench, Problem, Scored
from search.protocol import Batch, Message, Stopped
from search.space import Space, unpack_space

BINS = 2048
_SEGMENTS = 512
"""A sweep remembers its best dropped score in this many stretches, so a wider margin redoes only some."""
_CHUNK = 8192
"""Trees scored at once, which bounds the memory."""
_HEAVY = 50_000
"""Above this effort per tree, a block is a single family, to keep batches short."""


@dataclass(frozen=True, eq=False)
class Sweep:
    problem: Problem
    guide: Floats
    keep: int
    audit: int
    seed: int
    restart_above: float
    """A tree that reaches this score is fitted from other starts too."""
    bins: tuple[float, float] = (0.0, 1.0)
    """Where the histogram's first bin starts, and the width of each."""
    side: tuple[int, bool] | None = None
    """A clade, and whether only the trees that have it count or only those that lack it."""

    @property
    def level(self) -> int:
        """How many steps the trees of a block share."""
        space = self.problem.space
        deep = space.count(len(space.steps) - 2) >= 64 and self.problem.effort_per_tree < _HEAVY
        return len(space.steps) - (2 if deep and len(space.steps) > 2 else 1)

    @property
    def blocks(self) -> int:
        return self.problem.space.count(self.level)

    def params(self, threshold: float, segments: Ints | None = None) -> Message:
        own = {name: value for name, value in vars(self).items() if name != "problem"}
        own |= {"level": self.level, "starts": self.problem.guide}
        return own | {"space": self.problem.space.pack(), "threshold": threshold, "segments": segments}

    def run(self, label: str, threshold: float, segments: Ints | None = None) -> Message:
        """Sweep the whole space, or these segments of it."""
        problem, size = self.problem, self.problem.space.size // self.blocks
        units = self.blocks if segments is None else len(segments) * _segment_size(self.blocks)

        def describe(unit: int) -> str:
            first = int(_blocks(np.array([unit]), self.blocks, segments).sum()) * size
            tree = problem.newick(problem.space.unrank(np.array([first])).with_lengths(self.guide))
            return f"the {size} topologies from rank {first}, the first of which is {tree}"

        try:
            return problem.run(
                label,
                sweep_batch,
                units,
                self.params(threshold, segments),
                merge=merge_sweeps,
                unit_size=size,
                noun="topologies",
                best=lambda result: problem.show(self._with_earlier(result, 1)),
                describe=describe,
            )
        except Stopped as stop:
            if stop.partial is not None:
                problem.so_far = self._with_earlier(stop.partial, self.keep)
                problem.scored_so_far = max(problem.scored_so_far, min(stop.done * size, problem.space.size))
            raise

    def kept(self, result: Message, count: int | None = None) -> Scored:
        best = result["best"]
        forest = self.problem.space.unrank(best["key"][:count]).with_lengths(best["lengths"][:count])
        return Scored(forest, best["score"][:count])

    def _with_earlier(self, result: Message, count: int) -> Scored:
        earlier = self.problem.so_far
        return Scored.join([self.kept(result, count), *([earlier.best(count)] if earlier else [])])


def merge_sweeps(one: Message, other: Message) -> Message:
    merged = {name: merge(one[name], other[name]) for name in ("best", "nearest", "drawn")}
    merged |= {name: one[name] + other[name] for name in ("counts", "fitted")}
    return merged | {name: np.maximum(one[name], other[name]) for name in ("dropped", "shortfall")}


def sweep_batch(bench: Bench, batch: Batch) -> Message:
    params = batch.params
    scorer, space = bench.scorer(params["criterion"]), unpack_space(params["space"])
    total = space.count(params["level"])
    stride = max(_CHUNK * total // space.size, 1)
    chunks = (np.arange(at, min(at + stride, batch.stop)) for at in range(batch.start, batch.stop, stride))
    results = (_sweep(scorer, space, _blocks(units, total, params["segments"]), params) for units in chunks)
    return reduce(merge_sweeps, results)


def _segment_size(blocks: int) -> int:
    return math.ceil(blocks / _SEGMENTS)


def _blocks(units: Ints, total: int, segments: Ints | None) -> Ints:
    if segments is None:
        return units
    blocks = segments[units // _segment_size(total)] * _segment_size(total) + units % _segment_size(total)
    inside: Ints = blocks[blocks < total]
    return inside


def _sweep(scorer: Scorer, space: Space, blocks: Ints, params: Message) -> Message:
    level, threshold = params["level"], params["threshold"]
    forest = space.unrank(blocks, level).with_lengths(params["guide"])
    for step in space.steps[level:-1]:
        forest = take_step(scorer, forest, step).trees(np.arange(len(forest) * len(step.targets)))
    options = take_step(scorer, forest, space.steps[-1], threshold if threshold < math.inf else -math.inf)
    size = space.size // space.count(level)
    ranks, cheap = (blocks[:, None] * size + np.arange(size)).ravel(), options.scores
    counted = _on_side(space, ranks, params["side"])
    # A tree whose cheap score failed is not dropped for that.
    passed = (cheap >= threshold) | ~np.isfinite(cheap)
    survivors, dropped = np.flatnonzero(passed & counted), np.flatnonzero(~passed & counted)
    fitted = _fit(scorer, options.trees(survivors), np.isfinite(cheap[survivors]), params)

    scores = cheap.copy()
    scores[survivors] = fitted.scores
    bins = np.clip((scores - params["bins"][0]) / params["bins"][1], 0, BINS - 1)
    segment = ranks // (size * _segment_size(space.count(level)))
    best_dropped = np.full(_SEGMENTS, -np.inf)
    np.maximum.at(best_dropped, segment[dropped], cheap[dropped])
    known = np.isfinite(cheap[survivors])
    return {
        "best": leaders(params["keep"], fitted.scores, ranks[survivors], lengths=fitted.forest.lengths),
        "counts": np.bincount(bins.astype(int), minlength=BINS),
        "fitted": np.bincount(segment[survivors], minlength=_SEGMENTS),
        "dropped": best_dropped,
        "shortfall": np.max(fitted.scores[known] - cheap[survivors][known], initial=0.0),
    } | _audit_sample(options.trees, dropped, cheap, ranks, params)


def _on_side(space: Space, ranks: Ints, side: tuple[int, bool] | None) -> Bools:
    if side is None:
        return np.ones(len(ranks), bool)
    return np.asarray(space.have_clade(space.unrank(ranks), side[0]) == side[1])


def _fit(scorer: Scorer, forest: Forest, sound: Bools, params: Message) -> Scored:
    fitted = scorer.fit(forest.with_lengths(np.where(sound[:, None], forest.lengths, params["guide"])), FULL)
    rows = np.flatnonzero(fitted.scores >= params["restart_above"])
    starts = best_start(scorer, fitted.forest[rows], params["starts"])
    again = scorer.fit(starts, FULL.above(fitted.scores[rows]))
    higher = again.scores > fitted.scores[rows]
    fitted.scores[rows[higher]], fitted.forest.lengths[rows[higher]] = (
        again.scores[higher],
        again.forest.lengths[higher],
    )
    return Scored(fitted.forest, fitted.scores)


def _audit_sample(trees: Message, dropped: Ints, cheap: Floats, ranks: Ints, params: Message) -> Message:
    """Pick the dropped trees nearest the threshold, and a seeded draw that favours the near ones."""
    noise = scramble(ranks[dropped] ^ scramble(np.array([params["seed"]]))).view(np.uint64) / 2.0**64
    gaps = params["threshold"] - cheap[dropped] if params["threshold"] < math.inf else 1.0
    sample = {}
    for name, merit, limit in (
        ("nearest", cheap[dropped], params["audit"] - params["audit"] // 3),
        ("drawn", -gaps * noise, params["audit"] // 3),
    ):
        rows = contenders(merit, limit)
        places = dropped[rows]
        sample[name] = leaders(
            limit, merit[rows], ranks[places], cheap=cheap[places], lengths=trees(places).lengths
        )
    return sample
