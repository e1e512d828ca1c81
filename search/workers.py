"""The data as each worker holds them, and the criteria by which tasks score trees."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.likelihood.unlinked import UnlinkedLikelihood
from phylo_core.models import Models
from phylo_core.parsimony.costs import Costs
from phylo_core.parsimony.scorer import Parsimony
from phylo_core.partitions import Dataset
from phylo_core.scoring import Scorer
from phylo_core.tables import Table
from phylo_core.trees.lineages import Lineages
from search.tasks import Items, Task

Rows = TypeVar("Rows", bound=Table)
Row = TypeVar("Row")


@dataclass(frozen=True)
class LikelihoodCriterion:
    models: Models
    clock: bool = False
    lineages: Lineages | None = None
    """If given, these are the tips of the trees."""

    def scorer(self, data: Dataset) -> Likelihood | UnlinkedLikelihood:
        data = data.with_models(self.models)
        return (
            UnlinkedLikelihood(data)
            if data.unlinked
            else Likelihood(data, clock=self.clock, lineages=self.lineages)
        )


@dataclass(frozen=True)
class ParsimonyCriterion:
    costs: Costs

    def scorer(self, data: Dataset) -> Parsimony:
        (patterns,) = data.patterns
        return Parsimony(patterns, self.costs)


Criterion = LikelihoodCriterion | ParsimonyCriterion


class WorkerData:
    """The patterns travel only once. Each task brings its criterion, and with it the current models."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self._scorers, self._lock = lru_cache(maxsize=2)(self._build), threading.Lock()

    def scorer(self, criterion: Criterion) -> Scorer:
        with self._lock:
            return self._scorers(criterion)

    def likelihood(self, criterion: LikelihoodCriterion) -> Likelihood:
        scorer = self.scorer(criterion)
        assert isinstance(scorer, Likelihood)
        return scorer

    def _build(self, criterion: Criterion) -> Scorer:
        return criterion.scorer(self.dataset)


class TableTask(Task[WorkerData, Items, Rows]):
    """A task that gives a table, with rows for each item."""

    def merge(self, results: Sequence[Rows]) -> Rows:
        return results[0].join(results)


class TupleTask(Task[WorkerData, Items, tuple[Row, ...]]):
    """A task that gives one value for each item."""

    def merge(self, results: Sequence[tuple[Row, ...]]) -> tuple[Row, ...]:
        return tuple(row for rows in results for row in rows)
