"""Stepwise addition from several seeded starts, then climbing, fusing and perturbing the best trees."""

from dataclasses import replace

import numpy as np

from phylo_core.trees.batch import ScoredTrees, TreeBatch
from search.fitting.model import refit_model
from search.problem import Problem
from search.space.moves import exchanges, random_neighbour
from search.space.topologies import Space
from search.strategies.climbing import Climber
from search.strategies.freezing import frozen, thawed, whole_trees
from search.strategies.insertion import beam_search
from search.strategies.rearrangements import FAR, NEAR
from search.strategies.settings import Candidates, Settings

_PERTURBED = 2
"""How many trees are perturbed in each round."""


def default_starts(problem: Problem) -> int:
    """Return 2 or 3 starts: fewer where each costs more. It depends on the data's size alone."""
    cost = problem.work_per_tree * len(problem.tips) * (1 if problem.places else 8)
    return int(np.clip(3e7 / cost, 2, 3))


def stepwise(problem: Problem, space: Space, settings: Settings) -> Candidates:
    climber = climbed(*frozen(problem, space), settings, "Climbing by rearrangements")
    problem, best = climber.problem, climber.best.best(settings.shortlist)
    note = (
        f"The stepwise search made {settings.starts or default_starts(problem)} start(s) with a beam of "
        f"{settings.beam}, and gave {climber.moves:,} rearrangements a cheap score."
    )
    whole = thawed(problem.starting_from(best.batch) if best else problem)
    return Candidates(whole, whole_trees(problem, best), len(climber.seen), len(best), notes=(note,))


def climbed(problem: Problem, space: Space, settings: Settings, label: str) -> Climber:
    """Search the space. The model is fitted on the best tree before the number to be kept has any say."""
    rng = np.random.default_rng(settings.seed)
    starts = settings.starts or default_starts(problem)
    reordered = [replace(space, order=tuple(rng.permutation(space.taxa).tolist())) for _ in range(starts - 1)]
    grown = beam_search(problem, label, [space, *reordered], settings.beam, problem.start_lengths)
    climber = Climber(problem, space, 2 * settings.shortlist, label)
    fitted = climber.fit(grown.trees.batch)
    tops = climber.climb(ScoredTrees.join([fitted[grown.groups == start].best() for start in range(starts)]))
    if not climber.best:
        return climber
    problem, refitted = refit_model(problem, climber.best.batch[:1])
    if refitted:
        tops = climber.rescore(problem, TreeBatch.join([refitted, tops.batch]))
    record = -np.inf
    while climber.best.scores[0] > record + 5 * climber.least_gain:
        tops = _fuse(climber, tops)
        record = climber.best.scores[0]
        tops = _fuse(climber, _perturb(climber, tops, min(starts, _PERTURBED), rng))
    problem, refitted = refit_model(problem, climber.best.batch[:1])
    if refitted:
        climber.rescore(problem, climber.best.batch[: settings.shortlist])
    _fit_rivals(climber, settings.shortlist)
    return climber


def _fuse(climber: Climber, tops: ScoredTrees) -> ScoredTrees:
    """Give the best tree the regions that other local maxima resolve better, for as long as that gains."""
    problem, record = climber.problem, -np.inf
    while climber.best.scores[0] > record + climber.least_gain:
        record = climber.best.scores[0]
        best, *others = TreeBatch.join([climber.best.batch[:1], tops.batch]).trees(
            problem.tips, rooted=problem.rooted
        )
        if mixed := [tree for other in others for tree in exchanges(best, other, rooted=problem.rooted)]:
            batch = TreeBatch.of(mixed)
            batch = batch[np.unique(climber.fingerprints(batch), return_index=True)[1]]
            climber.fit(batch[climber.space.contains(batch)], record)
        tops = ScoredTrees.join([tops, climber.climb(climber.best[:1])])
    return tops


def _perturb(climber: Climber, tops: ScoredTrees, count: int, rng: np.random.Generator) -> ScoredTrees:
    """Leave the best local maxima by random moves, and add those that are reached from there."""
    space, perturbed = climber.space, []
    sources = tops[np.unique(climber.fingerprints(tops.batch), return_index=True)[1]].best(count)
    for turn in range(count):
        tree = sources.batch[[turn % len(sources)]]
        for _ in range(min(space.taxa // 2, 30)):
            moved = random_neighbour(tree, rng, rooted=space.rooted)
            tree = moved if space.contains(moved)[0] else tree
        perturbed.append(tree)
    return ScoredTrees.join([tops, climber.climb(climber.fit(TreeBatch.join(perturbed)))])


def _fit_rivals(climber: Climber, wanted: int) -> None:
    """Fit the neighbours of the best trees, so that the kept trees are the winner's real rivals."""
    climber.expanded.clear()  # a climb fits only the neighbours that may be better
    rounds = 0
    while rounds < 2 or len(climber.best) < wanted:
        record, reach = climber.best.scores[0], FAR if rounds < 1 else NEAR
        if not (sources := climber.unexpanded(climber.best, reach)[: min(3**rounds, 4 + wanted // 25)]):
            break
        floor = float(climber.best.scores[wanted - 1]) if len(climber.best) >= wanted else -np.inf
        batch = climber.neighbours(sources, reach, 16 + min(wanted // len(sources), 200), record - floor)[0]
        held = set(climber.fingerprints(climber.best.batch).tolist())
        rows = {key: row for row, key in enumerate(climber.fingerprints(batch).tolist()) if key not in held}
        climber.fit(batch[sorted(rows.values())], floor)
        rounds = 0 if climber.best.scores[0] > record + climber.least_gain else rounds + 1
