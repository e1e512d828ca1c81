"""Posterior mean site frequencies (PMSF; Wang, Minh, Susko & Roger 2018).

A mixture of profiles is fitted once, on a guide tree. Each site then gets the mean of the profiles, weighted
by their posterior probabilities there, and the mixture is not needed again.
"""

from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.likelihood.likelihood import partition_lnl
from phylo_core.models import Model, Models
from phylo_core.models.model import Parameter
from phylo_core.models.starts import released, simpler
from phylo_core.partitions import Dataset, Partition
from phylo_core.trees.batch import TreeBatch
from search.fitting.model import fit_models
from search.problem import Problem
from search.workers import TupleTask, WorkerData

_TOLERANCE = 1e-3


def has_profiles(model: Model) -> bool:
    """Say whether the model is a mixture that PMSF can stand in for."""
    mixture = model.mixture
    return bool(mixture and mixture.of_profiles and not mixture.paired and model.family.datatype == "protein")


def without_mixtures(problem: Problem) -> Problem:
    """Return the problem with one matrix in place of each mixture of profiles."""
    models = (model.for_kernel() for model in problem.data.models)
    return problem.with_models(tuple(simpler(model) if has_profiles(model) else model for model in models))


def with_site_profiles(problem: Problem, guide: TreeBatch) -> Problem:
    """Fit the mixtures on the guide tree, and return the problem under the profiles that they give.

    Under fixed lengths, the guide's are fixed too.
    """
    asked = problem.data.models
    free = problem.with_models(tuple(model.for_kernel() for model in asked))
    (fit,) = fit_models(
        free, "Fitting the mixture on the guide tree", guide, restarts=True, tolerance=_TOLERANCE
    )
    wanted = tuple(
        (k, c) for k, own in enumerate(fit.models) if has_profiles(own) for c in range(len(own.components))
    )
    found = problem.run(
        "Finding each site's profile", ComponentValues(fit.models, fit.tree), wanted, noun="profiles"
    )
    partitions = list(problem.data.partitions)
    for k, model in enumerate(fit.models):
        if has_profiles(model):
            values = np.array(
                [own for (partition, _), own in zip(wanted, found, strict=True) if partition == k]
            )
            partitions[k] = _with_means(partitions[k], model, values)
    return problem.with_data(Dataset(tuple(partitions)))


def site_profiles(data: Dataset) -> Floats:
    """Return [protein site, amino acid], in the alignment's order. A site that has none gets its model's."""
    own = [partition for partition in data.partitions if partition.patterns.alphabet.datatype == "protein"]
    rows = [
        np.tile(each.model.chain.root, (len(each.columns), 1))
        if each.patterns.profiles is None
        else each.patterns.profiles[each.patterns.site_patterns]
        for each in own
    ]
    return np.vstack(rows)[np.argsort(np.concatenate([each.columns for each in own]))]


def posterior_means(lnl: Floats, values: Floats) -> Floats:
    """Return each pattern's mean of `values[component, ...]`, given the joint `lnl[component, pattern]`."""
    weights = np.exp(lnl - lnl.max(axis=0))
    return np.asarray((weights / weights.sum(axis=0)).T @ values)


def with_mean_profile(partition: Partition) -> Partition:
    """Give every site the mixture's mean profile, which is as slow to score as any other."""
    weights = np.array([own.weight for own in partition.model.components])
    return _with_means(partition, partition.model, np.tile(np.log(weights)[:, None], len(partition.patterns)))


def _with_means(partition: Partition, fitted: Model, lnl: Floats) -> Partition:
    profiles = posterior_means(lnl, np.array([process.chain.root for process in fitted.processes]))
    even = Parameter.of(np.full(profiles.shape[1], 1 / profiles.shape[1]))
    matrix = replace(
        fitted.matrix, rates=Parameter(fitted.matrix.rates.values), frequencies=even, frequency_source="sites"
    )
    model = released(partition.model.with_matrix(matrix), fitted)
    return replace(partition, patterns=replace(partition.patterns, profiles=profiles), model=model)


@dataclass(frozen=True, eq=False)
class ComponentValues(TupleTask[tuple[tuple[int, int], ...], Floats]):
    """Each item is a partition and one component of its model."""

    name = "component-values"
    models: Models
    tree: TreeBatch

    def run(self, data: WorkerData, items: tuple[tuple[int, int], ...]) -> tuple[Floats, ...]:
        patterns = data.dataset.patterns
        return tuple(
            partition_lnl(patterns[k], self.models[k], self.tree, component) for k, component in items
        )
