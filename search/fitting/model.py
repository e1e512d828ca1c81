"""The phases that fit the model's parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.errors import listing
from phylo_core.likelihood.any_model import column_lnl
from phylo_core.likelihood.estimation import Estimate, FitOptions
from phylo_core.likelihood.unlinked import UnlinkedLikelihood, mean_lengths
from phylo_core.models.parameters import Coordinates, free_parameters
from phylo_core.partitions import Dataset
from phylo_core.scoring import MEDIUM
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from phylo_core.trees.joining import MayJoin, starting_tree
from search.fitting.estimates import ModelFitting, run_fits
from search.fitting.lengths import fit_trees
from search.problem import Problem
from search.tasks import Task
from search.workers import WorkerData

_LABEL = "Fitting the model"


def has_free_parameters(problem: Problem) -> bool:
    return not problem.costs and any(map(free_parameters, problem.data.models))


def fit_starting_tree(problem: Problem, tree: TreeBatch) -> Problem:
    """Fit the model and the branch lengths of a quick tree, from which other trees take their start."""
    problem, fitted = refit_model(problem.starting_from(tree), tree)
    if fitted is None:
        scored = fit_trees(problem, _LABEL, tree)
        fitted = scored.batch if np.isfinite(scored.scores[0]) else tree
    return problem.starting_from(fitted)


def quick_tree(problem: Problem, may_join: MayJoin | None = None) -> TreeBatch:
    return starting_tree(problem.taxa, problem.data.distances, rooted=problem.rooted, may_join=may_join)


def refit_model(problem: Problem, tree: TreeBatch) -> tuple[Problem, TreeBatch | None]:
    """Fit the model on this tree, and with it the lengths inside any frozen clades.

    Returns the problem under that model, and the tree with its new lengths. The tree is None if there was
    nothing to do: nothing is free, or the model was last fitted there.
    """
    whole, thawed = problem.whole(tree), replace(problem, lineages=None)
    fingerprint = int(whole.fingerprints(rooted=problem.rooted)[0])
    if fingerprint == problem.fitted_on or not (has_free_parameters(problem) or problem.lineages):
        return problem, None
    if has_free_parameters(problem):
        (fit,) = fit_models(thawed, _LABEL, whole, restarts=problem.fitted_on is None)
        problem, fitted = problem.with_models(fit.models), ScoredTrees(fit.tree, np.array([fit.lnl]))
    else:
        fitted = fit_trees(thawed, _LABEL, whole, MEDIUM)
    problem = replace(problem, fitted_on=fingerprint)
    if not fitted.best():
        return problem, tree
    if problem.lineages is None:
        return problem, fitted.batch
    lineages, lengths = problem.lineages.with_lengths(fitted.batch)
    return replace(problem, lineages=lineages), tree.with_lengths(lengths)


def fit_models(
    problem: Problem,
    label: str,
    batch: TreeBatch,
    *,
    restarts: bool = False,
    tolerance: float = FitOptions.tolerance,
) -> list[Estimate]:
    """Fit the free parameters anew on each tree."""
    options, models = (
        FitOptions(problem.clock, problem.fixed_lengths, restarts, tolerance),
        problem.data.models,
    )
    trees = [batch[[row]] for row in range(len(batch))]
    if not problem.data.unlinked:
        return run_fits(problem, label, [ModelFitting(models, tree, options) for tree in trees], "trees")
    wanted = [ModelFitting((model,), tree, options, k) for tree in trees for k, model in enumerate(models)]
    fits = run_fits(problem, label, wanted, "partitions")
    return [
        Estimate(
            tuple(fit.models[0] for fit in own),
            mean_lengths(problem.data, [fit.tree for fit in own]),
            sum(fit.lnl for fit in own),
        )
        for own in (fits[first : first + len(models)] for first in range(0, len(fits), len(models)))
    ]


def own_pattern_values(problem: Problem, estimates: Sequence[Estimate]) -> Floats:
    """Gather the log-likelihoods [tree, pattern], each tree under its own models.

    A partition whose rates are correlated has a value for each site, in place of each pattern.
    """
    return problem.run(
        "Gathering site log-likelihoods",
        OwnPatternValues(),
        tuple(estimates),
        journaled=problem.is_slow(len(estimates)),
    )


@dataclass(frozen=True, eq=False)
class OwnPatternValues(Task[WorkerData, tuple[Estimate, ...], Floats]):
    name = "own-pattern-values"

    def run(self, data: WorkerData, items: tuple[Estimate, ...]) -> Floats:
        return np.array([self._values(data.dataset.with_models(fit.models), fit.tree) for fit in items])

    def _values(self, data: Dataset, tree: TreeBatch) -> Floats:
        if data.unlinked:
            return np.asarray(UnlinkedLikelihood(data).pattern_lnl(tree)[0])
        return np.concatenate([column_lnl(own.patterns, own.model, tree) for own in data.partitions])

    def merge(self, results: Sequence[Floats]) -> Floats:
        return np.concatenate(results)


def estimates_at_bounds(data: Dataset) -> list[str]:
    """Return a sentence for each group of parameters with an estimate at the end of its range."""
    places: dict[str, list[str]] = {}
    for partition in data.partitions:
        for words in Coordinates(partition.model).at_bounds():
            places.setdefault(words, []).append(partition.name)
    return [
        f"{words} is at the end of its range{f' in {listing(where, 3)}' * (len(data.partitions) > 1)}, "
        "so the data do not determine it or a simpler model fits as well."
        for words, where in places.items()
    ]
