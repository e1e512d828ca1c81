"""The phase that gives the NNI, SPR and TBR neighbours of trees a cheap score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.scoring import Cutoff, Scorer, Tolerance
from phylo_core.tables import Table
from phylo_core.trees.batch import ScoredTrees
from search.problem import Problem
from search.space.moves import Pruned, count_cuts, prune
from search.space.topologies import Space
from search.strategies.insertion import Insertions, insert
from search.tasks import Task
from search.top_k import KeyedTrees, contenders, merge_top
from search.workers import Criterion, WorkerData

NEAR, FAR = 12, 64
"""How many of the nearest branches a pruned subtree tries: at first, and once that finds nothing."""
_ONE_STEP = Tolerance(0.3, 1)
_CUTS_PER_ITEM = 16
_TBR_REGRAFTS = 3


@dataclass(frozen=True, eq=False)
class Cuts(Table):
    """Each row is a tree, its row among the sources, and the first of the cuts to try on it."""

    trees: ScoredTrees
    sources: Ints
    first: Ints


@dataclass(frozen=True, eq=False)
class Rearranged:
    best: KeyedTrees
    """The best neighbours, in a group for each source."""
    moves: int
    """How many were scored."""


def score_rearrangements(
    problem: Problem, label: str, space: Space, trees: ScoredTrees, reach: int, count: int
) -> Rearranged:
    """Return the `count` best neighbours of each tree."""
    # The subtrees below the nodes give every NNI, so a near search leaves out those above them.
    cuts, places = count_cuts(space.taxa, rooted=space.rooted or reach == NEAR), problem.places
    tbr = reach == FAR and places and not space.rooted
    # Where each regraft needs a fit of its own, fewer are tried.
    reach = min(reach if places else reach // 3, 2 * space.taxa)
    firsts = np.arange(0, cuts, _CUTS_PER_ITEM)
    sources = np.repeat(np.arange(len(trees)), len(firsts))
    return problem.run(
        label,
        Rearrange(problem.criterion, space, cuts, reach, tbr, count),
        Cuts(trees[sources], sources, np.tile(firsts, len(trees))),
        noun="prunings",
        total=cuts * len(trees),
        describe=lambda item: f"the neighbours of {problem.newick(item.trees.batch)}",
    )


@dataclass(frozen=True, eq=False)
class Rearrange(Task[WorkerData, Cuts, Rearranged]):
    name = "rearrange"
    any_order = True
    criterion: Criterion
    space: Space
    cuts: int
    reach: int
    tbr: bool
    count: int

    def run(self, data: WorkerData, items: Cuts) -> Rearranged:
        scorer = data.scorer(self.criterion)
        return self.merge([self._rearrange(scorer, items[[row]]) for row in range(len(items))])

    def merge(self, results: Sequence[Rearranged]) -> Rearranged:
        best = merge_top([result.best for result in results], self.count)
        return Rearranged(best, sum(result.moves for result in results))

    def _rearrange(self, scorer: Scorer, item: Cuts) -> Rearranged:
        space, first, score = self.space, int(item.first[0]), float(item.trees.scores[0])
        cuts, options = range(first, min(first + _CUTS_PER_ITEM, self.cuts)), []
        if pruned := prune(item.trees.batch[[0] * len(cuts)], cuts, self.reach, rooted=space.rooted):
            options.append(insert(scorer, pruned, _ONE_STEP, Cutoff(score)))
            if self.tbr and (turned := _other_ends(options[0], space.taxa)):
                options.append(insert(scorer, turned, _ONE_STEP, Cutoff(score)))
        parts, moves = [item.trees[:0]], 0
        for option in options:
            places = np.flatnonzero(np.isfinite(option.scores))
            if space.clades:
                places = places[space.contains(option.trees(places))]
            moves += len(places)
            parts.append(option.scored(places[contenders(option.scores[places], 2 * self.count)]))
        found = ScoredTrees.join(parts)
        keys, ties = found.batch.fingerprints(rooted=space.rooted), np.arange(len(found)) + (first << 32)
        return Rearranged(KeyedTrees.of(found, keys, int(item.sources[0]), ties).top(self.count), moves)


def _other_ends(regrafts: Insertions, taxa: int) -> Pruned | None:
    """Take each subtree's best regrafts, and free the other end of its branch: a TBR move.

    It can gain where the move of either end alone loses.
    """
    subtrees, reach = regrafts.pruned.subtrees, regrafts.pruned.targets.shape[1]
    rows = np.flatnonzero(subtrees >= taxa)
    best = np.argsort(-regrafts.scores.reshape(-1, reach)[rows], kind="stable")[:, :_TBR_REGRAFTS]
    places = (rows[:, None] * reach + best).ravel()
    places = places[np.isfinite(regrafts.scores[places])]
    cuts = subtrees[places // reach] + taxa - 1
    return prune(regrafts.trees(places), cuts.tolist(), NEAR, rooted=False)
