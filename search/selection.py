"""Model choice: fit candidate models on one tree, and rank them by information criteria."""

import math
from dataclasses import dataclass, replace

import numpy as np

from phylo_core.estimation import estimate
from phylo_core.models import parse_models, spell
from phylo_core.models.coordinates import count_parameters
from phylo_core.models.families import FAMILIES
from phylo_core.patterns import Patterns
from phylo_core.scoring import Forest
from search.problem import Bench, Problem, likelihood_criterion
from search.protocol import Batch, Message

_FREE_RATE_FAMILIES = 3
"""Free rates are slow to fit, so only this many of the best families are tried with them."""


@dataclass(frozen=True)
class ModelFit:
    name: str
    model: str
    """With its fitted values."""
    lnl: float
    parameters: int
    """Branch lengths or node heights included."""
    sites: float

    @property
    def aic(self) -> float:
        return 2 * (self.parameters - self.lnl)

    @property
    def aicc(self) -> float:
        """Infinite where there are too few sites for the parameters."""
        spare = self.sites - self.parameters - 1
        return self.aic + 2 * self.parameters * (self.parameters + 1) / spare if spare > 0 else math.inf

    @property
    def bic(self) -> float:
        return self.parameters * math.log(self.sites) - 2 * self.lnl


def one_partition(patterns: Patterns, part: int) -> Patterns:
    own = patterns.slices[part]
    return replace(
        patterns,
        codes=np.ascontiguousarray(patterns.codes[:, own]),
        weights=patterns.weights[own],
        bounds=(0, own.stop - own.start),
        partition_names=(patterns.partition_names[part],),
        site_patterns=np.empty(0, np.int64),
    )


def multinomial_bound(patterns: Patterns) -> float:
    """Return the log-likelihood of the model that gives each pattern its observed frequency."""
    parts = (patterns.weights[own] for own in patterns.slices)
    return float(sum((weights * np.log(weights / weights.sum())).sum() for weights in parts))


def default_candidates(patterns: Patterns) -> list[str]:
    datatype = patterns.alphabet.datatype
    names = [f.name for f in FAMILIES if f.datatype == datatype and not f.rooted and f.name != "GTR20"]
    if datatype == "protein":
        names += [f"{name}+F" for name in names]
    return [name + rates for name in names for rates in ("", "+I", "+G4", "+I+G4")]


def rank_models(problem: Problem, tree: Forest, candidates: list[str] | None = None) -> list[list[ModelFit]]:
    """Return each partition's fits, best BIC first. Each partition gets its own branch lengths here."""
    parts = range(len(problem.patterns.partition_names))
    fits = _fit(
        problem,
        tree,
        [(p, name) for p in parts for name in candidates or default_candidates(problem.patterns)],
    )
    if candidates:
        return fits
    more = []
    for part in parts:
        bases = dict.fromkeys(fit.name.replace("+I", "").replace("+G4", "") for fit in fits[part])
        more += [(part, f"{base}+R{k}") for base in list(bases)[:_FREE_RATE_FAMILIES] for k in (2, 3, 4)]
    return [
        sorted(a + b, key=lambda fit: fit.bic) for a, b in zip(fits, _fit(problem, tree, more), strict=True)
    ]


def _fit(problem: Problem, tree: Forest, tasks: list[tuple[int, str]]) -> list[list[ModelFit]]:
    params = {"tree": tree.arrays, "clock": problem.scorer.clock}
    results = problem.run(
        "Ranking models", rank_batch, len(tasks), params, items=lambda a, b: tasks[a:b], noun="models"
    )
    fits: list[list[ModelFit]] = [[] for _ in problem.patterns.partition_names]
    for (part, name), row in zip(tasks, (row for rows in results for row in rows), strict=True):
        fits[part].append(ModelFit(name, *row))
    return [sorted(own, key=lambda fit: fit.bic) for own in fits]


def rank_batch(bench: Bench, batch: Batch) -> Message:
    tree, clock, rows = Forest(*batch.params["tree"]), batch.params["clock"], []
    branches = int((tree.parents >= 0).sum())
    lengths = branches + 1 - len(bench.patterns.taxa) if clock or len(bench.patterns.taxa) == 2 else branches
    for part, name in batch.items:
        patterns = one_partition(bench.patterns, part)
        fit = estimate(patterns, parse_models(name, patterns), tree, clock=clock, tolerance=1e-4)
        rows.append((spell(fit.models), fit.lnl, lengths + count_parameters(fit.models[0]), patterns.sites))
    return rows


def choose_models(problem: Problem) -> str:
    """Give the problem the models with the best BIC on its quick tree. Returns a sentence that says so."""
    fits = rank_models(problem, problem.quick_tree)
    names = [own[0].name for own in fits]
    problem.models = parse_models(names, problem.patterns)
    problem.criterion = likelihood_criterion(spell(problem.models), clock=problem.scorer.clock)
    chosen = names[0] if len(names) == 1 else "a model for each partition"
    return f"-m auto chose {chosen}, by BIC among {len(fits[0])} models."
