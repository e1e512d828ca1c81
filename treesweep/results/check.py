"""What `check` returns."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

from phylo_core.arrays import Floats
from phylo_core.data.alphabet import Datatype
from treesweep.results.printing import Printable


@dataclass(frozen=True)
class PartitionSummary:
    name: str
    sites: int
    patterns: int
    missing: float
    """The share of its characters that are gaps or unknown."""
    model: str | None
    datatype: Datatype = "dna"


@dataclass(frozen=True, eq=False)
class CheckResult(Printable):
    """An alignment's summary. `missing`, `ambiguous` and `composition_p` follow the order of `taxa`."""

    _summary = "check:summary"

    taxa: tuple[str, ...]
    sites: int
    patterns: int
    datatype: Datatype | Literal["mixed"]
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
