"""A run seen from outside: how far it is, and its files brought home."""

import json
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from cluster.checkpoint import lease, ownership
from cluster.checkpoint.ownership import Owner
from cluster.checkpoint.storage import Folder, open_folder, storage_as_refusal
from cluster.scheduling.executor import Progress
from cluster.wire import Message
from phylo_core.errors import InputError
from search.tasks import Best
from treesweep.options.groups import RunOptions
from treesweep.results.status import Status
from treesweep.runs import format_1
from treesweep.runs.identity import Identity
from treesweep.runs.run import open_run

_RECORD = "result.json"


def status(run: str | Path) -> Status:
    """Return the state of the run in a folder or at a URL. Nothing is written."""
    folder = open_folder(run)
    with storage_as_refusal():
        _require_run(folder)
        driver = lease.latest(folder)[1]
        if ownership.is_finished(folder):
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
        owner, outputs = _require_run(source), ownership.read_outputs(source)
        if owner.format == 1:  # the copy stays of that format, since only a search can complete its identity
            upgraded, outputs = format_1.upgraded(source, owner, Identity({}))
            owner = replace(upgraded, format=1)
        finished, names = ownership.is_finished(source), outputs.files
        if not names or not all(map(source.exists, names)):
            raise InputError(f"{source.url} has no results yet; `treesweep status` shows how far the run is")
    if source.is_same(open_folder(output)):
        raise InputError(f"{source.url} is both the run and the output; give another folder to --output")
    identity = Identity(owner.identity, tests=outputs.tests or {}, copy_of=replace(owner, replayable=False))
    with open_run(output, identity, RunOptions(force=force)) as copy:
        if copy.folder and not copy.finished and (finished or not copy.was_finished):
            copy.begin_writing()
            for name in names:
                with source.open(name) as original, copy.folder.open(name, "wb") as file:
                    shutil.copyfileobj(original, file)
            if finished:
                copy.finish()
    return names


def _require_run(folder: Folder) -> Owner:
    owner = ownership.read_owner(folder)
    if owner is None:
        raise InputError(f"{folder.url} holds no run; check the path, or wait for its job to start")
    return owner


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
        progress = replace(progress, rate=None, workers=0, run_seconds_left=None)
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
        stage=progress.stage,
        run_seconds_left=progress.run_seconds_left,
    )
