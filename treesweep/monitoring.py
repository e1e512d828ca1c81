"""A run seen from outside: how far it is, and its files brought home."""

import json
import shutil
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from cluster import claim, lease
from cluster.executor import Progress
from cluster.storage import Folder, open_folder
from phylo_core.errors import InputError
from search.protocol import Best, Message
from treesweep.progress import duration, figures
from treesweep.runs import open_run, storage_as_refusal

FORMAT = 1
_RECORD = "result.json"


@dataclass(frozen=True)
class Status:
    """`state` is running, finished, stopped (in good order), interrupted (its driver died) or failed.

    `done` and `total` count the `noun` of the current phase, or the topologies of a finished run.
    """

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

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **asdict(self)}, indent=2)

    def __str__(self) -> str:
        running = self.state == "running"
        progress = Progress(self.phase, self.noun, self.done, self.total, self.rate)
        age = None if self.updated is None else duration(max(time.time() - self.updated, 0))
        rows = {
            "State": self.state
            + "; repeat the command to resume" * (not running and self.state != "finished"),
            "Error": self.error,
            "Progress": f"{self.phase}: {figures(progress)}" if self.total else None,
            "Workers": (self.workers or "none yet") if running and self.total else None,
            "Driver": f"on {self.host}, last heard {age} ago" if self.host else None,
            "Best lnL": None if self.best_lnl is None else f"{self.best_lnl:.3f}",
            "Best tree": self.best_tree,
        }
        return "\n".join(f"{name:<10} {value}" for name, value in rows.items() if value)


def status(run: str | Path) -> Status:
    """Return the state of the run in a folder or at a URL. Nothing is written."""
    folder = open_folder(run)
    with storage_as_refusal():
        _require_run(folder)
        driver = lease.latest(folder)[1]
        if claim.is_finished(folder):
            return _finished(folder)
        if driver is None:
            return Status("interrupted")
        state = driver["state"]
        if state == "finished" or (state == "running" and not lease.seems_alive(folder, driver)):
            state = "interrupted"
    return _unfinished(state, driver)


def fetch(run: str | Path, output: str | Path, *, force: bool = False) -> list[str]:
    """Copy a run's results, final or partial, into another folder, and return the files' names.

    The saved work stays where it is. `force` replaces the results of another run.
    """
    source = open_folder(run)
    with storage_as_refusal():
        identity = _require_run(source)
        finished, names = claim.is_finished(source), claim.outputs(source)
        if not names or not all(map(source.exists, names)):
            raise InputError(f"{source.url} has no results yet; `treesweep status` shows how far the run is")
    if source.is_same(open_folder(output)):
        raise InputError(f"{source.url} is both the run and the output; give another folder to --output")
    with open_run(output, identity, force=force) as copy:
        if copy.folder and not copy.finished:
            for name in names:
                with source.open(name) as original, copy.folder.open(name, "wb") as file:
                    shutil.copyfileobj(original, file)
            if finished:
                copy.finish()
    return names


def _require_run(folder: Folder) -> dict[str, Message]:
    identity = claim.owner(folder)
    if identity is None:
        raise InputError(f"{folder.url} holds no run; check the path, or wait for its job to start")
    return identity


def _finished(folder: Folder) -> Status:
    try:
        record: Any = json.loads(folder.read(_RECORD))
        count, best = record["topologies"], record["best"]
        return Status("finished", "Scored", count, count, best_lnl=best["lnl"], best_tree=best["newick"])
    except (FileNotFoundError, LookupError, TypeError, ValueError):  # not every command ranks trees
        return Status("finished", "Finished")


def _unfinished(state: str, driver: Message) -> Status:
    report = driver["report"] or {}
    found = Status(state, host=driver["host"], updated=driver["time"], error=report.get("error"))
    if not report.get("progress"):
        return found
    fields = dict(report["progress"])
    best = fields.pop("best")
    progress = Progress(**fields, best=Best(**best) if best else None)
    if state != "running":
        progress = replace(progress, rate=None, workers=0)
    return replace(
        found,
        phase=progress.label,
        done=progress.done,
        total=progress.total,
        noun=progress.noun,
        rate=progress.rate,
        seconds_left=progress.seconds_left,
        best_lnl=float(progress.best.score) if progress.best else None,
        best_tree=progress.best.newick if progress.best else None,
        workers=progress.workers,
    )
