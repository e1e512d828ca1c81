"""What an alignment holds, and what is awkward about it."""

import numpy as np

from phylo_core.data import diagnostics
from phylo_core.partitions import Partition
from treesweep.inputs.dataset import load_dataset
from treesweep.options.commands import CheckOptions
from treesweep.options.declaration import takes
from treesweep.results.check import CheckResult, PartitionSummary


@takes(CheckOptions)
def check(options: CheckOptions) -> CheckResult:
    """Read an alignment, and any partitions with their models, as a search would, and summarise them.

    Where there are several data types, the frequencies and the test of composition are those of the longest.
    """
    loaded = load_dataset(options.alignment, options, partitions=options.partitions)
    data, letters = loaded.data, [alignment for _, alignment in loaded.columns.letters.values()]
    longest, sizes = max(letters, key=lambda own: own.sites), [own.sites for own in letters]
    make_ups, make_up = list(map(diagnostics.composition, letters)), diagnostics.composition(longest)
    once, twice = np.hstack(
        [diagnostics.site_classes(own.codes, len(own.alphabet.states)) for own in data.patterns]
    )
    kinds, models = (
        {own.alphabet.datatype for own in data.patterns},
        {own.name: own.model for own in loaded.setup.partitions},
    )
    named = loaded.columns.whole.partitions or len(data.partitions) > 1
    return CheckResult(
        taxa=longest.taxa,
        sites=round(data.sites),
        patterns=len(data),
        datatype=kinds.pop() if len(kinds) == 1 else "mixed",
        constant_sites=int(data.weights[once <= 1].sum()),
        informative_sites=int(data.weights[twice >= 2].sum()),
        frequencies=dict(zip(longest.alphabet.states, make_up.frequencies.tolist(), strict=True)),
        missing=np.average([own.missing for own in make_ups], axis=0, weights=np.array(sizes) / sum(sizes)),
        ambiguous=np.average(
            [own.ambiguous for own in make_ups], axis=0, weights=np.array(sizes) / sum(sizes)
        ),
        composition_p=make_up.p_values(),
        partitions=tuple(
            _summary(data.partitions[k], models.get(data.partition_names[k]))
            for k in (data.listed if named else ())
        ),
        warnings=loaded.notes,
    )


def _summary(partition: Partition, model: str | None) -> PartitionSummary:
    patterns = partition.patterns
    missing = (patterns.codes == patterns.alphabet.missing).mean(axis=0) @ patterns.weights / patterns.sites
    return PartitionSummary(
        partition.name,
        round(patterns.sites),
        len(patterns),
        float(missing),
        model,
        patterns.alphabet.datatype,
    )
