"""Phases with known answers. They live in a module because tasks travel by name."""

import hashlib
import itertools
import os
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from phylo_core.errors import InputError
from search.tasks import Best, Job, Phase, RunError, Stopped, Task
from treesweep.options.groups import RunOptions
from treesweep.runs import run as runs
from treesweep.runs.identity import Identity

NO_DATA = Job(bool, None)


def open_run(output, settings, **options):
    return runs.open_run(output, Identity(settings), RunOptions(**options))


def phase(task, items, *, job=NO_DATA, **options):
    return Phase("Playing", job, task, range(items) if isinstance(items, int) else items, **options)


def sum_phase(items, **parameters):
    return phase(Squares(**parameters), items, best=lambda total: Best(float(total or 0), "(a,b,c);"))


def sum_of_squares(items):
    return (items - 1) * items * (2 * items - 1) // 6


@dataclass(frozen=True)
class Squares(Task):
    """Sums the squares of its items, so an item that is dropped or counted twice shows."""

    name = "squares"
    any_order = True
    seconds: float = 0
    """For each item."""
    notes: str = ""
    """A folder. Batches are logged in it, and from item `gated` on they wait for its file "gate"."""
    gated: int = 2**62
    fatal: int = -1
    mishap: str = ""
    """The first worker to get item 0 is to "die" or to "hang"."""

    def run(self, data, items) -> int:
        if self.notes:
            while items.stop > self.gated and not Path(self.notes, "gate").exists():
                time.sleep(0.01)
            with Path(self.notes, "log").open("a") as log:
                log.write(f"{items.start} {items.stop}\n")
        if self.mishap and items.start == 0 and not Path(self.notes, "marker").exists():
            Path(self.notes, "marker").touch()
            if self.mishap == "hang":
                time.sleep(3600)
            os.kill(os.getpid(), signal.SIGKILL)
        if self.fatal in items or "TOYS_DIE" in os.environ:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(self.seconds * len(items))
        return sum_of_squares(items.stop) - sum_of_squares(items.start)

    def merge(self, results):
        return sum(results)


def logged(notes):
    """Return the items that were run, in order."""
    lines = Path(notes, "log").read_text().splitlines() if Path(notes, "log").exists() else []
    return sorted(item for line in lines for item in range(*map(int, line.split())))


@dataclass(frozen=True)
class ListItems(Task):
    name = "list"
    seconds: float = 0

    def run(self, data, items) -> np.ndarray:
        time.sleep(self.seconds * len(items))
        return np.array(items, int)

    def merge(self, results):
        return np.hstack(results)


def build_scale(payload):
    log, scale = payload
    with Path(log).open("a") as file:
        file.write(f"{os.getpid()}\n")
    return scale


def scale_job(log):
    return Job(build_scale, (str(log), 3))


@dataclass(frozen=True, eq=False)
class ScaleItems(Task):
    name = "scale"
    offsets: np.ndarray

    def run(self, data, items) -> np.ndarray:
        return items * data + self.offsets.sum()

    def merge(self, results):
        return np.concatenate(results)


@dataclass(frozen=True)
class BadInput(ListItems):
    def run(self, data, items) -> np.ndarray:
        raise InputError("taxon 'x' is unknown")


@dataclass(frozen=True)
class BlasThreads(ListItems):
    def run(self, data, items) -> np.ndarray:
        import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)

        return np.array([library["num_threads"] for library in threadpool_info()])


def program(executor, seconds):
    """Run phases of each kind, and return a digest of their results."""
    results = []
    for step in range(3):
        results.append(executor.run(sum_phase(400 + step, seconds=seconds)))
        results.append(executor.run(phase(ListItems(seconds), 200)).tolist())
    return hashlib.sha256(repr(results).encode()).hexdigest()


def driver(output, seconds, ray=None):
    """A command that runs `program`, or with "forever" a phase whose later items wait for a gate.

    With "gated", it keeps the workers busy until the gate opens, and then runs `program`.
    """
    try:
        with open_run(output, {"--seed": 1}, workers=2, ray=ray) as run:
            print("open", flush=True)
            if seconds == "forever":
                run.executor.run(endless_phase(output))
            elif not run.finished:
                for items in itertools.count(20):
                    if seconds != "gated" or Path(output, "gate").exists():
                        break
                    assert run.executor.run(sum_phase(items, seconds=0.05)) == sum_of_squares(items)
                digest = program(run.executor, 0 if seconds == "gated" else float(seconds))
                with run.folder.open("trees.tsv", "wb") as file:
                    file.write(digest.encode())
                run.finish()
    except Stopped as stop:
        sys.exit(f"{stop} [{stop.done} items]")
    except RunError as error:
        sys.exit(str(error))


def endless_phase(folder):
    return sum_phase(10**6, notes=str(folder), gated=50)


DRIVER = [sys.executable, "-c", "import sys; from tests.cluster.toys import driver; driver(*sys.argv[1:])"]
