"""Hill climbing by NNI, SPR and TBR, for several trees in step, with a memory of the best trees seen."""

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.scoring import Tolerance
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from search.fitting.lengths import fit_trees
from search.problem import Problem
from search.space.moves import combine, surroundings
from search.space.topologies import Space
from search.strategies.rearrangements import FAR, NEAR, score_rearrangements
from search.top_k import top_rows

_CLIMBING = Tolerance(0.02, 60)
_DOUBT = 3.0
_FIRM = 4.0
_ALWAYS_FITTED = 3


class Climber:
    """Holds the `limit` best distinct trees, and knows which trees were fitted and which were left behind."""

    def __init__(self, problem: Problem, space: Space, limit: int, label: str) -> None:
        self.problem, self.space, self.limit, self.label = problem, space, limit, label
        self.best = ScoredTrees(space.base()[:0], np.empty(0))
        self.seen: set[int] = set()
        self.expanded: set[tuple[int, int]] = set()
        self.moves = 0
        self._gains: dict[int, dict[int, float]] = {NEAR: {}, FAR: {}}
        """For each reach, what the best move of a cut gained, by the hash of its surroundings."""

    @property
    def least_gain(self) -> float:
        """Less than this may be the noise of single precision."""
        return 0.02 + 4e-7 * abs(float(self.best.scores[0]))

    def fingerprints(self, batch: TreeBatch) -> Ints:
        return batch.fingerprints(rooted=self.problem.rooted)

    def fit(self, batch: TreeBatch, floor: float | Floats = -np.inf) -> ScoredTrees:
        """Fit trees and remember them."""
        fitted = fit_trees(self.problem, self.label, batch, _CLIMBING, floor=floor)
        self.seen.update(self.fingerprints(batch).tolist())
        both = ScoredTrees.join([self.best, fitted])
        self.best = both[top_rows(self.limit, both.scores, self.fingerprints(both.batch))]
        self.problem.remember(self.best, len(self.seen))
        return fitted

    def rescore(self, problem: Problem, batch: TreeBatch) -> ScoredTrees:
        """Start afresh from these trees, as is needed after the model has changed."""
        self.problem, self.best = problem, self.best[:0]
        self.expanded.clear()
        return self.fit(batch)

    def unexpanded(self, trees: ScoredTrees, reach: int) -> ScoredTrees:
        """Return the distinct trees among these whose neighbours within reach have not been looked at."""
        first = {key: row for row, key in reversed(list(enumerate(self.fingerprints(trees.batch).tolist())))}
        rows = sorted(row for key, row in first.items() if (key, reach) not in self.expanded)
        return trees[[row for row in rows if np.isfinite(trees.scores[row])]]

    def climb(self, trees: ScoredTrees) -> ScoredTrees:
        """Move each tree to its best neighbour until none is better. Returns where they stopped.

        A climb that meets another's path ends there, since it would only follow it.
        """
        tops, stalled, count = trees[:0], trees[:0], 4 + self.space.taxa // 6
        while trees or stalled:
            if trees:
                trees, stuck = self._step(trees, NEAR, count)
                stalled = ScoredTrees.join([stalled, stuck])
            else:
                trees, stuck = self._step(stalled, FAR, 24 + count)
                tops, stalled = ScoredTrees.join([tops, stuck]), stalled[:0]
        return tops

    def _step(self, trees: ScoredTrees, reach: int, count: int) -> tuple[ScoredTrees, ScoredTrees]:
        """Return the best neighbour of each tree that has a better one, and the trees that have none."""
        if not (active := self.unexpanded(trees, reach)):
            return active, active
        neighbours, groups = self.neighbours(active, reach, count)
        fitted = self.fit(neighbours, active.scores[groups])
        rising = fitted.scores > active.scores[groups] + self.least_gain
        better = [fitted[rising & (groups == row)].best() for row in range(len(active))]
        return ScoredTrees.join(better), active[[row for row, found in enumerate(better) if not found]]

    def neighbours(
        self, trees: ScoredTrees, reach: int, count: int, loss: float = 0.0
    ) -> tuple[TreeBatch, Ints]:
        """Return up to `count` of each tree's neighbours that may lose `loss` at most, and whose they are.

        Moves that touch different branches are combined too.
        """
        self.expanded.update((key, reach) for key in self.fingerprints(trees.batch).tolist())
        places, bar = surroundings(trees.batch, rooted=self.problem.rooted), -loss - self._doubt
        wanted = self._worth_trying(trees.batch, places, reach, bar)
        found = score_rearrangements(
            self.problem, self.label, self.space, trees, wanted, reach, count + self.space.taxa // 4
        )
        tried = places[found.gains.sources, found.gains.cuts]
        for key, gain in sorted(zip(tried.tolist(), found.gains.gains.tolist(), strict=True)):
            self._gains[reach][key] = gain
        self.moves += found.moves
        parts = []
        for row in range(len(trees)):
            own = found.best.trees[found.best.groups == row]
            hopeful = own.batch[: max(int((own.scores > trees.scores[row] + bar).sum()), _ALWAYS_FITTED)]
            parts.append(TreeBatch.join([hopeful[:count], *self._combined_moves(trees[[row]], own)]))
        return TreeBatch.join(parts), np.repeat(np.arange(len(trees)), [len(part) for part in parts])

    @property
    def _doubt(self) -> float:
        """How far a cheap score may lie below the fit's: more, the more data there are."""
        return _DOUBT * float(np.sqrt(max(self.problem.data.sites / 2000, 1)))

    def _worth_trying(self, batch: TreeBatch, places: Ints, reach: int, bar: float) -> Bools:
        """Leave out the cuts that were hopeless in the same surroundings."""
        width, taxa = batch.parents.shape[1], self.space.taxa
        own, near = (
            np.array([[self._gains[key].get(place, np.inf) for place in row] for row in places.tolist()])
            for key in (reach, NEAR)
        )
        wanted = own > bar
        # The subtrees below the nodes give every NNI, so a near search leaves out those above them.
        wanted[:, width:] &= reach == FAR and not self.space.rooted
        wanted &= np.hstack([batch.parents >= 0, batch.parents[:, taxa:] >= 0])
        if reach == FAR:  # a part that is held firmly among its neighbours will not go further
            firm = near[:, :width] < bar - _FIRM * self._doubt
            loose_below = np.zeros((len(batch), width + 2), bool)
            np.logical_or.at(loose_below, (np.arange(len(batch))[:, None], batch.parents), ~firm)
            wanted &= np.hstack([~firm, loose_below[:, taxa:width]])
        return np.asarray(wanted)

    def _combined_moves(self, tree: ScoredTrees, moves: ScoredTrees) -> list[TreeBatch]:
        rooted, better = self.problem.rooted, moves.batch[moves.scores > tree.scores[0] + self.least_gain]
        if len(better) < 2:
            return []
        base, *improved = TreeBatch.join([tree.batch, better]).trees(self.problem.tips, rooted=rooted)
        combined = (TreeBatch.of([each]) for each in combine(base, improved, rooted=rooted))
        return [batch for batch in combined if self.space.contains(batch)[0]]
