"""The phases that fit the branch lengths of given trees, and gather their site log-likelihoods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.scoring import LOOSE, VERY_TIGHT, Scorer, Tolerance
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from search.problem import Problem
from search.tasks import Task
from search.workers import Criterion, LikelihoodCriterion, TableTask, WorkerData


def fit_trees(
    problem: Problem,
    label: str,
    batch: TreeBatch,
    tolerance: Tolerance = VERY_TIGHT,
    *,
    floor: float | Floats = -np.inf,
    restart: bool = False,
) -> ScoredTrees:
    """Fit each tree from its own lengths and, with `restart`, from two other starts as well.

    A tree is given up once it clearly cannot reach its `floor`. Fixed lengths are only scored.
    """
    if problem.fixed_lengths:
        return problem.run(label, ScoreTrees(problem.likelihood), batch, describe=problem.newick)
    task = FitTrees(
        problem.criterion, tolerance, problem.start_lengths if restart and not problem.costs else None
    )
    floors = ScoredTrees(batch, np.full(len(batch), floor, float))
    return problem.run(label, task, floors, describe=lambda tree: problem.newick(tree.batch))


@dataclass(frozen=True, eq=False)
class FitTrees(TableTask[ScoredTrees, ScoredTrees]):
    """Its items are the trees, each with its floor as its score."""

    name = "fit-trees"
    criterion: Criterion
    tolerance: Tolerance
    restart_lengths: Floats | None

    def run(self, data: WorkerData, items: ScoredTrees) -> ScoredTrees:
        scorer, batch = data.scorer(self.criterion), items.batch
        if self.restart_lengths is not None:
            batch = best_start(scorer, batch, self.restart_lengths)
        return scorer.fit(batch, self.tolerance, floor=items.scores)


@dataclass(frozen=True, eq=False)
class ScoreTrees(TableTask[TreeBatch, ScoredTrees]):
    name = "score-trees"
    criterion: LikelihoodCriterion

    def run(self, data: WorkerData, items: TreeBatch) -> ScoredTrees:
        return ScoredTrees(items, data.likelihood(self.criterion).lnl(items))


def best_start(scorer: Scorer, batch: TreeBatch, typical: Floats) -> TreeBatch:
    """One topology can have several maxima. Climb from its own lengths, short ones and long ones."""
    best = scorer.fit(batch, LOOSE)
    lengths, scores = best.batch.lengths.copy(), best.scores
    for start in (np.full_like(typical, typical.mean() / 6), 2.5 * typical):
        other = scorer.fit(batch.with_lengths(start), LOOSE)
        better = other.scores > scores + 1e-3
        lengths[better], scores[better] = other.batch.lengths[better], other.scores[better]
    return TreeBatch(batch.parents, lengths)


def pattern_values(problem: Problem, batch: TreeBatch) -> Floats:
    """Gather the log-likelihoods [tree, pattern]."""
    task = PatternValues(problem.criterion)
    return problem.run("Gathering site log-likelihoods", task, batch, journaled=False)


@dataclass(frozen=True, eq=False)
class PatternValues(Task[WorkerData, TreeBatch, Floats]):
    name = "pattern-values"
    criterion: Criterion

    def run(self, data: WorkerData, items: TreeBatch) -> Floats:
        return data.scorer(self.criterion).pattern_lnl(items)

    def merge(self, results: Sequence[Floats]) -> Floats:
        return np.concatenate(results)
