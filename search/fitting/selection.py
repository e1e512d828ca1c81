"""Model choice: fit candidate models on one tree, and rank them by information criteria."""

import math
from dataclasses import dataclass

import numpy as np

from phylo_core.data.patterns import Patterns
from phylo_core.likelihood.estimation import FitOptions
from phylo_core.models import format_models, parse_model, parse_models
from phylo_core.models.families import FAMILIES
from phylo_core.models.parameters import count_parameters
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.joining import starting_tree
from search.fitting.estimates import ModelFitting, run_fits
from search.problem import Problem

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


def multinomial_bound(patterns: Patterns) -> float:
    """Return the log-likelihood of the model that gives each pattern its observed frequency."""
    return float((patterns.weights * np.log(patterns.weights / patterns.sites)).sum())


def default_candidates(patterns: Patterns) -> list[str]:
    datatype = patterns.alphabet.datatype
    names = [f.name for f in FAMILIES if f.datatype == datatype and not f.rooted and f.name != "GTR20"]
    if datatype == "protein":
        names += [f"{name}+F" for name in names]
    return [name + rates for name in names for rates in ("", "+I", "+G4", "+I+G4")]


def rank_models(
    problem: Problem, tree: TreeBatch, candidates: list[str] | None = None
) -> list[list[ModelFit]]:
    """Return each partition's fits, best BIC first. Each partition gets its own branch lengths here."""
    parts, patterns = range(len(problem.data.partitions)), problem.data.patterns
    fits = _fit(
        problem, tree, [(p, name) for p in parts for name in candidates or default_candidates(patterns[p])]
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


def _fit(problem: Problem, tree: TreeBatch, candidates: list[tuple[int, str]]) -> list[list[ModelFit]]:
    patterns, options = problem.data.patterns, FitOptions(problem.clock, tolerance=1e-4)
    wanted = [ModelFitting((parse_model(name, patterns[k]),), tree, options, k) for k, name in candidates]
    branches, taxa = int((tree.parents >= 0).sum()), len(problem.taxa)
    lengths = branches + 1 - taxa if problem.clock or taxa == 2 else branches
    fits: list[list[ModelFit]] = [[] for _ in patterns]
    for (k, name), fit in zip(candidates, run_fits(problem, "Ranking models", wanted, "models"), strict=True):
        parameters = lengths + count_parameters(fit.models[0])
        fits[k].append(ModelFit(name, format_models(fit.models), fit.lnl, parameters, patterns[k].sites))
    return [sorted(own, key=lambda fit: fit.bic) for own in fits]


def choose_models(problem: Problem) -> tuple[Problem, str]:
    """Return the problem under the models with the best BIC on a quick tree, and a sentence that says so."""
    fits = rank_models(problem, starting_tree(problem.taxa, problem.data.distances, rooted=problem.rooted))
    names = [own[0].name for own in fits]
    chosen = names[0] if len(names) == 1 else "a model for each partition"
    note = f"-m auto chose {chosen}, by BIC among {len(fits[0])} models."
    return problem.with_models(parse_models(names, problem.data.patterns)), note
