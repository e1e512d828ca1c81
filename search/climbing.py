"""Hill climbing by NNI, SPR and TBR, for several trees in step, with a memory of the best trees seen."""

from functools import reduce

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.scoring import Effort, Forest, Scorer
from search.fitting import fit_trees
from search.insertion import Insertions, insert
from search.leaders import Table, contenders, leaders, merge
from search.moves import Pruned, combine, count_cuts, prune
from search.problem import Bench, Problem, Scored
from search.protocol import Batch, Message
from search.space import Space, unpack_space

_CLIMBING = Effort(0.02, 60)
_REGRAFT = Effort(0.3, 1)
NEAR, FAR = 12, 64
"""How many of the nearest branches a pruned subtree tries: at first, and once that finds nothing."""
_LABEL = "Climbing by rearrangements"
_CUTS_PER_UNIT = 16
_TURNED = 3


class Climber:
    """Holds the `limit` best distinct trees, and knows which trees were fitted and which were left behind."""

    def __init__(self, problem: Problem, limit: int) -> None:
        self.problem, self.limit = problem, limit
        self.best = Scored(problem.quick_tree[:0], np.empty(0))
        self.seen: set[int] = set()
        self.expanded: set[tuple[int, int]] = set()
        self.moves = 0

    @property
    def least_gain(self) -> float:
        """Less than this may be the noise of single precision."""
        return 0.02 + 4e-7 * abs(float(self.best.scores[0]))

    def marks(self, forest: Forest) -> Ints:
        return forest.fingerprints(rooted=self.problem.rooted)

    def fit(self, forest: Forest, floor: float | Floats = -np.inf) -> Scored:
        """Fit trees and remember them."""
        fitted = fit_trees(self.problem, _LABEL, forest, _CLIMBING.above(floor))
        self.seen.update(self.marks(forest).tolist())
        both = Scored.join([self.best, fitted])
        order = np.arange(len(both))
        self.best = both[leaders(self.limit, both.scores, self.marks(both.forest), tie=order)["tie"]]
        self.problem.so_far, self.problem.scored_so_far = self.best, len(self.seen)
        return fitted

    def rescore(self, forest: Forest) -> Scored:
        """Start afresh from these trees, as is needed after the model has changed."""
        self.best = self.best[:0]
        self.expanded.clear()
        return self.fit(forest)

    def fresh(self, trees: Scored, reach: int) -> Scored:
        """Return the distinct trees among these whose neighbours within reach have not been looked at."""
        first = {mark: row for row, mark in reversed(list(enumerate(self.marks(trees.forest).tolist())))}
        rows = sorted(row for mark, row in first.items() if (mark, reach) not in self.expanded)
        return trees[[row for row in rows if np.isfinite(trees.scores[row])]]

    def climb(self, trees: Scored) -> Scored:
        """Move each tree to its best neighbour until none is better. Returns where they stopped.

        A climb that meets another's path ends there, since it would only follow it.
        """
        tops, stalled, count = trees[:0], trees[:0], 4 + len(self.problem.patterns.taxa) // 6
        while trees or stalled:
            if trees:
                trees, stuck = self._step(trees, NEAR, count)
                stalled = Scored.join([stalled, stuck])
            else:
                trees, stuck = self._step(stalled, FAR, 24 + count)
                tops, stalled = Scored.join([tops, stuck]), stalled[:0]
        return tops

    def _step(self, trees: Scored, reach: int, count: int) -> tuple[Scored, Scored]:
        """Return the best neighbour of each tree that has a better one, and the trees that have none."""
        if not (active := self.fresh(trees, reach)):
            return active, active
        neighbours, groups = self.neighbours(active, reach, count)
        fitted = self.fit(neighbours, active.scores[groups])
        rising = fitted.scores > active.scores[groups] + self.least_gain
        better = [fitted[rising & (groups == row)].best() for row in range(len(active))]
        return Scored.join(better), active[[row for row, found in enumerate(better) if not found]]

    def neighbours(self, trees: Scored, reach: int, count: int) -> tuple[Forest, Ints]:
        """Return each tree's `count` most promising neighbours, and joint moves, with whose they are."""
        problem, taxa = self.problem, self.problem.patterns.taxa
        self.expanded.update((mark, reach) for mark in self.marks(trees.forest).tolist())
        # The subtrees below the nodes give every NNI, so a near search leaves out those above them.
        cuts = count_cuts(len(taxa), rooted=problem.rooted or reach == NEAR)
        both_ends = reach == FAR and problem.scorer.places and not problem.rooted
        # Where each regraft needs a fit of its own, fewer are tried.
        reach = min(reach if problem.scorer.places else reach // 3, 2 * len(taxa))
        chunks = -(-cuts // _CUTS_PER_UNIT)
        table = problem.run(
            _LABEL,
            rearrange_batch,
            len(trees) * chunks,
            {
                "space": problem.space.pack(),
                "cuts": cuts,
                "chunks": chunks,
                "reach": reach,
                "both_ends": both_ends,
                "count": count + len(taxa) // 4,
            },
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
        table, moves = _rearrange(scorer, space, trees[[row]], scores[row], chunk, params)
        results.append({"best": table | {"group": np.full(len(table["key"]), group)}, "moves": moves})
    return reduce(merge_moves, results)


def _rearrange(
    scorer: Scorer, space: Space, tree: Forest, score: float, chunk: int, params: Message
) -> tuple[Table, int]:
    first, count, effort = chunk * _CUTS_PER_UNIT, params["count"], _REGRAFT.above(score)
    cuts = range(first, min(first + _CUTS_PER_UNIT, params["cuts"]))
    options = []
    if pruned := prune(tree[[0] * len(cuts)], cuts, params["reach"], rooted=space.rooted):
        options.append(insert(scorer, *pruned, effort))
        if params["both_ends"] and (turned := _other_ends(options[0], space.taxa)):
            options.append(insert(scorer, *turned, effort))
    parts, moves = [Scored(tree[:0], np.empty(0))], 0
    for option in options:
        places = np.flatnonzero(np.isfinite(option.scores))
        if space.clades:
            places = places[space.contains(option.trees(places))]
        moves, places = moves + len(places), places[contenders(option.scores[places], 2 * count)]
        parts.append(Scored(option.trees(places), option.scores[places]))
    found = Scored.join(parts)
    marks, ties = found.forest.fingerprints(rooted=space.rooted), np.arange(len(found)) + (chunk << 32)
    return leaders(
        count, found.scores, marks, tie=ties, parents=found.forest.parents, lengths=found.forest.lengths
    ), moves


def _other_ends(regrafts: Insertions, taxa: int) -> Pruned | None:
    """Take each subtree's best regrafts, and free the other end of its branch: a TBR move.

    It can gain where the move of either end alone loses.
    """
    reach, rows = regrafts.targets.shape[1], np.flatnonzero(regrafts.guests >= taxa)
    best = np.argsort(-regrafts.scores.reshape(-1, reach)[rows], kind="stable")[:, :_TURNED]
    places = (rows[:, None] * reach + best).ravel()
    places = places[np.isfinite(regrafts.scores[places])]
    cuts = regrafts.guests[places // reach] + taxa - 1
    return prune(regrafts.trees(places), cuts.tolist(), NEAR, rooted=False)
