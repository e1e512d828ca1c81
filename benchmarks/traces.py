"""Runs a treesweep command, and records what each of its batches cost.

python -m benchmarks.traces TRACE.json search ALIGNMENT ...
"""

import json
import sys
import time
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from cluster.scheduling.executor import PoolExecutor
from cluster.scheduling.scheduler import Scheduler
from treesweep.cli import main


@dataclass
class PhaseCosts:
    name: str
    items: int
    driver_seconds: float
    """What the driver did alone since the phase before."""
    batches: list = field(default_factory=list)
    """Each one's start, stop and seconds."""

    @cached_property
    def _running_totals(self):
        starts, stops, seconds = np.array(sorted(self.batches)).T
        return np.append(0, np.cumsum(stops - starts)), np.append(0, np.cumsum(seconds))

    def seconds(self, start, stop):
        """If the run was stopped within the phase, the costs that were measured repeat."""
        items, seconds = self._running_totals
        rounds, rest = np.divmod([start, stop], items[-1])
        return float(np.diff(rounds * seconds[-1] + np.interp(rest, items, seconds))[0])


def read_trace(path):
    return [PhaseCosts(**own) for own in json.loads(Path(path).read_text()) if own["batches"]]


def record(path):
    phases, run, accept, ended = [], PoolExecutor.run, Scheduler._accept, time.monotonic()

    def recorded_run(executor, phase):
        nonlocal ended
        phases.append(PhaseCosts(phase.task.name, len(phase.items), time.monotonic() - ended))
        try:
            return run(executor, phase)
        finally:
            ended = time.monotonic()

    def recorded_accept(scheduler, batch, done):
        phases[-1].batches.append((*batch.span, done.seconds))
        accept(scheduler, batch, done)

    PoolExecutor.run, Scheduler._accept = recorded_run, recorded_accept
    try:
        main()
    finally:
        phases.append(PhaseCosts("write", 1, time.monotonic() - ended, [(0, 1, 0.0)]))
        Path(path).write_text(json.dumps(list(map(asdict, phases))))


if __name__ == "__main__":
    record(sys.argv.pop(1))
