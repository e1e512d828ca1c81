"""What `search` returns with `dry_run`."""

from dataclasses import dataclass

from treesweep.results.printing import Printable


@dataclass(frozen=True)
class DryRun(Printable):
    """What a search would do. `seconds` is for an exhaustive search on one core, if one is possible."""

    _summary = "dry_run:summary"

    method: str
    topologies: int
    seconds: float | None
    workers: int
