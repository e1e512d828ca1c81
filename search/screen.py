"""The screen: where a sweep draws its line, and the audit that checks that line.

A cheap score falls short of the full fit's. A tree is dropped when its cheap score is below the cut, the
score of the last tree to be kept, by more than a margin that is set from the shortfalls seen in these data.
"""

import math
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.scoring import FULL, ROUGH
from search.findings import Screening
from search.fitting import fit_trees, tune
from search.insertion import GLANCE, grow
from search.leaders import leaders, merge
from search.problem import Problem, Scored
from search.protocol import Message
from search.sweep import Sweep

_LABEL = "Running the pilot"
_SAFETY = 2.0
"""The margin, in multiples of the largest shortfall that has been seen."""
_TOO_CLOSE = 1.5
"""The audit fails when a shortfall, times this, would have bridged the distance to the cut."""


@dataclass(frozen=True, eq=False)
class Pilot:
    trees: Scored
    guide: Floats
    """A good tree's lengths, by the space's own node numbers. Fixed clades start from them."""
    cut: float
    margin: float
    rugged: bool = False
    """Whether one of these trees has several maxima."""


def pilot(problem: Problem, keep: int) -> Pilot:
    """Find good trees by a beam search, and learn from them the cut, the margin and a better model."""
    greedy = _beam(problem, 3, problem.guide)[0].best()
    if not greedy:
        return Pilot(greedy, problem.guide, -math.inf, 0.0)
    guide = (tune(problem, greedy.forest) or greedy).forest.lengths[0]
    trees, cheap = _beam(problem, keep + keep // 4 + 8, guide)
    if tune(problem, trees.best().forest):
        trees, cheap = _beam(problem, keep + keep // 4 + 8, guide)
    first, trees = trees, fit_trees(problem, _LABEL, trees.forest, ROUGH, restart=True)
    problem.so_far, problem.scored_so_far = trees, len(trees)
    cut = float(trees.best(keep).scores[-1])
    # Single precision and loose tolerances blur every cheap score by about this much.
    blur = GLANCE.tolerance + ROUGH.tolerance + 1e-6 * abs(cut)
    margin = _SAFETY * (max(float((trees.scores - cheap).max()), 0) + blur)
    return Pilot(trees, guide, cut, margin, bool((trees.scores > first.scores + 2 * blur).any()))


def _beam(problem: Problem, width: int, guide: Floats) -> tuple[Scored, Floats]:
    grown = grow(problem, _LABEL, [problem.space], width, guide)[0]
    return fit_trees(problem, _LABEL, grown.forest, ROUGH), grown.scores


def screened_sweep(sweep: Sweep, label: str, cut: float, margin: float) -> tuple[Message, int, Screening]:
    """Sweep and audit, widening the margin until the audit passes.

    Returns the sweep's result, the number of trees fitted in full, and what the screen did.
    """
    threshold = cut - margin
    result = latest = sweep.run(label, threshold)
    audited: dict[int, float] = {}
    widenings = 0
    while True:
        cheap, full = _audit(sweep, latest, result, audited)
        scores = result["best"]["score"]
        cut = float(scores[-1]) if len(scores) == sweep.keep else -math.inf
        if not np.isfinite(result["dropped"]).any():
            break
        if (needed := _needed_margin(cut, threshold, float(result["shortfall"]), cheap, full)) is None:
            break
        margin = max(needed, margin if threshold == math.inf else 2 * margin)
        threshold, widenings = min(cut, threshold) - margin, widenings + 1
        segments = np.flatnonzero(np.isfinite(result["dropped"]) & (result["dropped"] >= threshold))
        if not len(segments):
            break
        latest = sweep.run("Scoring again with a wider margin", threshold, segments)
        result["best"] = merge(result["best"], latest["best"])
        result["shortfall"] = max(result["shortfall"], latest["shortfall"])
        for name in ("dropped", "fitted"):
            result[name][segments] = latest[name][segments]
    extra = sum(score < threshold for score in audited.values())
    width = cut - threshold if math.isfinite(cut - threshold) else margin
    return result, int(result["fitted"].sum()) + extra, Screening(width, len(audited), widenings)


def _audit(
    sweep: Sweep, latest: Message, result: Message, audited: dict[int, float]
) -> tuple[Floats, Floats]:
    """Fit the sample of dropped trees, and let them join the best. Returns their cheap and full scores."""
    ranks, cheap, lengths = (
        np.concatenate([latest["nearest"][name], latest["drawn"][name]])
        for name in ("key", "cheap", "lengths")
    )
    ranks, rows = np.unique(ranks, return_index=True)
    forest = sweep.problem.space.unrank(ranks).with_lengths(lengths[rows])
    fitted = fit_trees(sweep.problem, "Auditing the screen", forest, FULL, restart=True)
    audited.update(zip(ranks.tolist(), cheap[rows].tolist(), strict=True))
    result["best"] = merge(
        result["best"], leaders(sweep.keep, fitted.scores, ranks, lengths=fitted.forest.lengths)
    )
    return cheap[rows], fitted.scores


def _needed_margin(
    cut: float, threshold: float, shortfall: float, cheap: Floats, full: Floats
) -> float | None:
    """Return the margin that the shortfalls call for, or None if the screen has passed."""
    shortfalls = np.maximum(np.append(full - cheap, shortfall), 0)
    close = _TOO_CLOSE * shortfalls > cut - np.append(cheap, threshold)
    return _SAFETY * float(shortfalls[close].max()) if close.any() else None
