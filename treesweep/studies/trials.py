"""Runs replicates, and sums what the methods make of them.

A unit is a fixed run of one condition's replicates, and each replicate has a seed of its own, so the sums
do not depend on how units fall into batches.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.patterns import compress
from phylo_core.errors import InputError
from phylo_core.simulation import evolve
from search.tasks import Task
from treesweep.results.study import CONFLICTS, TESTS
from treesweep.studies.plan import Condition, Plan, within
from treesweep.studies.replicates import Answers, Method, Replicates

_VERDICTS = (*TESTS, *CONFLICTS)
COUNTS = ("correct", "sole", "found", "answered", *_VERDICTS, *(f"tried_{test}" for test in _VERDICTS))
"""The first columns of a method's sums. The lengths of the true branches follow."""


def rehearse(plan: Plan) -> None:
    """Try each method once on each model's data, so that a mistake is named before the work starts."""
    for condition in {condition.model: condition for condition in reversed(plan.conditions)}.values():
        with within(str(condition)):
            (replicates,) = draw(plan, condition, range(1))
        for name, method in condition.methods.items():
            with within(f"method {name!r} on {condition}"):
                method(replicates)


@dataclass(frozen=True)
class RunReplicates(Task[Plan, range, tuple[Floats, ...]]):
    """Gives the sums [method, column] of each unit."""

    name = "judge-replicates"

    def run(self, data: Plan, items: range) -> tuple[Floats, ...]:
        return tuple(_run_unit(data, unit) for unit in items)

    def merge(self, results: Sequence[tuple[Floats, ...]]) -> tuple[Floats, ...]:
        return tuple(sums for result in results for sums in result)


def _run_unit(plan: Plan, unit: int) -> Floats:
    place, part = divmod(unit, plan.units_per_condition)
    condition = plan.conditions[place]
    groups = draw(plan, condition, range(part * plan.unit, min((part + 1) * plan.unit, plan.replicates)))
    rows = [[_try(method, group, plan.alpha) for method in condition.methods.values()] for group in groups]
    return np.asarray(np.sum(rows, axis=0))


def draw(plan: Plan, condition: Condition, numbers: range) -> list[Replicates]:
    """Simulate replicates, grouped by their alphabets, which differ only under an ordered model.

    A seed follows the condition's names, so adding a condition leaves the others as they were.
    """
    names = json.dumps([condition.tree, condition.model, condition.sites]).encode()
    own, tree = int.from_bytes(hashlib.sha256(names).digest()[:8]), condition.truth.tree
    rngs = [np.random.default_rng([plan.seed, own, number]) for number in numbers]
    each = [compress(evolve(tree, condition.process, condition.sites, rng)) for rng in rngs]
    replicates = Replicates(
        condition.truth, each, np.array([rng.permutation(len(tree.taxa)) for rng in rngs])
    )
    sizes = np.array([len(patterns.alphabet.states) for patterns in each])
    return [replicates[np.flatnonzero(sizes == size).tolist()] for size in np.unique(sizes)]


def _try(method: Method, replicates: Replicates, alpha: float) -> Floats:
    """A replicate whose data, unlike the rehearsal's, do not suit the method goes unanswered."""
    try:
        return judge(method(replicates), replicates, alpha)
    except InputError:
        if len(replicates) == 1:
            return np.zeros(len(COUNTS) + len(replicates.truth.branches))
    return np.asarray(
        np.sum([_try(method, replicates[[row]], alpha) for row in range(len(replicates))], axis=0)
    )


def judge(answers: Answers, replicates: Replicates, alpha: float) -> Floats:
    """Return a method's sums over the replicates. A true tree that is one of k tied counts 1/k."""
    right, lengths = replicates.truth.match(answers.batch)
    tied = np.bincount(answers.owners, minlength=len(replicates))
    hits = np.bincount(answers.owners[right], minlength=len(replicates))
    shares = hits / np.maximum(tied, 1)
    counts = [shares.sum(), (shares == 1).sum(), (hits > 0).sum(), (tied > 0).sum()]
    counts += [(answers.wrong_p.get(test, np.ones(1)) < alpha).sum() for test in _VERDICTS]
    counts += [len(answers.wrong_p.get(test, ())) for test in _VERDICTS]
    return np.hstack([counts, (lengths[right] / hits[answers.owners[right], None]).sum(axis=0)])
