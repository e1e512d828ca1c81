"""The phase that gives the NNI, SPR and TBR neighbours of trees a cheap score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.scoring import Cutoff, Scorer, Tolerance
from phylo_core.tables import Table
from phylo_core.trees.batch import ScoredTrees
from search.problem import Problem
from search.space.moves import Pruned, prune, prune_where_possible
from search.space.topologies import Space
from search.strategies.insertion import Insertions, insert
from search.tasks import Task
from search.top_k import KeyedTrees, contenders, merge_top
from search.workers import Criterion, WorkerData

NEAR, FAR = 12, 64
"""How many of the nearest branches a pruned subtree tries: at first, and once that finds nothing."""
_ONE_STEP = Tolerance(0.3, 1)
_CUTS_PER_ITEM, _CUTS_AT_ONCE = 8, 128
_TBR_BEHIND = 20.0
_TBR_REGRAFTS = 3


@dataclass(frozen=True, eq=False)
class Cuts(Table):
    """Each row is a tree, its row among the sources, and some cuts to try on it, padded with -1."""

    trees: ScoredTrees
    sources: Ints
    cuts: Ints


@dataclass(frozen=True, eq=False)
class Gains(Table):
    """What the best move of each cut adds to its source's score, by its cheap score."""

    sources: Ints
    cuts: Ints
    gains: Floats


@dataclass(frozen=True, eq=False)
class Rearranged:
    best: KeyedTrees
    """The best neighbours, in a group for each source."""
    gains: Gains
    moves: int
    """How many were scored."""


def score_rearrangements(
    problem: Problem, label: str, space: Space, trees: ScoredTrees, wanted: Bools, reach: int, count: int
) -> Rearranged:
    """Return the `count` best neighbours of each tree, from the cuts that are `wanted[tree, cut]`."""
    tbr = reach == FAR and problem.places and not space.rooted
    # Where each regraft needs a fit of its own, fewer are tried.
    reach = min(reach if problem.places else reach // 3, 2 * space.taxa)
    cuts = [np.flatnonzero(own) for own in wanted]
    rows = [np.append(own, [-1] * (-len(own) % _CUTS_PER_ITEM)).reshape(-1, _CUTS_PER_ITEM) for own in cuts]
    sources = np.repeat(np.arange(len(trees)), list(map(len, rows)))
    return problem.run(
        label,
        Rearrange(problem.criterion, space, reach, tbr, count),
        Cuts(trees[sources], sources, np.concatenate(rows).astype(int)),
        noun="prunings",
        total=int(wanted.sum()),
        describe=lambda item: f"the neighbours of {problem.newick(item.trees.batch)}",
    )


@dataclass(frozen=True, eq=False)
class Rearrange(Task[WorkerData, Cuts, Rearranged]):
    name = "rearrange-cuts"
    any_order = True
    criterion: Criterion
    space: Space
    reach: int
    tbr: bool
    count: int

    def run(self, data: WorkerData, items: Cuts) -> Rearranged:
        scorer, none = data.scorer(self.criterion), np.arange(0)
        nothing = Rearranged(KeyedTrees.of(items.trees[:0], none), Gains(none, none, np.empty(0)), 0)
        # One regraft above the root changes how all that go with it are scored, so rooted items go alone.
        parts, size = [nothing], _CUTS_PER_ITEM if self.space.rooted else _CUTS_AT_ONCE
        for source in np.unique(items.sources).tolist():
            own = items[items.sources == source]
            cuts = own.cuts[own.cuts >= 0].tolist()
            for first in range(0, len(cuts), size):
                found = self._rearrange(scorer, own.trees[:1], source, cuts[first : first + size])
                parts.append(found or nothing)
        return self.merge(parts)

    def merge(self, results: Sequence[Rearranged]) -> Rearranged:
        best = merge_top([result.best for result in results], self.count)
        return Rearranged(best, Gains.join([own.gains for own in results]), sum(own.moves for own in results))

    def _rearrange(
        self, scorer: Scorer, tree: ScoredTrees, source: int, cuts: list[int]
    ) -> Rearranged | None:
        space, score = self.space, float(tree.scores[0])
        pruned, made = prune_where_possible(
            tree.batch[[0] * len(cuts)], cuts, self.reach, rooted=space.rooted
        )
        if pruned is None:
            return None
        options = [insert(scorer, pruned, _ONE_STEP, Cutoff(score))]
        gains = options[0].scores.reshape(len(made), -1).max(axis=1) - score
        if self.tbr and (turned := _other_ends(options[0], space.taxa, score - _TBR_BEHIND)):
            options.append(insert(scorer, turned, _ONE_STEP, Cutoff(score)))
        parts, moves = [], 0
        for option in options:
            places = np.flatnonzero(np.isfinite(option.scores))
            if space.clades:
                places = places[space.contains(option.trees(places))]
            moves += len(places)
            parts.append(self._best_distinct(option, places, source))
        return Rearranged(merge_top(parts, self.count), Gains(np.full(len(made), source), made, gains), moves)

    def _best_distinct(self, option: Insertions, places: Ints, source: int) -> KeyedTrees:
        """Several moves can give one tree, so more are built until enough of them differ."""
        limit = 3 * self.count
        while True:
            found = option.scored(places[contenders(option.scores[places], limit)])
            keys = found.batch.fingerprints(rooted=self.space.rooted)
            best = KeyedTrees.of(found, keys, source, found.batch.content_hashes()).top(self.count)
            if len(best) == self.count or len(found) == len(places):
                return best
            limit *= 2


def _other_ends(regrafts: Insertions, taxa: int, floor: float) -> Pruned | None:
    """Take each subtree's best regrafts above the floor, and free the other end of its branch: a TBR move.

    It can gain where the move of either end alone loses.
    """
    subtrees, reach = regrafts.pruned.subtrees, regrafts.pruned.targets.shape[1]
    rows = np.flatnonzero(subtrees >= taxa)
    best = np.argsort(-regrafts.scores.reshape(-1, reach)[rows], kind="stable")[:, :_TBR_REGRAFTS]
    places = (rows[:, None] * reach + best).ravel()
    places = places[regrafts.scores[places] > floor]
    cuts = subtrees[places // reach] + taxa - 1
    return prune(regrafts.trees(places), cuts.tolist(), NEAR, rooted=False)
