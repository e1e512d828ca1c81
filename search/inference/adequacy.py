"""Goldman's (1993) test of whether a model could have made the data, by parametric bootstrap."""

from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Codes, Floats
from phylo_core.data.alignment import Alignment
from phylo_core.data.patterns import Patterns, compress
from phylo_core.likelihood.estimation import Estimate, FitOptions, estimate
from phylo_core.models import parse_model
from phylo_core.partitions import Dataset
from phylo_core.simulation import Process, evolve
from phylo_core.trees.batch import TreeBatch
from search.fitting.selection import multinomial_bound
from search.problem import Problem
from search.workers import TupleTask, WorkerData

_LABEL = "Testing adequacy"


@dataclass(frozen=True, eq=False)
class Adequacy:
    """How far the model's log-likelihood is below the multinomial bound: in the data, and in simulations."""

    observed: float
    simulated: Floats

    @property
    def p(self) -> float:
        return float(1 + (self.simulated >= self.observed).sum()) / (1 + len(self.simulated))


@dataclass(frozen=True, eq=False)
class Deviance:
    """A fit, and how far it is below the multinomial bound."""

    fit: Estimate
    gap: float


def test_adequacy(
    problem: Problem, tree: TreeBatch, partition: int, model: str, replicates: int, seed: int
) -> Adequacy:
    """Each replicate has the data's gaps, and is fitted as the data were, on the same topology."""
    (observed,) = problem.run(_LABEL, ObserveGap(model, tree, problem.clock), (partition,))
    task = SimulateGaps(ObserveGap(model, observed.fit.tree, problem.clock), partition, observed.fit, seed)
    return Adequacy(observed.gap, np.array(problem.run(_LABEL, task, range(replicates), noun="replicates")))


@dataclass(frozen=True, eq=False)
class ObserveGap(TupleTask[tuple[int, ...], Deviance]):
    """Its items are partitions. The model is the user's text, since each alignment counts its own +F."""

    name = "observe-gap"
    model: str
    tree: TreeBatch
    clock: bool

    def run(self, data: WorkerData, items: tuple[int, ...]) -> tuple[Deviance, ...]:
        partitions = (data.dataset.patterns[partition] for partition in items)
        return tuple(self.measure(_columns(patterns), patterns) for patterns in partitions)

    def measure(self, columns: Codes, like: Patterns) -> Deviance:
        patterns = compress(Alignment(like.taxa, columns, like.alphabet))
        # +ASC is put back after parsing, since gaps can make a simulated character look constant.
        model = replace(
            parse_model(self.model.replace("+ASC", ""), patterns), variable_only="+ASC" in self.model
        )
        fit = estimate(Dataset.of(patterns, model), self.tree, FitOptions(self.clock, tolerance=1e-3))
        return Deviance(fit, multinomial_bound(patterns) - fit.lnl)


@dataclass(frozen=True, eq=False)
class SimulateGaps(TupleTask[range, float]):
    name = "simulate-gaps"
    observer: ObserveGap
    partition: int
    truth: Estimate
    seed: int

    def run(self, data: WorkerData, items: range) -> tuple[float, ...]:
        patterns = data.dataset.patterns[self.partition]
        columns, alphabet, gaps = _columns(patterns), patterns.alphabet, []
        (tree,) = self.truth.tree.trees(patterns.taxa, rooted=True)
        for replicate in items:
            rng = np.random.default_rng([self.seed, self.partition, replicate])
            drawn = evolve(tree, Process(self.truth.models[0], alphabet), columns.shape[1], rng).codes
            gaps.append(
                self.observer.measure(np.where(columns == alphabet.missing, columns, drawn), patterns).gap
            )
        return tuple(gaps)


def _columns(patterns: Patterns) -> Codes:
    """Return a column for each site. A simulation has no ambiguity codes, so they count as missing."""
    columns = np.repeat(patterns.codes, patterns.weights.astype(int), axis=1)
    return np.minimum(columns, np.uint8(patterns.alphabet.missing))
