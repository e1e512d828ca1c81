"""A run: its folder, its journal and its workers, opened and closed together."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

import treesweep
from cluster import claim, records
from cluster.executor import PoolExecutor
from cluster.journal import Journal
from cluster.keeper import Keeper
from cluster.lease import Lease
from cluster.pool import Pool, single_threaded_blas, usable_cores
from cluster.ray_session import check_reachable
from cluster.stopping import Stopper
from cluster.storage import Folder, LocalFolder, StorageError, open_folder
from cluster.threads import ThreadPool
from phylo_core.errors import InputError
from search.protocol import Executor, Message, RefusedError, RunError, Stopped
from treesweep.progress import Display

RESULT_FILES = ("best.nwk", "trees.tsv", "sites.sitelh", "result.json", "report.html")

_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_OUTAGE_SECONDS = 45.0
"""How long an object store may be out of reach before the run gives up."""


class Run:
    """Made by `open_run`."""

    def __init__(self, folder: Folder | None, stopper: Stopper, display: Display) -> None:
        self.folder = folder
        self.finished = False
        """Whether the run is complete. If so from the start, its results are in the folder."""
        self._stopper, self._display = stopper, display
        # Threads start with their first batch, so this pool is free until it is used.
        self._pool: Pool = ThreadPool(1)
        self._executor = PoolExecutor(self._pool, None, stopper, display)
        self._journal: Journal | None = None
        self._lease: Lease | None = None
        self._keeper: Keeper | None = None

    @property
    def executor(self) -> Executor:
        return self._executor

    def note(self, text: str) -> None:
        """Print a line on standard error, above the progress bar."""
        self._display.note(text)

    def describe(self) -> dict[str, Message]:
        """Return the kind of executor and the most workers that it had."""
        return self._pool.describe()

    def finish(self) -> None:
        """Mark the run as complete, once all its files are written."""
        if self.folder and self._keeper and self._journal:
            self._keeper.close()
            claim.record_outputs(self.folder, finished=True)
            self._journal.drop_partials()
        self.finished = True

    @contextmanager
    def _holding(self, folder: Folder, identity: Mapping[str, Message], *, force: bool) -> Iterator[None]:
        """Hold the folder, keep its journal, and leave word of how the run ended."""
        lease = self._lease = Lease(folder, note=self.note, pause=self._stopper.pause)
        try:
            self._open_journal(folder, lease, identity, force=force)
            yield
        except Stopped:
            self._release(folder, lease, "stopped")
            raise
        except BaseException as error:
            with suppress(RunError):
                self._release(folder, lease, "failed", str(error) or type(error).__name__)
            raise
        else:
            self._release(folder, lease, "finished" if self.finished else "stopped")
        finally:
            lease.close()

    def _open_journal(
        self, folder: Folder, lease: Lease, identity: Mapping[str, Message], *, force: bool
    ) -> None:
        folder.sweep()
        folder.sweep(records.JOURNAL)
        # Checked again, since another driver may have come and gone before the lease was taken.
        if force or not claim.check(folder, identity, RESULT_FILES):
            claim.start(folder, identity, RESULT_FILES, treesweep.__version__)
            lease.report = None
        self._journal = Journal(folder)
        for name in self._journal.damaged:
            self.note(f"The journal's record {name} is damaged; its work will be done again")
        if self._journal.resumed and self._display.visible:
            self.note(f"Resuming from the journal in {folder.url}")
        patience = 0 if isinstance(folder, LocalFolder) else _OUTAGE_SECONDS
        self._keeper = Keeper(
            self._journal, lease, report=self._report, fail=self._stopper.fail, patience=patience
        )

    def _release(self, folder: Folder, lease: Lease, state: str, error: str | None = None) -> None:
        if self._keeper:
            self._keeper.close()
        if folder.written and not self.finished:
            claim.record_outputs(folder, finished=False)
        if state != "failed" and (progress := self._executor.progress()).total:
            self._display.latest = progress
        lease.renew(state, {**self._report(), "error": error})

    def _report(self) -> Message:
        if self._display.latest:
            return {"progress": asdict(self._display.latest)}
        earlier = self._lease.report if self._lease else None
        return {"progress": earlier["progress"] if earlier else None}

    def _use(self, pool: Pool) -> None:
        self._pool = pool
        self._executor = PoolExecutor(pool, self._journal, self._stopper, self._display)


@contextmanager
def open_run(
    output: str | Path | None,
    identity: Mapping[str, Message],
    *,
    workers: int | None = None,
    ray: str | None = None,
    max_time: str | float | None = None,
    force: bool = False,
    progress: bool = False,
) -> Iterator[Run]:
    """Start or resume the run that `identity` describes: its settings and input hashes, by name.

    Without `output` there is no folder and no journal.
    """
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}; give 1 or more")
    stopper = Stopper(None if max_time is None else parse_time(max_time))
    folder = None if output is None else open_folder(output)
    display = Display(visible=progress)
    run = Run(folder, stopper, display)
    try:
        with ExitStack() as stack:
            stack.enter_context(single_threaded_blas())
            with storage_as_refusal():
                if folder and not force and claim.check(folder, identity, RESULT_FILES):
                    run.finished = claim.is_finished(folder)
            if not run.finished:
                if ray is not None:
                    check_reachable(ray)
                stack.enter_context(stopper.handling_signals())
                # The workers are let go last, so that the journal is safe before a slow shutdown.
                pools = stack.enter_context(ExitStack())
                stack.callback(display.close)
                if folder:
                    with storage_as_refusal():
                        stack.enter_context(run._holding(folder, identity, force=force))
                pool = _open_pool(workers, ray)
                pools.callback(pool.close)
                run._use(pool)
            yield run
    except Stopped as stop:
        stop.args = (f"{stop}; {_how_to_go_on(folder, force=force)}",)
        raise


def parse_time(time: str | float) -> float:
    """Return the seconds in a time such as 90, "90s", "1h30m", "2d" or "12:00:00"."""
    text = str(time).lower().replace(" ", "")
    part = r"(\d+\.?\d*|\.\d+)([smhd])"
    seconds = math.nan
    if re.fullmatch(f"({part})+", text):
        seconds = sum(float(number) * _UNIT_SECONDS[unit] for number, unit in re.findall(part, text))
    elif clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", text):
        seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    else:
        with suppress(ValueError):
            seconds = float(text)
    if not seconds > 0:
        raise InputError(f"--max-time is {time!r}; give a time above zero, such as 90s, 30m or 12h")
    return seconds


def _open_pool(workers: int | None, ray: str | None) -> Pool:
    if ray is None:
        return ThreadPool(workers or usable_cores())
    from cluster.ray_pool import RayPool

    return RayPool(ray, workers)


@contextmanager
def storage_as_refusal() -> Iterator[None]:
    """A folder that cannot be used from the outset is bad input."""
    try:
        yield
    except StorageError as error:
        raise RefusedError(str(error)) from error


def _how_to_go_on(folder: Folder | None, *, force: bool) -> str:
    if folder is None:
        return "nothing was saved: give an output folder to make a run resumable"
    return (
        f"the work so far is saved in {folder.url}: repeat the command{' without --force' * force} to resume"
    )
