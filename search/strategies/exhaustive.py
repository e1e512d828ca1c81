"""Exhaustive search: every topology of the space is scored."""

import math
from dataclasses import replace

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.errors import InputError
from phylo_core.scoring import NO_CUTOFF, VERY_LOOSE
from phylo_core.trees.batch import ScoredTrees
from search.findings import Histogram, Limit
from search.fitting.lengths import fit_trees
from search.fitting.starts import Starts
from search.problem import Problem
from search.space.spans import Spans
from search.space.topologies import Space, count_text
from search.strategies.pilot import LABEL, Pilot, pilot
from search.strategies.screen import first_margins, node_lengths, reserve_limit, screen
from search.strategies.settings import Candidates, Settings
from search.strategies.shortlist import Shortlist
from search.strategies.sides import both_sides
from search.strategies.sweep import BINS, Sweep, block_level

MOST_TOPOLOGIES = 10**12
_SHOWN_BINS = 60
_RANGE_SAMPLE = 24


def check_size(space: Space) -> None:
    if space.size > MOST_TOPOLOGIES:
        raise InputError(
            f"an exhaustive search would score {count_text(space.size)} topologies, and the limit is 10^12; "
            "fix the clades that you trust with --constraint, or use --method families or --method stepwise"
        )


def exhaustive(problem: Problem, space: Space, settings: Settings) -> Candidates:
    if problem.costs:
        return _by_parsimony(problem, space, settings)
    if space.size <= 15:
        guess = Pilot(problem, space, ScoredTrees(space.base()[:0], np.empty(0)), math.inf)
    else:
        # An earlier release's ranks are those of the space on all the taxa.
        guess = pilot(problem, space, settings, freeze=settings.screen and not settings.earlier)
    if space.size <= settings.shortlist or not guess.trees:
        return _fit_all(guess, space, settings)
    shortlist = guess.shortlist("Fitting the promising trees", settings.rule.with_spares())
    shortlist.start(guess.trees.batch)
    sweep = _sweep_of(guess, settings, shortlist)
    blocks, margins = _blocks_left(sweep, settings), first_margins(shortlist, guess.space)
    if earlier := settings.earlier:
        shortlist.add(space.unrank(earlier.ranks).with_lengths(earlier.lengths))
    label = "Scoring topologies" if settings.screen else "Fitting topologies"
    screened = screen(shortlist, sweep, blocks, label, margins)
    approximate = shortlist.floor - screened.screening.margin if settings.screen else None
    limit: Limit | None = (
        "method" if earlier else "max-keep" if screened.lost or shortlist.overflowing else None
    )

    def sweep_side(own: Shortlist, side: Space) -> None:
        own_sweep = replace(sweep, space=side, fit_all=False)
        screen(own, own_sweep, Spans((range(sweep.blocks),)), "Scoring topologies for a clade", margins)

    return replace(
        guess.candidates(shortlist, space.size),
        fitted=len(shortlist.fitted) if settings.screen else space.size,
        limit=limit,
        histogram=None if earlier else _histogram(screened.counts, *sweep.bins, approximate),
        screening=screened.screening if settings.screen else None,
        sides=both_sides(guess, space, settings, shortlist, sweep_side),
    )


def _fit_all(guess: Pilot, space: Space, settings: Settings) -> Candidates:
    """Every tree is a candidate."""
    shortlist = guess.shortlist("Fitting topologies", settings.rule.with_spares())
    every = Starts.of(guess.problem).usual(guess.space.unrank(np.arange(space.size)))
    shortlist.start(every, rivals=0)
    scores = shortlist.fitted.trees.best(None).scores
    counts, edges = np.histogram(scores, min(max(len(scores) // 2, 1), _SHOWN_BINS))
    sides = both_sides(guess, space, settings, shortlist, None) if settings.keep < space.size else ()
    found = guess.candidates(shortlist, space.size)
    return replace(found, allowance=math.inf, histogram=Histogram(edges, counts, None), sides=sides)


def _by_parsimony(problem: Problem, space: Space, settings: Settings) -> Candidates:
    """The cheap score is exact, so the sweep is all that is needed."""
    ranks = np.arange(space.size if space.size <= settings.shortlist else 0)
    if not len(ranks):
        level = block_level(problem, space)
        sweep = Sweep(problem.criterion, space, level, problem.start_lengths, NO_CUTOFF, settings.keep)
        ranks = sweep.over(problem, "Scoring topologies", _blocks_left(sweep, settings)).reserve.keys
        ranks = np.union1d(ranks, settings.earlier.ranks) if settings.earlier else ranks
    best = fit_trees(problem, "Scoring topologies", space.unrank(ranks)).best(None)
    return Candidates(problem, best, space.size, space.size)


def _sweep_of(guess: Pilot, settings: Settings, shortlist: Shortlist) -> Sweep:
    problem, space = guess.problem, guess.space
    drawn = space.sample(_RANGE_SAMPLE, np.random.default_rng(settings.seed))
    known: Floats = fit_trees(problem, LABEL, drawn, VERY_LOOSE, starts=1).best(None).scores
    top = float(shortlist.fitted.trees.scores.max())
    span = max(top - float(known.min(initial=top)), 1e-3)
    return Sweep(
        problem.criterion,
        space,
        block_level(problem, space),
        node_lengths(problem, space),
        NO_CUTOFF,
        reserve_limit(space, settings.shortlist),
        (top - 3.5 * span, 4 * span / BINS),
        not settings.screen,
        Starts.of(problem, 3) if problem.rugged else None,
    )


def _blocks_left(sweep: Sweep, settings: Settings) -> Spans:
    finished = settings.earlier.finished if settings.earlier else ()
    return Spans((range(sweep.blocks),)).without(range(*span) for span in finished)


def _histogram(counts: Ints, start: float, width: float, approximate_below: float | None) -> Histogram:
    first, last = np.flatnonzero(counts)[[0, -1]]
    places = np.arange(first, last + 1, step := math.ceil((last + 1 - first) / _SHOWN_BINS))
    edges = start + width * np.append(places, places[-1] + step)
    return Histogram(edges, np.add.reduceat(counts, places), approximate_below)
