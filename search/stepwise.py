"""Stepwise addition from several seeded starts, then climbing, fusing and shaking the best trees."""

import numpy as np

from phylo_core.scoring import Forest
from search.climbing import FAR, NEAR, Climber
from search.fitting import tune
from search.insertion import grow
from search.moves import exchanges, random_neighbour
from search.problem import Outcome, Problem, Scored, Settings

_SHAKEN = 2
"""How many trees are shaken in each round."""


def default_starts(problem: Problem) -> int:
    """Return 2 or 3 starts: fewer where each costs more. It depends on the data's size alone."""
    cost = problem.effort_per_tree * len(problem.patterns.taxa) * (1 if problem.scorer.places else 8)
    return int(np.clip(3e7 / cost, 2, 3))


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
        tops = climber.rescore(Forest.join([climber.best.forest[:1], tops.forest]))
    record = -np.inf
    while climber.best.scores[0] > record + 5 * climber.least_gain:
        tops = _fuse(climber, tops)
        record = climber.best.scores[0]
        tops = _fuse(climber, _shake(climber, tops, min(starts, _SHAKEN), rng))
    tune(problem, climber.best.forest[:1])
    _survey(climber, settings.shortlist)
    note = (
        f"The stepwise search made {starts} start(s) with a beam of {settings.beam}, "
        f"and gave {climber.moves:,} rearrangements a cheap score."
    )
    return Outcome(
        climber.best.best(settings.shortlist),
        len(climber.seen),
        min(len(climber.best), settings.shortlist),
        notes=(note,),
        restart=False,
    )


def _fuse(climber: Climber, tops: Scored) -> Scored:
    """Give the best tree the regions that other local maxima resolve better, for as long as that gains."""
    problem, record = climber.problem, -np.inf
    while climber.best.scores[0] > record + climber.least_gain:
        record = climber.best.scores[0]
        both = Forest.join([climber.best.forest[:1], tops.forest])
        best, *others = both.trees(problem.patterns.taxa, rooted=problem.rooted)
        if mixed := [tree for other in others for tree in exchanges(best, other, rooted=problem.rooted)]:
            forest = Forest.of(mixed)
            forest = forest[np.unique(climber.marks(forest), return_index=True)[1]]
            climber.fit(forest[problem.space.contains(forest)], record)
        tops = Scored.join([tops, climber.climb(climber.best[:1])])
    return tops


def _shake(climber: Climber, tops: Scored, count: int, rng: np.random.Generator) -> Scored:
    """Leave the best local maxima by random moves, and add those that are reached from there."""
    problem, shaken = climber.problem, []
    sources = tops[np.unique(climber.marks(tops.forest), return_index=True)[1]].best(count)
    for turn in range(count):
        tree = sources.forest[[turn % len(sources)]]
        for _ in range(min(problem.space.taxa // 2, 30)):
            moved = random_neighbour(tree, rng, rooted=problem.rooted)
            tree = moved if problem.space.contains(moved)[0] else tree
        shaken.append(tree)
    return Scored.join([tops, climber.climb(climber.fit(Forest.join(shaken)))])


def _survey(climber: Climber, wanted: int) -> None:
    """Fit the neighbours of the best trees, so that the kept trees are the winner's real rivals."""
    climber.rescore(climber.best.forest[:wanted])
    rounds = 0
    while rounds < 3 or len(climber.best) < wanted:
        record, reach = climber.best.scores[0], FAR if rounds < 2 else NEAR
        if not (sources := climber.fresh(climber.best, reach)[: min(2**rounds, 4 + wanted // 25)]):
            break
        forest = climber.neighbours(sources, reach, 16 + min(wanted // len(sources), 200))[0]
        held = set(climber.marks(climber.best.forest).tolist())
        rows = {mark: row for row, mark in enumerate(climber.marks(forest).tolist()) if mark not in held}
        floor = climber.best.scores[wanted - 1] if len(climber.best) >= wanted else -np.inf
        climber.fit(forest[sorted(rows.values())], float(floor))
        rounds = 0 if climber.best.scores[0] > record + climber.least_gain else rounds + 1
