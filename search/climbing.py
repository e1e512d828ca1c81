"""Hill climbing by NNI and SPR, for several trees in step, with a memory of the best trees seen."""

from functools import reduce

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.scoring import Effort, Forest, Scorer
from search.fitting import fit_trees
from search.insertion import insert
from search.leaders import Table, contenders, leaders, merge
from search.moves import combine, count_cuts, prune
from search.problem import Bench, Problem, Scored
from search.protocol import Batch, Message
from search.space import Space, unpack_space

CLIMBING = Effort(0.02, 60)
REGRAFT = Effort(0.3, 2)
REACH = 24
_LABEL = "Climbing by NNI and SPR"
_CUTS_PER_UNIT = 16


class Climber:
    """Holds the `limit` best distinct trees, and knows which trees were fitted and which were left behind."""

    def __init__(self, problem: Problem, limit: int) -> None:
        self.problem, self.limit = problem, limit
        self.best = Scored(problem.quick_tree[:0], np.empty(0))
        self.seen: set[int] = set()
        self.expanded: set[int] = set()
        self.moves = 0

    @property
    def least_gain(self) -> float:
        """Less than this may be the noise of single precision."""
        return 0.02 + 4e-7 * abs(float(self.best.scores[0]))

    def marks(self, forest: Forest) -> Ints:
        return forest.fingerprints(rooted=self.problem.rooted)

    def fit(self, forest: Forest, floor: float | Floats = -np.inf) -> Scored:
        """Fit trees and remember them."""
        fitted = fit_trees(self.problem, _LABEL, forest, CLIMBING.above(floor))
        self.seen.update(self.marks(forest).tolist())
        both = Scored.join([self.best, fitted])
        order = np.arange(len(both))
        self.best = both[leaders(self.limit, both.scores, self.marks(both.forest), tie=order)["tie"]]
        self.problem.so_far, self.problem.scored_so_far = self.best, len(self.seen)
        return fitted

    def rescore(self) -> None:
        """Refit the best trees after the model has changed."""
        forest, self.best = self.best.forest, self.best[:0]
        self.expanded.clear()
        self.fit(forest)

    def fresh(self, trees: Scored) -> Scored:
        """Return the distinct trees among these whose neighbours have not been looked at."""
        first = {mark: row for row, mark in reversed(list(enumerate(self.marks(trees.forest).tolist())))}
        rows = sorted(row for mark, row in first.items() if mark not in self.expanded)
        return trees[[row for row in rows if np.isfinite(trees.scores[row])]]

    def climb(self, trees: Scored) -> Scored:
        """Move each tree to its best neighbour until none is better. Returns where they stopped.

        A climb that meets another's path ends there, since it would only follow it.
        """
        tops = [trees[:0]]
        while active := self.fresh(trees):
            neighbours, groups = self.neighbours(active, 6 + len(self.problem.patterns.taxa) // 6)
            fitted = self.fit(neighbours, active.scores[groups])
            bests = [fitted[groups == row].best() for row in range(len(active))]
            rising = [
                bool(b) and b.scores[0] > s + self.least_gain
                for b, s in zip(bests, active.scores, strict=True)
            ]
            tops.append(active[~np.array(rising)])
            trees = Scored.join([active[:0], *(best for best, up in zip(bests, rising, strict=True) if up)])
        return Scored.join(tops)

    def neighbours(self, trees: Scored, count: int) -> tuple[Forest, Ints]:
        """Return each tree's `count` most promising neighbours, and joint moves, with whose they are."""
        problem, taxa = self.problem, self.problem.patterns.taxa
        self.expanded.update(self.marks(trees.forest).tolist())
        chunks = -(-count_cuts(len(taxa), rooted=problem.rooted) // _CUTS_PER_UNIT)
        table = problem.run(
            _LABEL,
            rearrange_batch,
            len(trees) * chunks,
            {"space": problem.space.pack(), "chunks": chunks, "count": count + len(taxa) // 4},
            items=lambda a, b: (
                trees.forest[rows := slice(a // chunks, (b - 1) // chunks + 1)].arrays,
                trees.scores[rows],
            ),
            merge=merge_moves,
            noun="prunings",
            unit_size=_CUTS_PER_UNIT,
            describe=lambda unit: f"the neighbours of {problem.newick(trees.forest[[unit // chunks]])}",
        )
        self.moves += table["moves"]
        found = Scored(Forest(table["best"]["parents"], table["best"]["lengths"]), table["best"]["score"])
        parts = []
        for row in range(len(trees)):
            own = found[table["best"]["group"] == row]
            parts.append(Forest.join([own.forest[:count], *self._joint_moves(trees[[row]], own)]))
        return Forest.join(parts), np.repeat(np.arange(len(trees)), [len(part) for part in parts])

    def _joint_moves(self, tree: Scored, moves: Scored) -> list[Forest]:
        problem, better = self.problem, moves.forest[moves.scores > tree.scores[0] + self.least_gain]
        if len(better) < 2:
            return []
        base, *improved = Forest.join([tree.forest, better]).trees(
            problem.patterns.taxa, rooted=problem.rooted
        )
        joint = (Forest.of([combined]) for combined in combine(base, improved, rooted=problem.rooted))
        return [forest for forest in joint if problem.space.contains(forest)[0]]


def merge_moves(one: Message, other: Message) -> Message:
    return {"best": merge(one["best"], other["best"]), "moves": one["moves"] + other["moves"]}


def rearrange_batch(bench: Bench, batch: Batch) -> Message:
    params, (arrays, scores) = batch.params, batch.items
    scorer, space, trees = bench.scorer(params["criterion"]), unpack_space(params["space"]), Forest(*arrays)
    results = []
    for unit in range(batch.start, batch.stop):
        group, chunk = divmod(unit, params["chunks"])
        row = group - batch.start // params["chunks"]
        table, moves = _rearrange(scorer, space, trees[[row]], scores[row], chunk, params["count"])
        results.append({"best": table | {"group": np.full(len(table["key"]), group)}, "moves": moves})
    return reduce(merge_moves, results)


def _rearrange(
    scorer: Scorer, space: Space, tree: Forest, score: float, chunk: int, count: int
) -> tuple[Table, int]:
    first = chunk * _CUTS_PER_UNIT
    cuts = range(first, min(first + _CUTS_PER_UNIT, count_cuts(space.taxa, rooted=space.rooted)))
    # Where each regraft needs a fit of its own, fewer are tried.
    reach = min(REACH if scorer.places else 14, 2 * space.taxa)
    found, moves = Scored(tree[:0], np.empty(0)), 0
    if pruned := prune(tree, cuts, reach, rooted=space.rooted):
        options = insert(
            scorer, pruned.hosts, pruned.guests, pruned.joints, pruned.targets, REGRAFT.above(score)
        )
        places = np.flatnonzero(np.isfinite(options.scores))
        if space.clades:
            places = places[space.contains(options.trees(places))]
        moves, places = len(places), places[contenders(options.scores[places], 2 * count)]
        found = Scored(options.trees(places), options.scores[places])
    columns = {"parents": found.forest.parents, "lengths": found.forest.lengths}
    ties = np.arange(len(found)) + first * reach
    return leaders(
        count, found.scores, found.forest.fingerprints(rooted=space.rooted), tie=ties, **columns
    ), moves
