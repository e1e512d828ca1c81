"""Search by families: add the lineages one at a time, and drop a partial tree with all its descendants.

If the model is right, the true tree restricted to the lineages so far is their true tree. A level drops it
only if a rival leads it by z standard errors and some slack. Under that model a rival's lead has a mean of
about -se²/2, so this is a normal deviate of at least z + √(2 slack). The slack is set so that all rivals of
all levels together have no more than the budget's chance. A wrong model voids that, so the result is checked
as well.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.errors import InputError
from phylo_core.scoring import LOOSE, NO_CUTOFF, Cutoff
from phylo_core.stats.distributions import normal_point
from phylo_core.tables import Table
from phylo_core.trees.batch import TreeBatch
from search.findings import Families, FamilyLevel, Limit
from search.fitting.lengths import Compared, fit_trees
from search.problem import Problem
from search.space.order import clearest_first
from search.space.topologies import Space, Step
from search.strategies.insertion import FEW_STEPS, Insertions, insert, on_targets, take_step
from search.strategies.pilot import Pilot, pilot
from search.strategies.reserve import Reserve
from search.strategies.screen import node_lengths
from search.strategies.settings import Candidates, Settings
from search.strategies.shortlist import RIVALS, KeepRule, Margins, Shortlist
from search.strategies.sides import both_sides
from search.tasks import Task
from search.workers import Criterion, TableTask, WorkerData

BUDGET = 0.001
_MEMBERS = 1.0
"""Trees of the set lie at least this many standard errors inside the line that decides what is kept."""
_WIDER = 0.75
_MOST_WIDENINGS = 2
_LEADERS = 12
_NEAREST_DROPPED = 6
_HEADROOM = 2.0


def check_model(problem: Problem) -> None:
    if any(model.variable_only for model in problem.data.models):
        raise InputError(
            "--method families scores trees on some of the taxa, where +ASC does not hold; "
            "use --method exhaustive or --method stepwise"
        )


def default_width(problem: Problem, tips: int) -> int:
    """Return the most families that go on from one level: a few minutes' work.

    It depends on the data alone.
    """
    work = problem.work_per_tree * tips / len(problem.tips) * (1 if problem.places else 8)
    return int(np.clip(1e9 / work, 600, 50_000))


@dataclass(frozen=True, eq=False)
class Generation(Table):
    """The trees that go on from one level, best first."""

    batch: TreeBatch
    closest: Floats


def families(problem: Problem, space: Space, settings: Settings) -> Candidates:
    assert settings.z is not None
    guess = pilot(problem, space, settings) if space.size > 1 else _only_tree(problem, space)
    if not guess.trees or space.size == 1:
        return guess.candidates(_started(guess, settings), len(guess.trees))
    (best,) = guess.trees.batch[:1].trees(guess.problem.tips, rooted=space.rooted)
    guess = replace(guess, space=replace(guess.space, order=clearest_first(best, rooted=space.rooted)))
    width = settings.max_families or default_width(guess.problem, guess.space.taxa)
    rule, shortlist = replace(settings.rule.with_spares(), exact_ranks=False), None
    for widenings in range(_MOST_WIDENINGS + 1):
        z = settings.z + _WIDER * widenings
        descent = _Descent(guess, width, z)
        shortlist = descent.to_whole_trees(rule, shortlist)
        last = descent.levels[-1]
        shortlist.add(TreeBatch.join([guess.trees.batch, descent.dropped]))
        shortlist.close(guess.space)
        found = np.setdiff1d(shortlist.kept(), descent.reached)
        missed = (shortlist.fitted.leads[found].excess(settings.z - _MEMBERS) <= 0).any()
        cut = any(level.cut for level in descent.levels[:-1])
        if not missed or cut or last.cut or shortlist.overflowing:
            break
    assert shortlist is not None
    limit: Limit | None = "checks" if missed else None
    limit = "max-keep" if last.cut or shortlist.overflowing else "max-families" if cut else limit
    checked = np.delete(np.arange(len(shortlist.fitted)), descent.reached)
    closest = np.full(len(shortlist.fitted), np.nan)
    closest[descent.reached] = descent.closest[descent.reached]
    return replace(
        guess.candidates(shortlist, last.scored + descent.unscored(shortlist.fitted.trees.batch[checked])),
        limit=limit,
        families=Families(z, BUDGET, tuple(descent.levels), len(checked), widenings, np.empty(0)),
        closest=closest,
        sides=both_sides(guess, space, settings, shortlist, None),
    )


def _only_tree(problem: Problem, space: Space) -> Pilot:
    return Pilot(problem, space, fit_trees(problem, "Fitting trees", space.base(), LOOSE, starts=1), math.inf)


def _started(guess: Pilot, settings: Settings) -> Shortlist:
    shortlist = guess.shortlist("Fitting trees", settings.rule)
    shortlist.start(guess.trees.batch)
    return shortlist


class _Descent:
    """One pass from the fewest lineages to all of them."""

    def __init__(self, guess: Pilot, width: int, z: float) -> None:
        self._guess, self._width, self._z = guess, width, z
        problem, space = guess.problem, guess.space
        self._parents = Generation(space.base(node_lengths(problem, space)), np.full(1, -np.inf))
        self.levels: list[FamilyLevel] = []
        self.dropped = self._parents.batch[:0]
        """The best descendant of each of the dropped families that were nearest the line."""
        self.closest = np.empty(0)
        """For each row of the last level's shortlist."""
        self.reached = np.arange(0)
        """The rows that this descent found. Only the checks found any others."""

    def to_whole_trees(self, rule: KeepRule, earlier: Shortlist | None) -> Shortlist:
        """Whole trees that an `earlier` descent or its checks have fitted are not fitted again."""
        steps, least = len(self._guess.space.steps), min(max(rule.least // 3, RIVALS), self._width)
        for number in range(steps - 1):
            shortlist = self._level(number, KeepRule(least, self._width, self._z, exact_ranks=False))
            rows = shortlist.sought()[: self._width]
            self._parents = Generation(shortlist.fitted.trees.batch[rows], self.closest[rows])
            gaps = shortlist.gaps(shortlist.fitted)[1]
            gaps[rows] = np.inf
            nearest = np.argsort(gaps, kind="stable")[: min(np.isfinite(gaps).sum(), _NEAREST_DROPPED)]
            self.dropped = TreeBatch.join([self.dropped, shortlist.fitted.trees.batch[nearest]])
        return self._level(steps - 1, rule, earlier)

    def unscored(self, batch: TreeBatch) -> int:
        """Count the whole trees among these that the last level did not score."""
        space, parents = self._guess.space, self._parents.batch
        among = space.present(len(space.steps) - 1)
        scored = space.fingerprints_among(parents, among)
        return int((~np.isin(space.fingerprints_among(batch, among), scored)).sum())

    def _level(self, number: int, rule: KeepRule, earlier: Shortlist | None = None) -> Shortlist:
        guess, parents = self._guess, self._parents
        problem, step, last = guess.problem, guess.space.steps[number], number == len(guess.space.steps) - 1
        lineages = guess.space.present(number + 1).bit_count()
        label, scored = (
            f"Dropping families, with {lineages} of {guess.space.taxa} lineages",
            len(parents) * len(step.targets),
        )
        needed = normal_point(BUDGET / len(guess.space.steps) / scored)
        slack = 0.0 if last else max(needed - self._z, 1) ** 2 / 2
        shortlist = earlier or guess.shortlist(label, rule, slack, partial=not last)
        before = len(shortlist.fitted)
        if number == 0:
            parents = replace(parents, batch=fit_trees(problem, label, parents.batch, LOOSE).batch)
        self.dropped = _best_children(problem, label, self.dropped, step)
        # The children of the best few give this level its rivals, and show how far cheap scores fall short.
        leaders = parents.batch[: max(_LEADERS, 2 * rule.least // len(step.targets))]
        children = _children(problem, label, leaders, step, NO_CUTOFF, max(rule.least, RIVALS))[0]
        first = children.trees.best(None)
        if not earlier:
            shortlist.start(first.batch)
        started = shortlist.add(first.batch)
        shortfall = np.max(shortlist.fitted.trees.scores[started] - first.scores, initial=0)
        margins = Margins(0, FEW_STEPS.gain)
        while True:
            remembered = Margins(0, _HEADROOM * max(margins.lead, float(shortfall)) + 1)
            limit = 10 * max(self._width, rule.least)
            rough, sources, lost = _children(
                problem, label, parents.batch, step, shortlist.cutoff(remembered), limit
            )
            margins = shortlist.take(rough, margins)
            if margins.within(remembered) or lost or len(rough) == scored:
                break
        leads, rows = shortlist.fitted.leads, shortlist.rows_of_trees(rough.trees.batch)
        inherited = np.full(len(leads), parents.closest[: len(leaders)].max())
        inherited[rows[rows >= 0]] = parents.closest[sources[rows >= 0]]
        self.closest = (
            inherited if last else np.maximum(inherited, (leads.delta - slack) / np.maximum(leads.se, 1e-3))
        )
        near = rows[(rows >= 0) & shortlist.within(rough, margins)]
        self.reached = np.unique(np.concatenate([started, near, np.arange(before, len(leads))]))
        survived = len(shortlist.kept() if last else shortlist.sought())
        cut = lost or survived > rule.most
        self.levels.append(
            FamilyLevel(lineages, scored, len(self.reached), min(survived, rule.most), slack, cut)
        )
        return shortlist


def _children(
    problem: Problem, label: str, parents: TreeBatch, step: Step, cutoff: Cutoff, limit: int
) -> tuple[Compared, Ints, bool]:
    """Return the children within the cutoff, their parents, and whether they exceeded the limit."""
    task, size = ScoreChildren(problem.criterion, step, cutoff, limit), len(step.targets)
    reserve = problem.run(
        label, task, Numbered(parents, np.arange(len(parents))), total=len(parents) * size
    ).sorted()
    sources, targets = np.divmod(reserve.keys, size)
    pruned = on_targets(parents[sources], step)._replace(targets=step.targets[targets, None])
    trees = Insertions(pruned, reserve.placements).scored(np.arange(len(sources)))
    return Compared(trees, reserve.placements.leads), sources, reserve.overflowed


def _best_children(problem: Problem, label: str, parents: TreeBatch, step: Step) -> TreeBatch:
    return problem.run(label, BestChildren(problem.criterion, step), parents) if parents else parents


@dataclass(frozen=True, eq=False)
class Numbered(Table):
    batch: TreeBatch
    numbers: Ints


@dataclass(frozen=True, eq=False)
class ScoreChildren(Task[WorkerData, Numbered, Reserve]):
    """Gives a cheap score to every tree that one more step makes of fitted ones."""

    name = "score-children"
    any_order = True
    criterion: Criterion
    step: Step
    cutoff: Cutoff
    limit: int

    def run(self, data: WorkerData, items: Numbered) -> Reserve:
        options = insert(
            data.scorer(self.criterion), on_targets(items.batch, self.step), FEW_STEPS, self.cutoff
        )
        size = len(self.step.targets)
        keys = (items.numbers[:, None] * size + np.arange(size)).ravel()
        return self.merge([Reserve.of(keys, options.placements, np.ones(len(keys), bool), self.cutoff)])

    def merge(self, results: Sequence[Reserve]) -> Reserve:
        return Reserve.merge(results, self.limit)


@dataclass(frozen=True, eq=False)
class BestChildren(TableTask[TreeBatch, TreeBatch]):
    name = "best-children"
    criterion: Criterion
    step: Step

    def run(self, data: WorkerData, items: TreeBatch) -> TreeBatch:
        return take_step(data.scorer(self.criterion), items, self.step).best_of_each()
