"""Exhaustive search: every topology of the space is scored."""

import math
import time
from dataclasses import replace

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.errors import InputError
from phylo_core.scoring import SAMPLED, Forest
from search.findings import Histogram
from search.fitting import fit_trees
from search.problem import Outcome, Problem, Scored, Settings, Sides
from search.protocol import Batch
from search.screen import Pilot, pilot, screened_sweep
from search.space import Space
from search.sweep import BINS, Sweep, sweep_batch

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


def count_text(count: int) -> str:
    if count < 10**18:
        return f"{count:,}"
    exponent = int(math.log10(count))
    return f"about {count / 10**exponent:.1f} x 10^{exponent}"


def exhaustive(problem: Problem, settings: Settings) -> Outcome:
    space = problem.space
    check_size(space)
    if space.size <= settings.shortlist:
        return _fit_all(problem, settings)
    guess = pilot(problem, settings.shortlist)
    drawn = _uniform_sample(problem, settings.seed)
    if space.clades:  # fixed clades are most of a tree, and the pilot knows their lengths
        drawn = drawn.with_lengths(guess.guide)
    # Random trees lie further apart than the kept ones, so this small share of that range blurs nothing.
    blur = float(guess.trees.scores.max(initial=guess.cut) - guess.cut) / 100 if guess.trees else 0.0
    effort = replace(SAMPLED, tolerance=min(max(SAMPLED.tolerance, blur), 1.0))
    sample = fit_trees(problem, "Fitting a uniform sample", drawn, effort)
    sweep = _plan(problem, settings, guess, sample)
    if settings.screen:
        result, fitted, screening = screened_sweep(sweep, "Scoring topologies", guess.cut, guess.margin)
    else:
        result, fitted, screening = sweep.run("Fitting topologies", -math.inf), space.size, None
    best = problem.so_far = sweep.kept(result)
    problem.scored_so_far = space.size
    approximate = guess.cut - guess.margin if screening and screening.audited else None
    histogram = _histogram(result["counts"], *sweep.bins, approximate)
    sides = _all_sides(problem, settings, best, sweep, guess.margin)
    return Outcome(best, space.size, fitted, sample, histogram, screening, sides=sides, restart=False)


def estimate_seconds(problem: Problem, settings: Settings, budget: float = 1.0) -> float:
    """Time the pilot and a seeded sample of blocks in this thread, and project one core's time."""
    space, began = problem.space, time.perf_counter()
    some = _uniform_sample(problem, settings.seed)[:8]
    fit_trees(problem, "Timing", some, restart=True)
    last_fits = (
        (time.perf_counter() - began) / len(some) * min(settings.shortlist + SAMPLE_SIZE / 2, space.size)
    )
    if space.size <= settings.shortlist:
        return last_fits
    guess = pilot(problem, settings.shortlist)
    sweep = _plan(problem, settings, guess, guess.trees)
    params = sweep.params(guess.cut - guess.margin if settings.screen else -math.inf)
    rng, timed, size, started = np.random.default_rng(settings.seed), 0, 1, time.perf_counter()
    while timed < sweep.blocks and time.perf_counter() < started + budget:
        first = int(rng.integers(sweep.blocks - size + 1))
        sweep_batch(
            problem.job.context, Batch(first, first + size, params | {"criterion": problem.criterion}, None)
        )
        timed, size = timed + size, min(2 * size, 16, sweep.blocks)
    return last_fits + started - began + (time.perf_counter() - started) * sweep.blocks / timed


def _plan(problem: Problem, settings: Settings, guess: Pilot, sample: Scored) -> Sweep:
    known = np.concatenate([guess.trees.scores, sample.scores])
    known = known[np.isfinite(known)] if np.isfinite(known).any() else np.zeros(1)
    span = max(float(np.ptp(known)), 1e-3)
    bins = (float(known.max()) - 3.5 * span, 4 * span / BINS)
    # Without the screen most trees are far from being kept, and one start is enough for those.
    restart_above = -math.inf if settings.screen or guess.rugged else guess.cut - guess.margin
    audit = min(max(settings.keep, 24), 120)
    return Sweep(problem, guess.guide, settings.shortlist, audit, settings.seed, restart_above, bins)


