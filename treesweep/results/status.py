"""What `status` returns."""

import json
from dataclasses import asdict, dataclass

from treesweep.results.printing import Printable

FORMAT = 1


@dataclass(frozen=True)
class Status(Printable):
    """`state` is running, finished, stopped (in good order), interrupted (its driver died) or failed.

    `done` and `total` count the `noun` of the current phase, or the topologies of a finished run.
    """

    _summary = "status:summary"

    state: str
    phase: str = "Starting"
    done: int = 0
    total: int = 0
    noun: str = "trees"
    rate: float | None = None
    """Per second, while the run goes on."""
    seconds_left: float | None = None
    """Of the current phase."""
    best_lnl: float | None = None
    best_tree: str | None = None
    workers: int = 0
    host: str | None = None
    updated: float | None = None
    """When the driver last reported, in seconds since the epoch."""
    error: str | None = None
    stage: str = ""
    """The part of the whole run, such as "Stage 2 of 4, searching"."""
    run_seconds_left: float | None = None
    """A forecast for the whole run."""

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **asdict(self)}, indent=2)
