"""`treesweep check`."""

import json
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import treesweep
from treesweep.cli import options
from treesweep.cli.app import app, show

if TYPE_CHECKING:
    from treesweep.checking import CheckResult

_DATATYPES = {"dna": "DNA", "protein": "protein", "standard": "discrete characters"}


@app.command()
def check(
    alignment: options.AlignmentFile,
    partitions: options.Partitions = None,
    format: options.Format = None,
    datatype: options.Datatype = None,
    as_json: options.Json = False,
) -> None:
    """Read an alignment, summarise it and name anything awkward."""
    result = treesweep.check(alignment, partitions=partitions, format=format, datatype=datatype)
    show(json.dumps(result.to_dict(), indent=2) if as_json else "\n".join(_summary(result)))


def _summary(result: "CheckResult") -> Iterator[str]:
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
        yield from _table(
            ("Partition", "Sites", "Patterns", "Missing", "Model"),
            [
                (part.name, f"{part.sites:,}", f"{part.patterns:,}", f"{part.missing:.1%}", part.model or "-")
                for part in result.partitions
            ],
        )
    yield ""
    yield from [f"Warning: {warning}" for warning in result.warnings] or ["No warnings."]


def _p(p: float) -> str:
    return "NA" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    first, *others = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    yield ""
    for name, *values in (header, *rows):
        yield "  ".join([name.ljust(first), *map(str.rjust, values, others)])
