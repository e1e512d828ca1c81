"""The resampling tests as a phase, whose items are blocks of replicates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

from phylo_core.arrays import Floats, Ints
from phylo_core.stats import rell
from phylo_core.stats.sites import Sites
from search.tasks import Executor, Job, Phase, Task


def resample(
    pattern_lnl: Floats, rows: Ints, sites: Sites, *, replicates: int, seed: int, executor: Executor
) -> rell.Resampled:
    """Run the RELL tests on the trees in these rows: the best first, and no two of them twins."""
    if len(rows) == 1:
        return rell.unopposed(replicates)
    plan = rell.design(pattern_lnl, rows, sites, replicates=replicates, seed=seed)
    phase = Phase(
        "Resampling", Job(_as_it_is, plan), Resample(), range(plan.blocks), "replicates", replicates
    )
    return rell.summarise(plan, executor.run(phase))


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
