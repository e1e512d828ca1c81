"""Exhaustive search: every topology of the space is scored."""

import math
import time
from dataclasses import replace

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.errors import InputError
from phylo_core.scoring import MEDIUM, TIGHT, VERY_TIGHT
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from search.findings import Histogram
from search.fitting.lengths import fit_trees
from search.problem import Problem
from search.space.spans import Spans
from search.space.topologies import Space, count_text
from search.strategies.screen import Pilot, pilot, screened_sweep
from search.strategies.settings import Candidates, Settings, Sides
from search.strategies.sweep import BINS, Sweep, block_level
from search.top_k import KeyedTrees, merge_top

MOST_TOPOLOGIES = 10**12
SAMPLE_SIZE = 200
_MOST_DRAWS = 4_000_000
_SHOWN_BINS = 60


def check_size(space: Space) -> None:
    if space.size > MOST_TOPOLOGIES:
        raise InputError(
            f"an exhaustive search would score {count_text(space.size)} topologies, and the limit is 10^12; "
            "fix the clades that you trust with --constraint, or use --method stepwise or --method star"
        )


def exhaustive(problem: Problem, space: Space, settings: Settings) -> Candidates:
    if space.size <= settings.shortlist:
        return _fit_all(problem, space, settings)
    guess = pilot(problem, space, settings.shortlist)
    problem = guess.problem
    # Fixed clades are most of a tree, and the pilot knows their lengths.
    drawn = _uniform_sample(space, settings.seed).with_lengths(
        guess.lengths if space.clades else problem.start_lengths
    )
    # Random trees lie further apart than the kept ones, so this small share of that range hides nothing.
    spread = float(guess.trees.scores.max(initial=guess.last_kept) - guess.last_kept) if guess.trees else 0.0
    sample = fit_trees(
        problem,
        "Fitting a uniform sample",
        drawn,
        replace(MEDIUM, gain=min(max(MEDIUM.gain, spread / 100), 1.0)),
    )
    sweep = _plan(problem, space, settings, guess, sample)
    blocks = Spans((range(sweep.blocks),))
    if earlier := settings.earlier:
        blocks = blocks.without(range(*span) for span in earlier.finished)
    if settings.screen:
        result, fitted, screening = screened_sweep(
            problem, sweep, blocks, "Scoring topologies", guess.last_kept, guess.margin
        )
    else:
        result, fitted, screening = sweep.over(problem, "Fitting topologies", blocks), space.size, None
    best = result.best
    if earlier:
        found = fit_trees(
            problem,
            "Fitting trees in full",
            space.unrank(earlier.ranks).with_lengths(earlier.lengths),
            TIGHT,
            restart=True,
        )
        best = merge_top([best, KeyedTrees.of(found, earlier.ranks)], sweep.keep)
    problem.remember(best.trees, space.size)
    approximate = guess.last_kept - guess.margin if screening and screening.audited else None
    histogram = None if earlier else _histogram(result.counts, *sweep.bins, approximate)
    sides = _all_sides(problem, space, settings, best.trees, sweep, guess.margin)
    return Candidates(
        problem, best.trees, space.size, fitted, sample, histogram, screening, sides=sides, restart=False
    )


def estimate_seconds(problem: Problem, space: Space, settings: Settings, budget: float = 1.0) -> float:
    """Time the pilot and a seeded sample of blocks in this thread, and project one core's time."""
    began, some = time.perf_counter(), _uniform_sample(space, settings.seed)[:8]
    fit_trees(problem, "Timing", some.with_lengths(problem.start_lengths), restart=True)
    last_fits = (
        (time.perf_counter() - began) / len(some) * min(settings.shortlist + SAMPLE_SIZE / 2, space.size)
    )
    if space.size <= settings.shortlist:
        return last_fits
    guess = pilot(problem, space, settings.shortlist)
    sweep = _plan(guess.problem, space, settings, guess, guess.trees)
    sweep = replace(sweep, threshold=guess.last_kept - guess.margin if settings.screen else -math.inf)
    rng, timed, size, started = np.random.default_rng(settings.seed), 0, 1, time.perf_counter()
    while timed < sweep.blocks and time.perf_counter() < started + budget:
        first = int(rng.integers(sweep.blocks - size + 1))
        sweep.run(problem.job.data, Spans((range(first, first + size),)))
        timed, size = timed + size, min(2 * size, 16, sweep.blocks)
    return last_fits + started - began + (time.perf_counter() - started) * sweep.blocks / timed


