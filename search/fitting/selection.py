"""Model choice: fit candidate models on one tree, and rank them by information criteria."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.data.patterns import Patterns
from phylo_core.likelihood.estimation import FitOptions
from phylo_core.models import Model, format_models, parse_model, parse_models
from phylo_core.models.families import FAMILIES
from phylo_core.models.parameters import count_parameters
from phylo_core.models.parsing import ModelSettings
from phylo_core.models.published import MATRICES
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.joining import starting_tree
from search.fitting.estimates import ModelFitting, run_fits
from search.problem import Problem

_BEST_MATRICES = 3
"""This many are always tried with other rates, and only they with free rates, which are slow to fit."""
_HOPELESS = 30.0
"""How far a matrix's BIC may trail the best under +G4."""
_QUICK = 2e7
_SITES_FOR_GTR20 = 1000
"""With fewer, its 189 rates cannot earn their place."""
_CLASSIC = ("Poisson", "LG", "WAG", "JTT", "Dayhoff", "mtREV")
_MATRICES = {
    "standard": ("Mk",),
    "codon": ("GY+F3X4", "GY+F1X4", "GY+F", "GY+FQ", "MGK+F3X4", "MGK+F1X4", "MG+F3X4"),
    "pair": ("SH94", "Muse95"),
}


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


def rank_models(
    problem: Problem,
    tree: TreeBatch,
    candidates: Sequence[Sequence[str] | None],
    settings: ModelSettings,
    *,
    with_asc: bool = True,
) -> list[list[ModelFit]]:
    """Return each partition's fits, best BIC first. Each partition gets its own branch lengths here.

    Where a partition's candidates are None, the usual ones are tried, in rounds that each build on the best.
    """
    ranking, patterns = _Ranking(problem, tree, settings), problem.data.patterns
    usual = [k for k, own in enumerate(candidates) if own is None]
    ranking.fit([(k, name) for k, own in enumerate(candidates) for name in own or ()])
    ranking.fit([(k, _matrices(patterns[k])[0] + "+G4") for k in usual])
    ranking.fit([(k, name + "+G4") for k in usual for name in _matrices(patterns[k])])
    ranking.fit([(k, name) for k in usual for name in _other_rates(ranking.fits[k], patterns[k], with_asc)])
    ranking.fit([(k, name) for k in usual for name in _free_rates(ranking.fits[k], patterns[k])])
    ranking.fit([(k, name) for k in usual for name in _fitted_matrix(ranking.fits[k], patterns[k])])
    return ranking.fits


def choose_models(
    problem: Problem, automatic: Sequence[bool], settings: ModelSettings, *, with_asc: bool
) -> tuple[Problem, str]:
    """Give these partitions the models with the best BIC on a quick tree.

    Also returns a sentence that says so.
    """
    tree = starting_tree(problem.taxa, problem.data.distances, rooted=problem.rooted)
    fits = rank_models(problem, tree, [None if own else () for own in automatic], settings, with_asc=with_asc)
    pairs = zip(fits, problem.data.models, strict=True)
    names = [own[0].name if own else format_models((model,), values=False) for own, model in pairs]
    chosen = names[0] if len(names) == 1 else "a model for each partition"
    note = f"-m auto chose {chosen}, by BIC among {max(map(len, fits))} models."
    return problem.with_models(parse_models(names, problem.data.patterns, settings)), note


def _matrices(patterns: Patterns) -> list[str]:
    datatype = patterns.alphabet.datatype
    if datatype == "protein":
        names = [*MATRICES, "Poisson"]
        return names + [f"{name}+F" for name in names if patterns.profiles is None]
    if datatype == "dna":
        return [family.name for family in FAMILIES if family.datatype == "dna" and not family.rooted]
    return list(_MATRICES[datatype])


