"""A run: its folder, its journal and its workers, opened or resumed and closed together."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path

import treesweep
from cluster.backends.ray_session import check_reachable
from cluster.backends.threads import ThreadPool
from cluster.checkpoint import ownership, records
from cluster.checkpoint.journal import Journal
from cluster.checkpoint.lease import Lease
from cluster.checkpoint.ownership import Outputs, Owner
from cluster.checkpoint.storage import Folder, LocalFolder, open_folder, storage_as_refusal
from cluster.checkpoint.writer import JournalWriter
from cluster.scheduling.executor import PoolExecutor
from cluster.scheduling.pool import Pool, single_threaded_blas, usable_cores
from cluster.stopping import Stopper
from cluster.wire import Message
from phylo_core.likelihood import kernel
from search.tasks import Executor, RefusedError, RunError, Stopped
from treesweep.options.groups import RunOptions
from treesweep.runs import format_1
from treesweep.runs.files import save_files
from treesweep.runs.identity import RESULT_FILES, Identity, as_texts
from treesweep.runs.progress import Display

_OUTAGE_SECONDS = 45.0
"""How long an object store may be out of reach before the run gives up."""
_REMEDY = "choose another folder, or add --force to replace it"


class Run:
    """Made by `open_run`."""

    def __init__(self, folder: Folder | None, identity: Identity, stopper: Stopper, display: Display) -> None:
        self.folder, self.identity = folder, identity
        self.finished = False
        """Whether the run is complete. If so from the start, its results are in the folder."""
        self.was_finished = False
        """Whether the folder holds whole results of this run, if only under other settings of the tests."""
        self.replayable = True
        """Whether the journal holds all that was done before, so that repeating it costs nothing."""
        self._stopper, self._display = stopper, display
        self._started, self._forced = time.time(), False
        # Threads start with their first batch, so this pool is free until it is used.
        self._pool: Pool = ThreadPool(1)
        self._executor = PoolExecutor(self._pool, None, stopper, display)
        self._journal: Journal | None = None
        self._lease: Lease | None = None
        self._writer: JournalWriter | None = None

    @property
    def executor(self) -> Executor:
        return self._executor

    def note(self, text: str) -> None:
        """Print a line on standard error, above the progress bar, if progress is shown."""
        if self._display.visible:
            self._display.note(text)

    def describe(self) -> dict[str, Message]:
        """Return the kind of executor and the most workers that it had."""
        return self._pool.describe()

    def record(self) -> dict[str, Message]:
        """Say how the run was made, for its results."""
        return {
            "version": treesweep.__version__,
            "settings": {**self.identity.settings, **self.identity.tests},
            "inputs": dict(self.identity.inputs),
            "started": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(self._started)),
            "seconds": round(time.time() - self._started, 3),
            "cpu": kernel.chosen_path(),
        } | self.describe()

    def begin_writing(self) -> None:
        """Say that earlier results are being replaced, so that no settings of the tests describe them."""
        if self.folder and self.was_finished:
            ownership.write_outputs(self.folder, replace(ownership.read_outputs(self.folder), tests=None))

    def finish(self, files: Mapping[str, str] | None = None) -> None:
        """Write these last files, and mark the run as complete."""
        if self.folder and self._writer and self._journal:
            save_files(self.folder, files or {}, force=self._forced)
            self._writer.close()
            outputs = Outputs(sorted(self.folder.written), True, as_texts(self.identity.tests))
            ownership.write_outputs(self.folder, outputs)
            self._journal.drop_partials()
        self.finished = True

    def _recognise(self, folder: Folder) -> tuple[Owner, Outputs] | None:
        """Return the folder's records if they are this run's. Refuse one that holds another's work."""
        owner, outputs = ownership.read_owner(folder), ownership.read_outputs(folder)
        if owner and owner.format == 1:
            owner, outputs = format_1.upgraded(folder, owner, self.identity)
        changes = self.identity.changes_since(owner.identity) if owner else []
        if owner and not changes:
            self.was_finished, self.replayable = outputs.finished, owner.replayable
            self.finished = ownership.is_finished(folder) and self.identity.has_tests(outputs.tests)
            return owner, outputs
        if not (work := ownership.work_in(folder, RESULT_FILES)):
            return None
        whose = f"another run: {', '.join(changes)}" if changes else f"{work} of an unknown run"
        raise RefusedError(f"{folder.url} holds {whose}; {_REMEDY}")

    @contextmanager
    def _holding(self, folder: Folder, *, force: bool) -> Iterator[None]:
        """Hold the folder, keep its journal, and leave word of how the run ended."""
        self._forced = force
        lease = self._lease = Lease(folder, note=self._display.note, pause=self._stopper.pause)
        folder.fence = lease.check
        try:
            self._open_journal(folder, lease)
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
            folder.fence = None
            lease.close()

    def _open_journal(self, folder: Folder, lease: Lease) -> None:
        folder.sweep()
        folder.sweep(records.JOURNAL)
        # Checked again, since another driver may have come and gone before the lease was taken.
        stored = None if self._forced else self._recognise(folder)
        if stored is None:
            ownership.start(folder, self.identity.owner(), RESULT_FILES)
            lease.report = None
        elif stored[0] != ownership.read_owner(folder):
            ownership.write_outputs(folder, stored[1])
            ownership.write_owner(folder, stored[0])
        self._journal = Journal(folder)
        for name in self._journal.damaged:
            self._display.note(f"The journal's record {name} is damaged; its work will be done again")
        if self.was_finished:
            self.note(f"Reusing the finished work in {folder.url}")
        elif self._journal.resumed and self.replayable:
            self.note(f"Resuming from the journal in {folder.url}")
        elif self._journal.resumed:
            self._display.note(
                f"Resuming the work of an earlier release in {folder.url}. The topologies that an exhaustive "
                "search had scored are kept, and its other steps are repeated"
            )
        patience = 0 if isinstance(folder, LocalFolder) else _OUTAGE_SECONDS
        self._writer = JournalWriter(
            self._journal, lease, report=self._report, fail=self._stopper.fail, patience=patience
        )

    def _release(self, folder: Folder, lease: Lease, state: str, error: str | None = None) -> None:
        if self._writer:
            self._writer.close()
        if folder.written and not self.finished and not self.was_finished:
            ownership.write_outputs(folder, Outputs(sorted(folder.written)))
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
def open_run(output: str | Path | None, identity: Identity, options: RunOptions) -> Iterator[Run]:
    """Start or resume a run. Without `output` there is no folder and no journal."""
    stopper = Stopper(None if options.max_time is None else float(options.max_time))
    folder = None if output is None else open_folder(output)
    display = Display(visible=options.progress)
    if folder:
        folder.note = display.note
    run = Run(folder, identity, stopper, display)
    try:
        with ExitStack() as stack:
            stack.enter_context(single_threaded_blas())
            if folder and not options.force:
                with storage_as_refusal():
                    run._recognise(folder)
            if not run.finished:
                if options.ray is not None:
                    check_reachable(options.ray)
                stack.enter_context(stopper.handling_signals())
                # The workers are let go last, so that the journal is safe before a slow shutdown.
                pools = stack.enter_context(ExitStack())
                stack.callback(display.close)
                if folder:
                    with storage_as_refusal():
                        stack.enter_context(run._holding(folder, force=options.force))
                pool = _open_pool(options.workers, options.ray, display.note)
                pools.callback(pool.close)
                run._use(pool)
            yield run
    except Stopped as stop:
        stop.args = (f"{stop}; {_how_to_go_on(folder, force=options.force)}",)
        raise


def _open_pool(workers: int | None, ray: str | None, note: Callable[[str], None]) -> Pool:
    if ray is None:
        return ThreadPool(workers or usable_cores())
    from cluster.backends.ray_pool import RayPool

    forced = {kernel.VARIABLE: kernel.chosen_path()} if os.environ.get(kernel.VARIABLE) else {}
    return RayPool(ray, workers, note, forced, kernel.chosen_path)


def _how_to_go_on(folder: Folder | None, *, force: bool) -> str:
    if folder is None:
        return "nothing was saved: give an output folder to make a run resumable"
    command = "the command without --force" if force else "the command"
    return f"the work so far is saved in {folder.url}: repeat {command} to resume"