def _fit_all(problem: Problem, settings: Settings) -> Outcome:
    """Every tree is a candidate, so the last refit will fit each in full."""
    space = problem.space
    every = space.unrank(np.arange(space.size)).with_lengths(problem.guide)
    fitted = fit_trees(problem, "Fitting topologies", every, SAMPLED)
    problem.so_far, problem.scored_so_far = fitted, space.size
    scores = fitted.scores[np.isfinite(fitted.scores)]
    counts, edges = np.histogram(scores, min(max(len(scores) // 2, 1), _SHOWN_BINS))
    outcome = Outcome(
        fitted.best(space.size), space.size, space.size, histogram=Histogram(edges, counts, None)
    )
    if settings.keep >= space.size:
        return outcome
    sample = fitted[_sample_ranks(space, settings.seed)]
    return replace(outcome, sample=sample, sides=_all_sides(problem, settings, outcome.candidates, None, 0))


def _sample_ranks(space: Space, seed: int) -> Ints:
    return np.sort(
        np.random.default_rng(seed).choice(space.size, min(SAMPLE_SIZE, space.size), replace=False)
    )


def _uniform_sample(problem: Problem, seed: int) -> Forest:
    return problem.space.unrank(_sample_ranks(problem.space, seed)).with_lengths(problem.guide)


def _histogram(counts: Ints, start: float, width: float, approximate_below: float | None) -> Histogram:
    first, last = np.flatnonzero(counts)[[0, -1]]
    places = np.arange(first, last + 1, step := math.ceil((last + 1 - first) / _SHOWN_BINS))
    edges = start + width * np.append(places, places[-1] + step)
    return Histogram(edges, np.add.reduceat(counts, places), approximate_below)


def _all_sides(
    problem: Problem, settings: Settings, best: Scored, sweep: Sweep | None, margin: float
) -> tuple[Sides, ...]:
    """For each clade that splits the space in two, sample both sides and find the best tree of each."""
    space, found = problem.space, []
    for clade in settings.clades:
        if space.forces(clade) or not space.allows(clade):
            continue
        samples = [_side_sample(problem, settings.seed, clade, has) for has in (True, False)]
        bests = [best[space.have_clade(best.forest, clade) == has].forest[:1] for has in (True, False)]
        for place, has in enumerate((True, False)):
            if sweep and len(samples[place]) and not len(bests[place]):
                # With an infinite cut, the first pass only ranks the side, and its audit finds the real cut.
                own = replace(sweep, keep=1, side=(clade, has))
                label = f"Scoring topologies {'with' if has else 'without'} the clade"
                bests[place] = own.kept(screened_sweep(own, label, math.inf, margin)[0]).forest
        if all(map(len, samples + bests)):
            found.append(Sides(clade, (samples[0], samples[1]), (bests[0], bests[1])))
    return tuple(found)


def _side_sample(problem: Problem, seed: int, clade: int, has: bool) -> Forest:
    """Draw uniformly from one side, by going through ranks in random order."""
    space, rng, stride = problem.space, np.random.default_rng([seed, has]), 20_000
    # A space too large to shuffle is drawn from with replacement, which then seldom repeats a tree.
    shuffled = rng.permutation(space.size) if space.size <= _MOST_DRAWS else None
    found: list[Forest] = []
    for start in range(0, min(space.size, _MOST_DRAWS), stride):
        ranks = (
            rng.integers(space.size, size=stride) if shuffled is None else shuffled[start : start + stride]
        )
        forest = space.unrank(ranks)
        found.append(forest[space.have_clade(forest, clade) == has])
        if sum(map(len, found)) >= SAMPLE_SIZE:
            break
    return Forest.join(found)[:SAMPLE_SIZE].with_lengths(problem.guide)
