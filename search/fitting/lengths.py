"""The phases that fit the branch lengths of given trees, and gather their site log-likelihoods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.scoring import AS_THEY_ARE, LOOSE, NO_CUTOFF, VERY_TIGHT, Cutoff, Leads, Tolerance
from phylo_core.tables import Table
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from search.fitting.starts import SAME_MAXIMUM, Starts
from search.problem import Problem
from search.tasks import Task
from search.workers import Criterion, TableTask, WorkerData

_CHEAP = 1e4
"""Up to this work per tree, a reported tree gets several starts even if the data seem not to need them."""


@dataclass(frozen=True, eq=False)
class Compared(Table):
    """Trees, and how far each trails its strongest rival."""

    trees: ScoredTrees
    leads: Leads

    @classmethod
    def without_rivals(cls, trees: ScoredTrees) -> "Compared":
        return cls(trees, Leads.none(len(trees)))


def fit_trees(
    problem: Problem,
    label: str,
    batch: TreeBatch,
    tolerance: Tolerance = VERY_TIGHT,
    *,
    floor: float | Floats = -np.inf,
    starts: int = 0,
) -> ScoredTrees:
    """Fit each tree from its own lengths, or else from this many `starts` that depend on its topology alone.

    A tree is given up once it clearly cannot reach its `floor`. Fixed lengths are only scored.
    """
    return fit_against(problem, label, batch, tolerance, Cutoff(floor), starts=starts).trees


def fit_against(
    problem: Problem, label: str, batch: TreeBatch, tolerance: Tolerance, cutoff: Cutoff, *, starts: int = 0
) -> Compared:
    """Fit trees as `fit_trees` does, and say how far each trails the cutoff's rivals."""
    own = Starts.of(problem, starts) if starts and not problem.costs else None
    task = FitTrees(
        problem.criterion, None if problem.fixed_lengths else tolerance, own, replace(cutoff, floor=0.0)
    )
    floors = ScoredTrees(batch, np.full(len(batch), cutoff.floor, float))
    return problem.run(label, task, floors, describe=lambda tree: problem.newick(tree.batch))


def leads_over(problem: Problem, label: str, trees: ScoredTrees, cutoff: Cutoff) -> Compared:
    """Compare trees that are fitted already."""
    return Compared(trees, fit_against(problem, label, trees.batch, AS_THEY_ARE, cutoff).leads)


def reported_tolerance(problem: Problem) -> Tolerance:
    """Twins must agree at every site, and the fewer the sites, the more of a fit's error falls on each."""
    return replace(VERY_TIGHT, gain=float(np.clip(1e-9 * (problem.data.sites / 500) ** 2.5, 1e-9, 2e-5)))


def reported_starts(problem: Problem) -> int:
    """Return how many starts a tree gets whose score is reported. With 0 it goes on from its own lengths."""
    if problem.data.unlinked:  # each partition has its own starts
        return 0
    return 8 if problem.rugged else 3 if problem.work_per_tree <= _CHEAP else 0


def probe_size(problem: Problem) -> int:
    """Return how many trees can be fitted from several starts in a second or two."""
    return int(np.clip(5e5 / problem.work_per_tree, 1, 100))


def sample_size(problem: Problem) -> int:
    """Return how many trees a uniform sample has: 200, or fewer where each is slow to fit."""
    return int(np.clip(3e8 / problem.work_per_tree, 20, 200))


def probed(problem: Problem, label: str, trees: ScoredTrees) -> Problem:
    """Find out whether other starts lift any of these fitted trees to a higher maximum."""
    if (
        problem.costs
        or problem.fixed_lengths
        or problem.data.unlinked
        or problem.rugged is not None
        or not trees
    ):
        return problem
    again = fit_trees(problem, label, trees.batch, LOOSE, starts=6 if len(trees) > 8 else 2)
    noise = 2 * SAME_MAXIMUM + 4e-7 * np.abs(again.scores).clip(max=1e12)
    return replace(problem, rugged=bool((again.scores > trees.scores + noise).any()))


@dataclass(frozen=True, eq=False)
class FitTrees(TableTask[ScoredTrees, Compared]):
    """Its items are the trees, each with its floor as its score."""

    name = "fit-and-compare"
    criterion: Criterion
    tolerance: Tolerance | None
    """None if the lengths are fixed."""
    starts: Starts | None
    cutoff: Cutoff = NO_CUTOFF

    def run(self, data: WorkerData, items: ScoredTrees) -> Compared:
        scorer, batch, cutoff = (
            data.scorer(self.criterion),
            items.batch,
            replace(self.cutoff, floor=items.scores),
        )
        if self.tolerance is None:
            totals = (scorer.pattern_lnl(batch) * data.dataset.weights).sum(axis=1)
            scored = ScoredTrees(batch, np.where(np.isfinite(totals), totals, -np.inf))
            return Compared(scored, scorer.fit_against(batch, AS_THEY_ARE, cutoff)[1])
        if self.starts:
            batch = self.starts.best(scorer, batch) if self.starts.count > 1 else self.starts.usual(batch)
        return Compared(*scorer.fit_against(batch, self.tolerance, cutoff))


def pattern_values(problem: Problem, batch: TreeBatch) -> Floats:
    """Gather the log-likelihoods [tree, pattern]."""
    task = PatternValues(problem.criterion)
    return problem.run("Gathering site log-likelihoods", task, batch, journaled=problem.is_slow(len(batch)))


@dataclass(frozen=True, eq=False)
class PatternValues(Task[WorkerData, TreeBatch, Floats]):
    name = "pattern-values"
    criterion: Criterion

    def run(self, data: WorkerData, items: TreeBatch) -> Floats:
        return data.scorer(self.criterion).pattern_lnl(items)

    def merge(self, results: Sequence[Floats]) -> Floats:
        return np.concatenate(results)
