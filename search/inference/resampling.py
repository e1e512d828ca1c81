"""The resampling tests as phases, whose items are blocks of replicates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.stats import rell
from phylo_core.stats.au import au_of_trees
from phylo_core.stats.long_alignments import NormalDraws
from phylo_core.stats.sites import Sites
from search.inference.questions import Questions
from search.tasks import Executor, Job, Phase, Task

SMALL_ERROR = 0.005
_MOST_REPLICATES = 1_000_000
_MOST_WORK = 4e10
"""For further replicates, in replicates x rivals x columns: about 30 seconds of one core."""


def resample(
    pattern_lnl: Floats,
    rows: Ints,
    sites: Sites,
    questions: Questions,
    executor: Executor,
    effort: float = 1.0,
) -> rell.Resampled:
    """Run the RELL tests on the trees in these rows: the best first, and no two of them twins.

    `effort` is the share of the usual budget that trees in doubt may have.
    """
    if len(rows) == 1:
        return rell.unopposed(questions.replicates)
    plan = rell.design(pattern_lnl, rows, sites, replicates=questions.replicates, seed=questions.seed)
    job = Job(_as_it_is, plan)
    tally = executor.run(
        Phase(
            "Resampling",
            job,
            Resample(),
            range(plan.blocks),
            "replicates",
            plan.replicates,
            memory=rell.working_bytes(*plan.loadings.shape),
        )
    )
    first = rell.summarise(plan, tally)
    return (
        _settle(job, first, tally["near"], questions.alpha, executor, effort)
        if questions.settle_doubt
        else first
    )


def in_doubt(p_au: Floats, se_au: Floats, alpha: float) -> Bools:
    """Return which trees lie within three Monte Carlo standard errors of the level."""
    return np.asarray(np.abs(p_au - alpha) < 3 * se_au)


def _settle(
    job: Job[rell.Design], first: rell.Resampled, near: Ints, alpha: float, executor: Executor, effort: float
) -> rell.Resampled:
    """Double the replicates of the trees in doubt, again and again, until their errors are small."""
    plan, p, se, counts = job.data, first.p_au.copy(), first.se_au.copy(), first.replicates_au.copy()
    # A tree that has not even come close to winning one replicate is no rival.
    rivals = np.flatnonzero(near[1].sum(axis=0) > 0)
    columns = plan.loadings.shape[1]
    drawing = 30 * columns if isinstance(plan.draws, NormalDraws) else 15 * plan.draws.weights.sum()
    most = min(effort * _MOST_WORK / (len(rivals) * (columns + 50) + drawing), _MOST_REPLICATES)
    watched, done, replicates = np.arange(len(p)), 0, plan.replicates
    while (
        size := int(min(replicates, most - replicates)) // plan.block_size
    ) * plan.block_size > replicates / 4:
        unsure = in_doubt(p[watched], se[watched], alpha)
        if not (unsure & (se[watched] > SMALL_ERROR)).any():
            break
        watched, near, more = watched[unsure], near[:, :, unsure], size * plan.block_size
        label, blocks = "Resampling the trees in doubt", range(done, done + size)
        near = near + executor.run(
            Phase(
                label,
                job,
                ResampleFurther(rivals, watched),
                blocks,
                "replicates",
                more,
                memory=rell.working_bytes(*plan.loadings.shape),
            )
        )
        done, replicates = done + size, replicates + more
        p[watched], se[watched] = au_of_trees(near, replicates, first.scales, plan.standings[watched])
        counts[watched] = replicates
    return replace(first, p_au=p, se_au=se, replicates_au=counts)


def _as_it_is(plan: rell.Design) -> rell.Design:
    return plan


@dataclass(frozen=True)
class Resample(Task[rell.Design, range, rell.Tally]):
    name = "resample"
    any_order = True

    def run(self, data: rell.Design, items: range) -> rell.Tally:
        return rell.tally_blocks(data, items.start, items.stop)

    def merge(self, results: Sequence[rell.Tally]) -> rell.Tally:
        return reduce(rell.add_tallies, results)


@dataclass(frozen=True, eq=False)
class ResampleFurther(Task[rell.Design, range, Ints]):
    name = "resample-further"
    any_order = True
    rivals: Ints
    watched: Ints

    def run(self, data: rell.Design, items: range) -> Ints:
        return rell.tally_further_blocks(data, items, self.rivals, self.watched)

    def merge(self, results: Sequence[Ints]) -> Ints:
        return reduce(np.add, results)
