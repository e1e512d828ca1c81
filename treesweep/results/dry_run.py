"""What `search` returns with `dry_run`."""

from dataclasses import dataclass

from treesweep.results.printing import Printable


@dataclass(frozen=True)
class DryRun(Printable):
    """What a search would do. `estimate` is for the whole command, tests included, in seconds of one core.

    `seconds` is the same, but None where the method can only sample a space of more than 10^12 topologies.
    """

    _summary = "dry_run:summary"

    method: str
    topologies: int
    seconds: float | None
    workers: int
    estimate: float = 0.0
