"""What all strategies share: the data on the workers, and the state of a run on the driver."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from phylo_core.alphabet import Alphabet
from phylo_core.arrays import Floats, Ints
from phylo_core.formats.newick import write_newick
from phylo_core.joining import neighbour_joining, rough_distances, upgma
from phylo_core.likelihood import Likelihood
from phylo_core.models import Models, parse_models
from phylo_core.parsimony import Costs, Parsimony
from phylo_core.patterns import Patterns
from phylo_core.scoring import Forest, Scorer
from phylo_core.tree import Tree
from search.findings import Histogram, Screening, StarLevel
from search.protocol import Batch, Best, Executor, Job, Message, Phase
from search.space import Space, isolated_last


class Bench:
    """The job as a worker holds it. Phases name their criterion, so the patterns travel only once."""

    def __init__(self, patterns: Patterns) -> None:
        self.patterns = patterns
        self._scorers, self._lock = lru_cache(maxsize=2)(self._build), threading.Lock()

    def scorer(self, criterion: Message) -> Scorer:
        """A criterion is a tuple: its kind, then its settings."""
        with self._lock:
            return self._scorers(criterion)

    def _build(self, criterion: Message) -> Scorer:
        if criterion[0] == "parsimony":
            return Parsimony(self.patterns, Costs.unpack(criterion[1]))
        _, model, clock = criterion
        return Likelihood(self.patterns, parse_models(model, self.patterns), clock=clock)


def likelihood_criterion(model: str, *, clock: bool) -> Message:
    return "likelihood", model, clock


def parsimony_criterion(costs: Costs) -> Message:
    return "parsimony", costs.pack()


def bench_job(patterns: Patterns) -> Job:
    alphabet = patterns.alphabet
    letters = (alphabet.datatype, alphabet.states, alphabet.symbols, alphabet.masks)
    fields = (patterns.taxa, patterns.codes, patterns.weights, patterns.bounds, patterns.partition_names)
    return Job(build_bench, (letters, *fields))


def build_bench(payload: Message) -> Bench:
    letters, taxa, codes, weights, bounds, names = payload
    return Bench(Patterns(taxa, codes, weights, Alphabet(*letters), bounds, names, np.empty(0, np.int64)))


@dataclass(frozen=True, eq=False)
class Scored:
    forest: Forest
    scores: Floats

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: Any) -> "Scored":
        return Scored(self.forest[rows], self.scores[rows])

    @classmethod
    def join(cls, parts: list["Scored"]) -> "Scored":
        return cls(
            Forest.join([part.forest for part in parts]), np.concatenate([part.scores for part in parts])
        )

    def order(self) -> Ints:
        """Return the rows, best first. A score that is not finite is never ranked."""
        return np.argsort(-self.scores, kind="stable")[: np.isfinite(self.scores).sum()]

    def best(self, count: int = 1) -> "Scored":
        return self[self.order()[:count]]


@dataclass(frozen=True)
class Settings:
    """How to search. `keep` is a number even where the user asked for all."""

    keep: int = 100
    seed: int = 1
    screen: bool = True
    starts: int | None = None
    beam: int = 3
    clades: tuple[int, ...] = ()
    """Sets of taxa for each of which an exhaustive search also looks at the trees with and without it."""

    @property
    def shortlist(self) -> int:
        """A few more than `keep`, because the last refit may reorder the trees at the cut."""
        return self.keep + self.keep // 10 + 2


@dataclass(frozen=True, eq=False)
class Sides:
    """Uniform samples of the trees with and without a clade, and the best of each."""

    clade: int
    samples: tuple[Forest, Forest]
    bests: tuple[Forest, Forest]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a strategy hands on: its best distinct trees, whose lengths may still need a last refit."""

    candidates: Scored
    topologies: int
    fitted: int
    sample: Scored | None = None
    histogram: Histogram | None = None
    screening: Screening | None = None
    levels: tuple[StarLevel, ...] = ()
    sides: tuple[Sides, ...] = ()
    notes: tuple[str, ...] = ()
    restart: bool = True
    """False if the candidates were reached from several starts already."""


@dataclass(eq=False)
class Problem:
    """One run on the driver. Its phases are numbered in order, which is how a resumed run finds them."""

    patterns: Patterns
    executor: Executor
    criterion: Message
    rooted: bool = False
    constraint: Tree | None = None
    models: Models = ()
    """The criterion's models, which know which of their values are free. Empty under parsimony."""
    fixed_lengths: bool = False
    tuned_on: int | None = None
    """The fingerprint of the topology on which the models were last fitted."""
    so_far: Scored | None = None
    """The best whole trees yet, for a run that is stopped."""
    scored_so_far: int = 0
    _phases: int = field(default=0, init=False)

    @cached_property
    def job(self) -> Job:
        return bench_job(self.patterns)

    @property
    def scorer(self) -> Scorer:
        bench: Bench = self.job.context
        return bench.scorer(self.criterion)

    @cached_property
    def distances(self) -> Floats:
        return rough_distances(self.patterns)

    @cached_property
    def space(self) -> Space:
        return self.space_in_order(isolated_last(self.distances))

    def space_in_order(self, order: list[int]) -> Space:
        return Space.of(self.patterns.taxa, rooted=self.rooted, constraint=self.constraint, order=order)

    @cached_property
    def quick_tree(self) -> Forest:
        """The neighbour-joining tree, or UPGMA's if rooted. Fitting the model replaces its lengths."""
        tree = (upgma if self.rooted or len(self.distances) < 3 else neighbour_joining)(
            self.patterns.taxa, self.distances
        )
        return Forest.of([tree.with_lengths(np.maximum(tree.lengths, 1e-4))])

    @property
    def guide(self) -> Floats:
        """Lengths from which any tree can start: the quick tree's for the tips, and its mean for the rest."""
        taxa, lengths = len(self.patterns.taxa), np.minimum(self.quick_tree.lengths[0], 1)
        used = self.quick_tree.parents[0] >= 0
        least, interior = lengths[used].mean() / 10, lengths[taxa:][used[taxa:]]
        typical = max(interior.mean() if len(interior) else 0, least)
        return np.append(np.maximum(lengths[:taxa], least), np.full(taxa - 1, typical))

    @property
    def effort_per_tree(self) -> float:
        """A machine-free measure of one pass over a tree: taxa x patterns, more for more states."""
        states = len(self.models[0].chain.q if self.models else self.patterns.alphabet.states)
        return len(self.patterns.taxa) * max(len(self.patterns), 100) * max(states / 4, 1) ** 2

    def run(
        self, label: str, work: Callable[[Bench, Batch], Message], units: int, params: Message, **more: Any
    ) -> Message:
        """Run one phase. Its parameters gain the current criterion."""
        self._phases += 1
        params = {"criterion": self.criterion} | params
        more.setdefault("best", lambda result: self.show(self.so_far))
        return self.executor.run(Phase(f"{self._phases:05}", label, self.job, work, units, params, **more))

    def newick(self, forest: Forest) -> str:
        return write_newick(forest[:1].trees(self.patterns.taxa, rooted=self.rooted)[0])

    def show(self, scored: Scored | None) -> Best | None:
        best = scored.best() if scored else None
        return Best(float(best.scores[0]), self.newick(best.forest)) if best else None
