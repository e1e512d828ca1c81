"""Runs many fits of models on the workers.

A fit on little data is one item of a phase. A fit on more is shared: each of its steps is a phase, whose
items are spans of the patterns. So all the workers take part, and the journal saves every step. Spans are
fixed, and are added in order, so both ways give the same bytes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

from phylo_core.likelihood.any_model import gradient
from phylo_core.likelihood.estimation import Estimate, FitOptions, Request, estimate, fit_steps
from phylo_core.likelihood.gradients import Gradient, add_gradients, pattern_spans
from phylo_core.models import Model, Models
from phylo_core.partitions import Dataset
from phylo_core.trees.batch import TreeBatch
from search.problem import Problem
from search.workers import TupleTask, WorkerData

_SHARED_FROM = 3
"""A fit with this many spans or more is shared."""
_SPANS_AT_ONCE = 2000
"""Fits are shared in groups of about this many spans, which bounds the driver's memory."""


@dataclass(frozen=True, eq=False)
class ModelFitting:
    """A fit to be made: of these models to the partitions from `first` on, starting from one tree."""

    models: Models
    tree: TreeBatch
    options: FitOptions
    first: int = 0

    def data(self, whole: Dataset) -> Dataset:
        return Dataset(whole.partitions[self.first : self.first + len(self.models)]).with_models(self.models)


@dataclass(frozen=True, eq=False)
class Span:
    """Some patterns of one partition, and the point at which their gradient is wanted."""

    partition: int
    patterns: range
    model: Model
    tree: TreeBatch
    information: bool


@dataclass(frozen=True, eq=False)
class FinishedFit:
    fit: ModelFitting
    found: Estimate = field(compare=False)
    """The journal knows the item by its `fit` alone."""


def run_fits(problem: Problem, label: str, fits: Sequence[ModelFitting], noun: str) -> list[Estimate]:
    spans = [sum(map(len, _spans(problem.data, fit))) for fit in fits]
    alone = [k for k, count in enumerate(spans) if count < _SHARED_FROM]
    own = problem.run(
        label,
        FitAlone(),
        tuple(fits[k] for k in alone),
        noun=noun,
        describe=lambda one: problem.newick(one[0].tree),
    )
    found, shared = (
        dict(zip(alone, own, strict=True)),
        [k for k, count in enumerate(spans) if count >= _SHARED_FROM],
    )
    size = max(_SPANS_AT_ONCE // max(spans, default=1), 1)
    for first in range(0, len(shared), size):
        found |= _fit_together(problem, label, {k: fits[k] for k in shared[first : first + size]})
    return [found[k] for k in range(len(fits))]


def _spans(data: Dataset, fit: ModelFitting) -> list[list[range]]:
    return [
        pattern_spans(data.partitions[k].patterns, model) for k, model in enumerate(fit.models, fit.first)
    ]


def _fit_together(problem: Problem, label: str, fits: dict[int, ModelFitting]) -> dict[int, Estimate]:
    """Advance all the fits by one step in each phase, until each has ended."""
    steps = {k: fit_steps(fit.data(problem.data), fit.tree, fit.options) for k, fit in fits.items()}
    ranges = {k: _spans(problem.data, fit) for k, fit in fits.items()}
    requests, found = {k: next(own) for k, own in steps.items()}, {}
    while requests:
        wanted = {k: _wanted(ranges[k], fits[k].first, request) for k, request in requests.items()}
        items = tuple(span for partitions in wanted.values() for spans in partitions for span in spans)
        gradients, requests = iter(problem.run(label, SpanGradients(), items, noun="spans of sites")), {}
        for k, partitions in wanted.items():
            try:
                requests[k] = steps[k].send(
                    [add_gradients(list(islice(gradients, len(own)))) for own in partitions]
                )
            except StopIteration as done:
                found[k] = done.value
    finished = tuple(FinishedFit(fit, found[k]) for k, fit in fits.items())
    return dict(zip(fits, problem.run(label, RecordFits(), finished, noun="fits"), strict=True))


def _wanted(ranges: list[list[range]], first: int, request: Request) -> list[list[Span]]:
    return [
        [Span(first + k, patterns, model, request.tree, request.information) for patterns in ranges[k]]
        for k, model in request.models.items()
    ]


@dataclass(frozen=True)
class FitAlone(TupleTask[tuple[ModelFitting, ...], Estimate]):
    name = "fit-models"

    def run(self, data: WorkerData, items: tuple[ModelFitting, ...]) -> tuple[Estimate, ...]:
        return tuple(estimate(fit.data(data.dataset), fit.tree, fit.options) for fit in items)


@dataclass(frozen=True)
class SpanGradients(TupleTask[tuple[Span, ...], Gradient]):
    name = "span-gradients"

    def run(self, data: WorkerData, items: tuple[Span, ...]) -> tuple[Gradient, ...]:
        partitions = data.dataset.partitions
        return tuple(
            gradient(
                partitions[span.partition].patterns,
                span.model,
                span.tree,
                span.patterns,
                span.information,
            )
            for span in items
        )


@dataclass(frozen=True)
class RecordFits(TupleTask[tuple[FinishedFit, ...], Estimate]):
    """Puts the ends of shared fits into the journal, where the first to be saved stands.

    Another version may take other steps, and end a hair away. All later work was done under the saved model.
    """

    name = "record-fits"

    def run(self, data: WorkerData, items: tuple[FinishedFit, ...]) -> tuple[Estimate, ...]:
        return tuple(item.found for item in items)
