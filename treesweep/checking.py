"""What an alignment holds, and what is awkward about it."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from phylo_core import diagnostics
from phylo_core.alphabet import Datatype
from phylo_core.arrays import Floats
from phylo_core.patterns import compress
from treesweep.inputs import AlignmentSource, PartitionSource, load_alignment, load_partitions


@dataclass(frozen=True)
class PartitionSummary:
    name: str
    sites: int
    patterns: int
    missing: float
    """The share of its characters that are gaps or unknown."""
    model: str | None


@dataclass(frozen=True, eq=False)
class CheckResult:
    """An alignment's summary. `missing`, `ambiguous` and `composition_p` follow the order of `taxa`."""

    taxa: tuple[str, ...]
    sites: int
    patterns: int
    datatype: Datatype
    constant_sites: int
    """Sites with at most one state, leaving aside ambiguous and missing characters."""
    informative_sites: int
    """Sites at which at least two states occur twice."""
    frequencies: dict[str, float]
    missing: Floats
    ambiguous: Floats
    composition_p: Floats
    """The χ² test of each sequence against `frequencies`. NaN for a sequence without data."""
    partitions: tuple[PartitionSummary, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return what `treesweep check --json` prints."""
        p_values = [None if math.isnan(p) else p for p in self.composition_p.tolist()]
        return asdict(self) | {
            "taxa": list(self.taxa),
            "missing": self.missing.tolist(),
            "ambiguous": self.ambiguous.tolist(),
            "composition_p": p_values,
            "partitions": [asdict(partition) for partition in self.partitions],
            "warnings": list(self.warnings),
        }


def check(
    alignment: AlignmentSource,
    *,
    partitions: PartitionSource | None = None,
    format: str | None = None,
    datatype: str | None = None,
) -> CheckResult:
    """Read an alignment, and any partitions, as a search would, and summarise them."""
    data = load_alignment(alignment, format=format, datatype=datatype)
    parts = [] if partitions is None else load_partitions(partitions, data)
    patterns = compress(data, parts)
    make_up = diagnostics.composition(data)
    once, twice = diagnostics.site_classes(patterns.codes, len(data.alphabet.states))
    summaries = [
        PartitionSummary(
            name=part.name,
            sites=len(part.sites),
            patterns=own.stop - own.start,
            missing=float((data.codes[:, part.sites] == data.alphabet.missing).mean()),
            model=part.model,
        )
        for part, own in zip(parts, patterns.slices, strict=False)
    ]
    return CheckResult(
        taxa=data.taxa,
        sites=data.sites,
        patterns=len(patterns),
        datatype=data.alphabet.datatype,
        constant_sites=int(patterns.weights[once <= 1].sum()),
        informative_sites=int(patterns.weights[twice >= 2].sum()),
        frequencies=dict(zip(data.alphabet.states, make_up.frequencies.tolist(), strict=True)),
        missing=make_up.missing,
        ambiguous=make_up.ambiguous,
        composition_p=make_up.p_values(),
        partitions=tuple(summaries),
        warnings=tuple(diagnostics.warnings(data, parts)),
    )