def _other_rates(fits: list[ModelFit], patterns: Patterns, with_asc: bool) -> list[str]:
    """Where fits are slow, a matrix that trails badly under +G4 is tried with no other rates."""
    quick = len(patterns) * len(patterns.taxa) * len(patterns.alphabet.states) ** 2 <= _QUICK
    names = [fit.name.removesuffix("+G4") for fit in fits]
    hopeful = [
        name
        for rank, (name, fit) in enumerate(zip(names, fits, strict=True))
        if rank < _BEST_MATRICES
        or fit.bic < fits[0].bic + _HOPELESS
        or (quick and (patterns.alphabet.datatype != "protein" or name.removesuffix("+F") in _CLASSIC))
    ]
    corrected = with_asc and may_lack_constant_sites(patterns)
    rates = ("", "+I", "+I+G4", *(("+ASC", "+G4+ASC") if corrected else ()))
    return [name + own for name in hopeful for own in rates]


def may_lack_constant_sites(patterns: Patterns) -> bool:
    """Say whether +ASC is worth trying."""
    plain = patterns.alphabet.datatype in ("dna", "protein", "standard") and patterns.profiles is None
    return plain and not patterns.shared_states.any()


def _free_rates(fits: list[ModelFit], patterns: Patterns) -> list[str]:
    bases = dict.fromkeys(fit.name.replace("+I", "").replace("+G4", "") for fit in fits)
    return [f"{base}+R{classes}" for base in list(bases)[:_BEST_MATRICES] for classes in (2, 3, 4)]


def _fitted_matrix(fits: list[ModelFit], patterns: Patterns) -> list[str]:
    if (
        patterns.alphabet.datatype != "protein"
        or patterns.sites < _SITES_FOR_GTR20
        or patterns.profiles is not None
    ):
        return []
    return ["+".join(["GTR20", "F", *(term for term in fits[0].name.split("+")[1:] if term != "F")])]


class _Ranking:
    """The fits so far. Later rounds start from the lengths of each partition's first."""

    def __init__(self, problem: Problem, tree: TreeBatch, settings: ModelSettings) -> None:
        self._problem, self._settings = problem, settings
        self._trees = [tree] * len(problem.data.partitions)
        self.fits: list[list[ModelFit]] = [[] for _ in self._trees]

    def fit(self, candidates: list[tuple[int, str]]) -> None:
        problem, patterns = self._problem, self._problem.data.patterns
        candidates = [(k, name) for k, name in candidates if all(fit.name != name for fit in self.fits[k])]
        options = FitOptions(problem.clock, tolerance=1e-4)
        wanted = [
            ModelFitting((parse_model(name, patterns[k], self._settings),), self._trees[k], options, k)
            for k, name in candidates
        ]
        for (k, name), fit in zip(
            candidates, run_fits(problem, "Ranking models", wanted, "models") if wanted else (), strict=True
        ):
            parameters = count_lengths(
                patterns[k], fit.models[0], fit.tree, clock=problem.clock
            ) + count_parameters(fit.models[0])
            if not self.fits[k] and np.isfinite(fit.lnl) and not problem.clock:
                self._trees[k] = fit.tree.with_lengths(np.clip(fit.tree.lengths, 1e-4, 2))
            self.fits[k].append(
                ModelFit(name, format_models(fit.models), fit.lnl, parameters, patterns[k].sites)
            )
        self.fits = [sorted(own, key=lambda fit: fit.bic) for own in self.fits]


def count_lengths(patterns: Patterns, model: Model, batch: TreeBatch, *, clock: bool) -> int:
    """Count the lengths or heights that one partition determines: those of the tree on its own taxa."""
    present = np.flatnonzero((patterns.codes != patterns.alphabet.missing).any(axis=1)).tolist()
    if len(present) < 3:
        return max(len(present) - 1, 0)
    tree = batch.trees(patterns.taxa, rooted=True)[0].restricted(sum(1 << tip for tip in present))
    return tree.root + 1 - len(present) if clock else (tree if model.rooted else tree.unrooted()).root
