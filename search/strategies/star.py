"""Saitou's (1988) star decomposition: join two neighbours of the central node at each level."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.scoring import TIGHT
from phylo_core.stats.distributions import boundary_p
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import ROOT, Tree, members
from search.findings import StarLevel
from search.fitting.lengths import fit_trees, reported_starts
from search.fitting.model import refit_model
from search.problem import Problem
from search.space.topologies import Space
from search.strategies.freezing import frozen, thawed, whole_trees
from search.strategies.settings import Candidates, Settings
from search.tasks import Task
from search.top_k import KeyedTrees, merge_top
from search.workers import Criterion, WorkerData

KEPT = 3
"""How many trees of each level are kept. The last level has no more."""
_LABEL = "Decomposing the star"


def star(problem: Problem, space: Space, settings: Settings) -> Candidates:
    problem, space = frozen(problem, space)
    taxa = problem.tips
    centre = TreeBatch.of([Tree.from_clades(taxa, [])]).with_lengths(problem.start_lengths)
    best = fit_trees(problem, _LABEL, centre, TIGHT)
    clades = {tip: 1 << tip for tip in range(len(taxa))}
    winners, counts, joined = [best.batch], [1], [0]
    while len(clades) > (2 if problem.rooted else 3) and best:
        pairs, task = (
            _pairs(space, clades),
            JoinPairs(problem.criterion, best.batch[:1], len(taxa) + len(winners)),
        )
        best = problem.run(
            _LABEL, task, pairs, describe=lambda pair, t=task: problem.newick(t.joined(pair))
        ).trees
        if best:
            pair = np.flatnonzero(best.batch.parents[0] == task.node).tolist()
            clades[task.node] = sum(clades.pop(node) for node in pair)
            winners.append(best.batch[:1])
            counts.append(len(pairs))
            joined.append(clades[task.node])
            problem.remember(best, sum(counts))
    scored = max(sum(counts) - 1, 1)  # the star is not a candidate
    if not best:
        return Candidates(thawed(problem), whole_trees(problem, best), scored, scored)
    problem = refit_model(problem, winners[-1])[0]
    if problem.lineages:
        joined = [sum(problem.lineages.taxa[tip] for tip in members(clade)) for clade in joined]
    levels = _levels(thawed(problem), problem.whole(TreeBatch.join(winners)), counts, joined)
    return Candidates(
        thawed(problem), whole_trees(problem, best), scored, scored, limit="method", levels=levels
    )


def _pairs(space: Space, clades: dict[int, int]) -> Ints:
    pairs = list(combinations(clades, 2))
    if not space.rooted and len(clades) == 4:
        pairs = pairs[:3]  # joining the other two gives the same tree
    return np.array([pair for pair in pairs if space.allows(clades[pair[0]] | clades[pair[1]])])


@dataclass(frozen=True, eq=False)
class JoinPairs(Task[WorkerData, Ints, KeyedTrees]):
    """Fits the tree with each pair of the central node's neighbours moved below a new `node`."""

    name = "join-pairs"
    any_order = True
    criterion: Criterion
    tree: TreeBatch
    node: int

    def run(self, data: WorkerData, items: Ints) -> KeyedTrees:
        fitted = data.scorer(self.criterion).fit(self.joined(items), TIGHT)
        return KeyedTrees.of(fitted, items[:, 0] * self.node + items[:, 1]).top(KEPT)

    def merge(self, results: Sequence[KeyedTrees]) -> KeyedTrees:
        return merge_top(results, KEPT)

    def joined(self, pairs: Ints) -> TreeBatch:
        """The new node's branch takes part of the pair's lengths."""
        batch, rows = self.tree[np.zeros(len(pairs), int)], np.arange(len(pairs))[:, None]
        shared = batch.lengths[rows, pairs].min(axis=1) / 4
        batch.parents[:, self.node] = self.tree.parents[0].tolist().index(ROOT)
        batch.parents[rows, pairs] = self.node
        batch.lengths[:, self.node] = shared
        batch.lengths[rows, pairs] -= shared[:, None]
        return batch


def _levels(
    problem: Problem, winners: TreeBatch, counts: list[int], joined: list[int]
) -> tuple[StarLevel, ...]:
    """Refit each level's winner under the model of the last, and test it against the level before."""
    fitted = fit_trees(problem, _LABEL, winners, starts=reported_starts(problem))
    trees, scores = fitted.batch.trees(problem.taxa, rooted=problem.rooted), fitted.scores.tolist()
    levels = [StarLevel(trees[0], scores[0], 1)]
    for k in range(1, len(trees)):
        gain = max(scores[k] - scores[k - 1], 0.0)
        names = tuple(problem.taxa[tip] for tip in members(joined[k]))
        levels.append(StarLevel(trees[k], scores[k], counts[k], names, gain, boundary_p(2 * gain, counts[k])))
    return tuple(levels)
