"""The resampling tests as a phase, whose units are blocks of replicates."""

from phylo_core.arrays import Floats, Ints
from phylo_core.stats import rell
from phylo_core.stats.sites import Sites
from search.protocol import Batch, Executor, Job, Message, Phase

_JOURNALED_TREES = 2000
"""A batch's tally has 300 bytes for each tree, so beyond this the journal would dwarf the results."""


def resample(
    pattern_lnl: Floats, rows: Ints, sites: Sites, *, replicates: int, seed: int, executor: Executor
) -> rell.Resampled:
    """Run the RELL tests on the trees in these rows: the best first, and no two of them twins."""
    if len(rows) == 1:
        return rell.unopposed(replicates)
    plan = rell.design(pattern_lnl, rows, sites, replicates=replicates, seed=seed)
    phase = Phase(
        name=f"resample-{replicates}-{seed}",
        label="Resampling",
        job=Job(_build, dict(vars(plan))),
        work=_work,
        units=plan.blocks,
        merge=rell.add_tallies,
        unit_size=plan.block_size,
        noun="replicates",
        total=replicates,
        journaled=len(rows) <= _JOURNALED_TREES,
    )
    return rell.summarise(plan, executor.run(phase))


def _build(payload: Message) -> rell.Design:
    return rell.Design(**payload)


def _work(plan: rell.Design, batch: Batch) -> Message:
    return rell.tally_blocks(plan, batch.start, batch.stop)
