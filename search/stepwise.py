"""Stepwise addition from several seeded starts, climbing, and shaking the best trees to climb again."""

import numpy as np

from phylo_core.scoring import Forest
from search.climbing import Climber
from search.fitting import tune
from search.insertion import grow
from search.moves import random_neighbour
from search.problem import Outcome, Problem, Scored, Settings

_PATIENCE = 2
"""Rounds of shaking without a gain, after which the search ends."""


def default_starts(problem: Problem) -> int:
    """Return from 2 to 12 starts: fewer where each costs more. It depends on the data's size alone."""
    cost = problem.effort_per_tree * len(problem.patterns.taxa) * (1 if problem.scorer.places else 8)
    return int(np.clip(3e7 / cost, 2, 12))


def stepwise(problem: Problem, settings: Settings) -> Outcome:
    rng = np.random.default_rng(settings.seed)
    starts = settings.starts or default_starts(problem)
    orders = [rng.permutation(problem.space.taxa).tolist() for _ in range(starts - 1)]
    spaces = [problem.space, *map(problem.space_in_order, orders)]
    grown, groups = grow(problem, "Adding taxa", spaces, settings.beam, problem.guide)
    climber = Climber(problem, 2 * settings.shortlist)
    fitted = climber.fit(grown.forest)
    tops = climber.climb(Scored.join([fitted[groups == start].best() for start in range(starts)]))
    if not climber.best:
        return Outcome(climber.best, len(climber.seen), len(climber.seen))
    if tune(problem, climber.best.forest[:1]):
        climber.rescore()
        tops = climber.climb(climber.fit(tops.best(4).forest))
    _shake(climber, tops, starts, rng)
    if tune(problem, climber.best.forest[:1]):
        climber.rescore()
    _survey(climber, settings.shortlist)
    note = (
        f"The stepwise search made {starts} start(s) with a beam of {settings.beam}, "
        f"and gave {climber.moves:,} rearrangements a cheap score."
    )
    return Outcome(climber.best.best(settings.shortlist), len(climber.seen), len(climber.seen), notes=(note,))


def _shake(climber: Climber, tops: Scored, count: int, rng: np.random.Generator) -> None:
    """Leave the local maxima by random moves, and climb from there."""
    problem, idle = climber.problem, 0
    while idle < _PATIENCE:
        record, tops = climber.best.scores[0], Scored.join([climber.best[:1], tops]).best(4)
        shaken = []
        for turn in range(count):
            tree = tops.forest[[turn % len(tops)]]
            for _ in range(min(problem.space.taxa // 2, 30)):
                moved = random_neighbour(tree, rng, rooted=problem.rooted)
                tree = moved if problem.space.contains(moved)[0] else tree
            shaken.append(tree)
        tops = Scored.join([tops, climber.climb(climber.fit(Forest.join(shaken)))])
        idle = 0 if climber.best.scores[0] > record + 5 * climber.least_gain else idle + 1


def _survey(climber: Climber, wanted: int) -> None:
    """Fit the neighbours of the best trees, so that the kept trees are the winner's real rivals."""
    climber.expanded.clear()
    climber.rescore()
    rounds = 0
    while rounds < 3 or len(climber.best) < wanted:
        record = climber.best.scores[0]
        if not (sources := climber.fresh(climber.best)[: 1 + min(2 * rounds, 3 + len(climber.best) // 20)]):
            break
        forest = climber.neighbours(sources, min(wanted, 200))[0]
        held = set(climber.marks(climber.best.forest).tolist())
        rows = {mark: row for row, mark in enumerate(climber.marks(forest).tolist()) if mark not in held}
        floor = climber.best.scores[wanted - 1] if len(climber.best) >= wanted else -np.inf
        climber.fit(forest[sorted(rows.values())], float(floor))
        rounds = 0 if climber.best.scores[0] > record + climber.least_gain else rounds + 1