def _plan(problem: Problem, space: Space, settings: Settings, guess: Pilot, sample: ScoredTrees) -> Sweep:
    known = np.concatenate([guess.trees.scores, sample.scores])
    known = known[np.isfinite(known)] if np.isfinite(known).any() else np.zeros(1)
    span = max(float(np.ptp(known)), 1e-3)
    bins = (float(known.max()) - 3.5 * span, 4 * span / BINS)
    # Without the screen most trees are far from being kept, and one start is enough for those.
    restart_above = -math.inf if settings.screen or guess.multimodal else guess.last_kept - guess.margin
    audit, level = min(max(settings.keep, 24), 120), block_level(problem, space)
    lengths = (guess.lengths, problem.start_lengths)
    return Sweep(
        problem.criterion,
        space,
        level,
        *lengths,
        settings.shortlist,
        audit,
        settings.seed,
        restart_above,
        bins,
    )


def fit_every_topology(problem: Problem, space: Space, *, restart: bool = False) -> ScoredTrees:
    """Fit a space that is small enough to list: roughly, or with `restart` in full from several starts."""
    every = space.unrank(np.arange(space.size)).with_lengths(problem.start_lengths)
    return fit_trees(problem, "Fitting topologies", every, VERY_TIGHT if restart else MEDIUM, restart=restart)


def _fit_all(problem: Problem, space: Space, settings: Settings) -> Candidates:
    """Every tree is a candidate, so the last refit will fit each in full."""
    fitted = fit_every_topology(problem, space)
    problem.remember(fitted, space.size)
    scores = fitted.scores[np.isfinite(fitted.scores)]
    counts, edges = np.histogram(scores, min(max(len(scores) // 2, 1), _SHOWN_BINS))
    found = Candidates(
        problem, fitted.best(None), space.size, space.size, histogram=Histogram(edges, counts, None)
    )
    if settings.keep >= space.size:
        return found
    sides = _all_sides(problem, space, settings, found.trees, None, 0)
    return replace(found, sample=fitted[_sample_ranks(space, settings.seed)], sides=sides)


def _sample_ranks(space: Space, seed: int) -> Ints:
    return np.sort(
        np.random.default_rng(seed).choice(space.size, min(SAMPLE_SIZE, space.size), replace=False)
    )


def _uniform_sample(space: Space, seed: int) -> TreeBatch:
    return space.unrank(_sample_ranks(space, seed))


def _histogram(counts: Ints, start: float, width: float, approximate_below: float | None) -> Histogram:
    first, last = np.flatnonzero(counts)[[0, -1]]
    places = np.arange(first, last + 1, step := math.ceil((last + 1 - first) / _SHOWN_BINS))
    edges = start + width * np.append(places, places[-1] + step)
    return Histogram(edges, np.add.reduceat(counts, places), approximate_below)


def _all_sides(
    problem: Problem, space: Space, settings: Settings, best: ScoredTrees, sweep: Sweep | None, margin: float
) -> tuple[Sides, ...]:
    """For each clade that splits the space in two, sample both sides and find the best tree of each."""
    found = []
    for clade in settings.clades:
        if space.forces(clade) or not space.allows(clade):
            continue
        samples = [_side_sample(problem, space, settings.seed, clade, has) for has in (True, False)]
        bests = [best[space.have_clade(best.batch, clade) == has].batch[:1] for has in (True, False)]
        for place, has in enumerate((True, False)):
            if sweep and len(samples[place]) and not len(bests[place]):
                # An infinite threshold only ranks the side, and the audit then finds the real one.
                own = replace(sweep, keep=1, side=(clade, has))
                label = f"Scoring topologies {'with' if has else 'without'} the clade"
                bests[place] = screened_sweep(
                    problem, own, Spans((range(own.blocks),)), label, math.inf, margin
                )[0].best.trees.batch
        if all(map(len, samples + bests)):
            found.append(Sides(clade, (samples[0], samples[1]), (bests[0], bests[1])))
    return tuple(found)


def _side_sample(problem: Problem, space: Space, seed: int, clade: int, has: bool) -> TreeBatch:
    """Draw uniformly from one side, by going through ranks in random order."""
    rng, stride = np.random.default_rng([seed, has]), 20_000
    # A space too large to shuffle is drawn from with replacement, which then seldom repeats a tree.
    shuffled = rng.permutation(space.size) if space.size <= _MOST_DRAWS else None
    found: list[TreeBatch] = []
    for start in range(0, min(space.size, _MOST_DRAWS), stride):
        ranks = (
            rng.integers(space.size, size=stride) if shuffled is None else shuffled[start : start + stride]
        )
        batch = space.unrank(ranks)
        found.append(batch[space.have_clade(batch, clade) == has])
        if sum(map(len, found)) >= SAMPLE_SIZE:
            break
    return TreeBatch.join(found)[:SAMPLE_SIZE].with_lengths(problem.start_lengths)
