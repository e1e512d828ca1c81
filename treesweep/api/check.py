"""What an alignment holds, and what is awkward about it."""

import numpy as np

from phylo_core.data import diagnostics
from phylo_core.data.patterns import compress
from treesweep.inputs.sources import load_alignment, load_partitions
from treesweep.options.commands import CheckOptions
from treesweep.options.declaration import takes
from treesweep.results.check import CheckResult, PartitionSummary


@takes(CheckOptions)
def check(options: CheckOptions) -> CheckResult:
    """Read an alignment, and any partitions, as a search would, and summarise them."""
    data = load_alignment(options.alignment, format=options.format, datatype=options.datatype)
    charsets = [] if options.partitions is None else load_partitions(options.partitions, data)
    partitions = [compress(data, charset.sites) for charset in charsets] or [compress(data)]
    codes, weights = (
        np.hstack([own.codes for own in partitions]),
        np.hstack([own.weights for own in partitions]),
    )
    make_up = diagnostics.composition(data)
    once, twice = diagnostics.site_classes(codes, len(data.alphabet.states))
    summaries = [
        PartitionSummary(
            name=charset.name,
            sites=len(charset.sites),
            patterns=len(patterns),
            missing=float((data.codes[:, charset.sites] == data.alphabet.missing).mean()),
            model=charset.model,
        )
        for charset, patterns in zip(charsets, partitions, strict=False)
    ]
    return CheckResult(
        taxa=data.taxa,
        sites=data.sites,
        patterns=len(weights),
        datatype=data.alphabet.datatype,
        constant_sites=int(weights[once <= 1].sum()),
        informative_sites=int(weights[twice >= 2].sum()),
        frequencies=dict(zip(data.alphabet.states, make_up.frequencies.tolist(), strict=True)),
        missing=make_up.missing,
        ambiguous=make_up.ambiguous,
        composition_p=make_up.p_values(),
        partitions=tuple(summaries),
        warnings=tuple(diagnostics.warnings(data, charsets)),
    )
