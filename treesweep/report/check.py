"""The summary of an alignment."""

import math
import textwrap
from collections.abc import Iterator, Sequence

from phylo_core.models.matrices import KINDS
from treesweep.report.tables import text_table
from treesweep.results.check import CheckResult

_DATATYPES = KINDS | {"mixed": "several types"}


def summary(result: CheckResult) -> str:
    return "\n".join(_lines(result))


def _lines(result: CheckResult) -> Iterator[str]:
    yield f"{len(result.taxa):,} taxa, {result.sites:,} sites of {_DATATYPES[result.datatype]}"
    yield (
        f"{result.patterns:,} patterns; {result.constant_sites:,} constant sites, "
        f"{result.informative_sites:,} parsimony-informative"
    )
    frequencies = " ".join(f"{state}={share:.3f}" for state, share in result.frequencies.items())
    yield textwrap.fill(f"Frequencies: {frequencies}", width=92, subsequent_indent=" " * 13)
    sequences = zip(result.taxa, result.missing, result.ambiguous, result.composition_p, strict=True)
    yield from _table(
        ("Sequence", "Missing", "Ambiguous", "Composition p"),
        [(name, f"{missing:.1%}", f"{ambiguous:.1%}", _p(p)) for name, missing, ambiguous, p in sequences],
    )
    if result.partitions:
        mixed = result.datatype == "mixed"
        yield from _table(
            ("Partition", "Sites", "Patterns", "Missing", "Model", *["Type"] * mixed),
            [
                (
                    part.name,
                    f"{part.sites:,}",
                    f"{part.patterns:,}",
                    f"{part.missing:.1%}",
                    part.model or "-",
                    *[KINDS[part.datatype]] * mixed,
                )
                for part in result.partitions
            ],
        )
    yield ""
    yield from [f"Warning: {warning}" for warning in result.warnings] or ["No warnings."]


def _p(p: float) -> str:
    return "NA" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    return ["", text_table([header, *rows])]
