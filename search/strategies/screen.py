"""The screen: where a sweep draws its line, and the audit that checks that line.

A cheap score falls short of the full fit's. A tree is dropped when its cheap score is below that of the last
tree to be kept by more than a margin, which is set from the shortfalls seen in these data.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.scoring import LOOSE, TIGHT
from phylo_core.trees.batch import ScoredTrees
from search.findings import Screening
from search.fitting.lengths import fit_trees
from search.fitting.model import refit_model
from search.problem import Problem
from search.space.spans import Spans
from search.space.topologies import Space
from search.strategies.insertion import FEW_STEPS, beam_search
from search.strategies.sweep import Sweep, Swept
from search.top_k import KeyedTrees, merge_top

_LABEL = "Running the pilot"
_SAFETY = 2.0
"""The margin, in multiples of the largest shortfall that has been seen."""
_TOO_CLOSE = 1.5
"""The audit fails when a shortfall, times this, would have bridged the distance to the last kept tree."""


@dataclass(frozen=True, eq=False)
class Pilot:
    problem: Problem
    trees: ScoredTrees
    lengths: Floats
    """A good tree's lengths, by the space's own node numbers. Fixed clades start from them."""
    last_kept: float
    margin: float
    multimodal: bool = False
    """Whether one of these trees has several maxima."""


def pilot(problem: Problem, space: Space, keep: int) -> Pilot:
    """Find good trees by a beam search, and learn from them the threshold, the margin and a better model."""
    greedy = _beam(problem, space, 3, problem.start_lengths)[0].best()
    if not greedy:
        return Pilot(problem, greedy, problem.start_lengths, -math.inf, 0.0)
    problem, refitted = refit_model(problem, greedy.batch)
    lengths, width = (refitted or greedy.batch).lengths[0], keep + keep // 4 + 8
    trees, cheap = _beam(problem, space, width, lengths)
    problem, refitted = refit_model(problem, trees.best().batch)
    if refitted:
        trees, cheap = _beam(problem, space, width, lengths)
    first, trees = trees, fit_trees(problem, _LABEL, trees.batch, LOOSE, restart=True)
    problem.remember(trees, len(trees))
    last_kept = float(trees.best(keep).scores[-1])
    # Single precision and loose tolerances put every cheap score in doubt by about this much.
    noise = FEW_STEPS.gain + LOOSE.gain + 1e-6 * abs(last_kept)
    margin = _SAFETY * (max(float((trees.scores - cheap).max()), 0) + noise)
    return Pilot(
        problem, trees, lengths, last_kept, margin, bool((trees.scores > first.scores + 2 * noise).any())
    )


def _beam(problem: Problem, space: Space, width: int, lengths: Floats) -> tuple[ScoredTrees, Floats]:
    grown = beam_search(problem, _LABEL, [space], width, lengths).trees
    return fit_trees(problem, _LABEL, grown.batch, LOOSE), grown.scores


def screened_sweep(
    problem: Problem, sweep: Sweep, blocks: Spans, label: str, last_kept: float, margin: float
) -> tuple[Swept, int, Screening]:
    """Sweep and audit, widening the margin until the audit passes.

    Returns the sweep's result, the number of trees fitted in full, and what the screen did.
    """
    threshold = last_kept - margin
    result = latest = replace(sweep, threshold=threshold).over(problem, label, blocks)
    audited: dict[int, float] = {}
    widenings = 0
    while True:
        sample = merge_top([latest.nearest, latest.drawn], sweep.audit)
        full = fit_trees(problem, "Auditing the screen", sample.trees.batch, TIGHT, restart=True)
        audited.update(zip(sample.keys.tolist(), sample.trees.scores.tolist(), strict=True))
        result = replace(result, best=merge_top([result.best, KeyedTrees.of(full, sample.keys)], sweep.keep))
        last_kept = float(result.best.trees.scores[-1]) if len(result.best) == sweep.keep else -math.inf
        if not np.isfinite(result.dropped).any():
            break
        needed = _needed_margin(last_kept, threshold, result.shortfall, sample.trees.scores, full.scores)
        if needed is None:
            break
        margin = max(needed, margin if threshold == math.inf else 2 * margin)
        threshold, widenings = min(last_kept, threshold) - margin, widenings + 1
        redo = np.isfinite(result.dropped) & (result.dropped >= threshold)
        if not redo.any():
            break
        size = sweep.segment_size
        again = blocks.without(range(k * size, (k + 1) * size) for k in np.flatnonzero(~redo).tolist())
        latest = replace(sweep, threshold=threshold).over(problem, "Scoring again with a wider margin", again)
        result = replace(
            result,
            best=merge_top([result.best, latest.best], sweep.keep),
            shortfall=max(result.shortfall, latest.shortfall),
            dropped=np.where(redo, latest.dropped, result.dropped),
            fitted=np.where(redo, latest.fitted, result.fitted),
        )
    extra = sum(score < threshold for score in audited.values())
    width = last_kept - threshold if math.isfinite(last_kept - threshold) else margin
    return result, int(result.fitted.sum()) + extra, Screening(width, len(audited), widenings)


def _needed_margin(
    last_kept: float, threshold: float, shortfall: float, cheap: Floats, full: Floats
) -> float | None:
    """Return the margin that the shortfalls call for, or None if the screen has passed."""
    shortfalls = np.maximum(np.append(full - cheap, shortfall), 0)
    close = _TOO_CLOSE * shortfalls > last_kept - np.append(cheap, threshold)
    return _SAFETY * float(shortfalls[close].max()) if close.any() else None
