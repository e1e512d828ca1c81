"""The state of a search on the driver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.formats.newick import write_newick
from phylo_core.likelihood.likelihood import can_place
from phylo_core.models import Models
from phylo_core.parsimony.costs import Costs
from phylo_core.partitions import Dataset
from phylo_core.scoring import Scorer
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from phylo_core.trees.lineages import Lineages
from search.stages import StagedExecutor, StageName
from search.tasks import Best, Executor, Items, Job, Phase, Result, RunError, Stopped, Task
from search.workers import Criterion, LikelihoodCriterion, ParsimonyCriterion, WorkerData

MOST_REMEMBERED = 100


@dataclass(eq=False)
class BestSoFar:
    """The best whole trees yet, for the progress display and for a run that is stopped."""

    trees: ScoredTrees | None = None
    data: Dataset | None = None
    """With the models under which they were scored."""
    topologies: int = 0
    """How many have been scored."""


@dataclass(frozen=True, eq=False)
class Problem:
    """What to score trees by, and where. A step that fits the model returns a new problem."""

    data: Dataset
    """Its partitions hold the current models."""
    executor: Executor
    job: Job[WorkerData]
    best_so_far: BestSoFar
    """The one thing that changes in place, and only through `remember`."""
    start_lengths: Floats
    """Branch lengths, by node, from which any tree can start."""
    reference: TreeBatch | None = None
    """A good, fitted tree. Another can start from the lengths of the branches that they share."""
    lineages: Lineages | None = None
    """If given, these are the tips of the trees, and the lengths inside them are frozen."""
    rugged: bool | None = None
    """Whether one topology has been seen to have several maxima. None until that has been probed."""
    rooted: bool = False
    clock: bool = False
    costs: Costs | None = None
    """If given, trees are scored by parsimony."""
    fixed_lengths: bool = False
    fitted_on: int | None = None
    """The fingerprint of the topology on which the models were last fitted."""

    @classmethod
    def of(cls, data: Dataset, executor: Executor, **settings: Any) -> "Problem":
        lengths = np.full(2 * len(data.taxa) - 1, 0.1)
        return cls(data, executor, Job(WorkerData, data), BestSoFar(), lengths, **settings)

    @property
    def taxa(self) -> tuple[str, ...]:
        return self.data.taxa

    @property
    def tips(self) -> tuple[str, ...]:
        """Names for the tips of its trees: the taxa, or numbers for the lineages."""
        return tuple(map(str, range(len(self.lineages)))) if self.lineages else self.taxa

    @cached_property
    def likelihood(self) -> LikelihoodCriterion:
        return LikelihoodCriterion(self.data.models, self.clock, self.lineages)

    @property
    def criterion(self) -> Criterion:
        return ParsimonyCriterion(self.costs) if self.costs else self.likelihood

    @property
    def scorer(self) -> Scorer:
        """The criterion's scorer in this process."""
        return self.job.data.scorer(self.criterion)

    @property
    def places(self) -> bool:
        """Whether a subtree can be scored on many branches at once."""
        return self.scorer.places if self.costs else can_place(self.data.models, clock=self.clock)

    @property
    def work_per_tree(self) -> float:
        """A machine-free measure of one pass over a tree: tips x patterns, more for more states."""
        return len(self.tips) * max(len(self.data), 100) * self._work_per_pattern

    @cached_property
    def _work_per_pattern(self) -> float:
        total = 0.0
        for patterns, model in zip(self.data.patterns, self.data.models, strict=True):
            states = len(patterns.alphabet.states if self.costs else model.chain.q)
            matrices = 1 if model.mixture and model.mixture.paired else len(model.components)
            total += len(patterns) * matrices * max(states / 4, 1) ** 2
        return total / len(self.data)

    @cached_property
    def _worker_bytes(self) -> int:
        """Count the characters, the rivals' site values, any site profiles, and two sets of frozen clades.

        With more than four states there are also the messages of site repeats, for one chunk of patterns.
        """
        clades = sum(taxon < 0 for taxon in self.lineages.single_taxa) if self.lineages else 0
        total = repeats = 0
        for patterns, model in zip(self.data.patterns, self.data.models, strict=True):
            count, taxa, states = len(patterns), len(self.taxa), len(model.chain.q)
            total += count * (3 * taxa + 600 + 6200 * model.has_site_profiles)
            total += count * 8 * clades * model.class_values()[0].size * states
            repeats = max(repeats, (states > 4) * min(40 * count * taxa * states, 200_000_000))
        return total + repeats

    def is_slow(self, trees: int) -> bool:
        """Say whether one pass over so many trees may take more than some seconds, and is worth saving."""
        return trees * self.work_per_tree * (20 if self.data.unlinked else 1) > 2e9

    def with_data(self, data: Dataset) -> "Problem":
        """Return a problem on other patterns, which the workers must be sent anew."""
        settings = {name: getattr(self, name) for name in ("rooted", "clock", "fixed_lengths")}
        return replace(Problem.of(data, self.executor, **settings), best_so_far=self.best_so_far)

    def with_models(self, models: Models) -> "Problem":
        return replace(self, data=self.data.with_models(models))

    def starting_from(self, tree: TreeBatch) -> "Problem":
        """Take this tree as the reference.

        Any tree can start from its tips' lengths and its mean for the rest.
        """
        taxa, lengths, used = len(self.tips), np.minimum(tree.lengths[0], 1), tree.parents[0] >= 0
        least, interior = lengths[used].mean() / 10, lengths[taxa:][used[taxa:]]
        typical = max(interior.mean() if len(interior) else 0, least)
        start = np.append(np.maximum(lengths[:taxa], least), [typical] * (taxa - 1))
        return replace(self, start_lengths=start, reference=tree[:1])

    def whole(self, batch: TreeBatch) -> TreeBatch:
        """Return trees on all the taxa, with any frozen clades written out."""
        return self.lineages.expand(batch) if self.lineages else batch

    def run(
        self,
        label: str,
        task: Task[WorkerData, Items, Result],
        items: Items,
        *,
        best_trees: Callable[[Result], ScoredTrees] | None = None,
        **options: Any,
    ) -> Result:
        """Run one phase. `best_trees` reads whole trees from a running total, in case the run is stopped."""

        def with_earlier(total: Result | None) -> ScoredTrees | None:
            earlier = self.best_so_far.trees
            if total is None or best_trees is None:
                return earlier
            own = self._best_whole(best_trees(total))
            return ScoredTrees.join([own, earlier]) if earlier else own

        phase = Phase(
            label,
            self.job,
            task,
            items,
            best=lambda total: self._best(with_earlier(total)),
            memory=self._worker_bytes,
            **options,
        )
        try:
            return self.executor.run(phase)
        except (Stopped, RunError) as stop:
            if best_trees and (trees := with_earlier(stop.partial)):
                replace(self, lineages=None).remember(trees, phase.count(stop.done))
            raise

    def begin(self, stage: StageName) -> None:
        """Tell the progress display, if there is one."""
        if isinstance(self.executor, StagedExecutor):
            self.executor.begin(stage)

    def expect(self, trees: int) -> None:
        """Tell the progress display that so many more trees will be fitted after the next phase."""
        if isinstance(self.executor, StagedExecutor):
            self.executor.expect(trees)

    def remember(self, trees: ScoredTrees, topologies: int = 0) -> None:
        """Take these as the best complete trees so far, out of at least this many topologies."""
        best = self.best_so_far
        best.trees, best.data = self._best_whole(trees), self.data
        best.topologies = max(best.topologies, topologies)

    def newick(self, batch: TreeBatch) -> str:
        """Write the first tree."""
        return write_newick(self.whole(batch[:1]).trees(self.taxa, rooted=self.rooted)[0])

    def _best_whole(self, trees: ScoredTrees) -> ScoredTrees:
        best = trees.best(MOST_REMEMBERED)
        return ScoredTrees(self.whole(best.batch), best.scores)

    def _best(self, trees: ScoredTrees | None) -> Best | None:
        best = trees.best() if trees else None
        return Best(float(best.scores[0]), replace(self, lineages=None).newick(best.batch)) if best else None
