"""The driver: runs each phase on a pool of workers, saving and reporting as it goes."""

import time
from collections import deque
from dataclasses import dataclass, replace
from typing import Protocol

from cluster.checkpoint.journal import Journal
from cluster.checkpoint.writer import save_interval
from cluster.scheduling.pool import Pool
from cluster.scheduling.scheduler import Scheduler
from cluster.stopping import Stopper
from cluster.tally import Tally
from search.tasks import Best, Data, Items, Phase, Result, RunError, Stage, Stopped

_TICK_SECONDS = 0.2
_RATE_SECONDS = 60.0
_WAITING_SECONDS = 2.0
_QUIET_SECONDS = 120.0


@dataclass(frozen=True)
class Progress:
    """How far the current phase is. Counts are of `noun`, and `rate` is per second."""

    label: str = "Starting"
    noun: str = "trees"
    done: int = 0
    total: int = 0
    rate: float | None = None
    best: Best | None = None
    workers: int = 0
    stage: str = ""
    """Such as "Stage 2 of 4, searching"."""
    run_seconds_left: float | None = None

    @property
    def seconds_left(self) -> float | None:
        return (self.total - self.done) / self.rate if self.rate else None


class Watcher(Protocol):
    def show(self, progress: Progress) -> None:
        """Take the latest progress, a few times a second."""

    def note(self, text: str) -> None:
        """Tell the user one line."""


class PoolExecutor:
    """Implements `search.tasks.Executor`."""

    def __init__(self, pool: Pool, journal: Journal | None, stopper: Stopper, watcher: Watcher) -> None:
        self._pool, self._journal, self._stopper, self._watcher = pool, journal, stopper, watcher
        self._began = self._stage_began = self._ticked = self._staffed = time.monotonic()
        self._waiting = False
        self._advanced: tuple[Tally | None, int] = (None, 0)
        self._quiet_since, self._patience = self._began, _QUIET_SECONDS
        self._history: deque[tuple[float, int]] = deque()
        self._latest: Tally | None = None
        self._ranked: Tally | None = None
        """The last phase that can tell its best tree."""

    def run(self, phase: Phase[Data, Items, Result]) -> Result:
        if not len(phase.items):
            return phase.task.run(phase.job.data, phase.items)
        before = self._latest.phase.stage if self._latest else None
        if phase.stage and (before is None or before.number != phase.stage.number):
            self._stage_began = time.monotonic()
        journal = self._journal if phase.journaled else None
        tally = self._latest = journal.recall(phase) if journal else Tally(phase)
        self._history = deque([(time.monotonic(), tally.done)])
        self._remember_best(tally)
        if not tally.complete:
            self._check_stop(tally)
            self._run_batches(tally, journal)
        result: Result = tally.result()
        return result

    def progress(self) -> Progress:
        """Return the progress of the current or last phase. For the driver's thread only."""
        tally, ranked = self._latest, self._ranked
        if tally is None:
            return Progress()
        phase = tally.phase
        then, done_then = self._history[0]
        elapsed = time.monotonic() - then
        progress = Progress(
            label=phase.label,
            noun=phase.noun,
            done=phase.count(tally.done),
            total=phase.count(len(phase.items)),
            rate=phase.count(tally.done - done_then) / elapsed if tally.done > done_then else None,
            best=ranked.phase.best(ranked.merged) if ranked and ranked.phase.best else None,
            workers=self._pool.slots(),
        )
        return self._with_stage(progress, phase.stage) if phase.stage else progress

    def _with_stage(self, progress: Progress, stage: Stage) -> Progress:
        """A phase that is most of its stage knows the time left better than the forecast does."""
        workers, own = max(progress.workers, 1), progress.seconds_left or 0.0
        left = stage.seconds / workers - (time.monotonic() - self._stage_began)
        if progress.rate:
            own += stage.later_items / progress.rate
            if (progress.total + stage.later_items) / progress.rate > stage.seconds / workers / 2:
                left = own
        title = f"Stage {stage.number} of {stage.count}, {stage.title}"
        return replace(progress, stage=title, run_seconds_left=max(left, own) + stage.later_seconds / workers)

    def _run_batches(self, tally: Tally, journal: Journal | None) -> None:
        scheduler = Scheduler(self._pool, tally, self._watcher.note)
        saved_at, saved = time.monotonic(), tally.done
        try:
            while not tally.complete:
                self._check_stop(tally)
                scheduler.step(_TICK_SECONDS)
                self._remember_best(tally)
                now = time.monotonic()
                if now - self._ticked < _TICK_SECONDS:
                    continue
                self._tick(now, tally)
                scheduler.reissue_stragglers()
                if journal and tally.done > saved and now - saved_at >= save_interval(now - self._began):
                    journal.save(tally)
                    saved_at, saved = now, tally.done
        except (Stopped, RunError) as error:
            if isinstance(error, RunError):
                error.partial, error.done = tally.merged, tally.done
            # Any other error may have struck within `merge`, as may a second Ctrl-C, which names no phase.
            if journal and tally.done > saved and (isinstance(error, RunError) or error.phase):
                journal.save(tally)
            raise
        finally:
            scheduler.cancel()
        if journal and tally.done > saved:
            journal.save(tally)

    def _remember_best(self, tally: Tally) -> None:
        if tally.done and tally.phase.best:
            self._ranked = tally

    def _check_stop(self, tally: Tally) -> None:
        if reason := self._stopper.reason():
            raise Stopped(reason, tally.phase.task.name, tally.merged, tally.done)

    def _tick(self, now: float, tally: Tally) -> None:
        self._ticked = now
        self._history.append((now, tally.done))
        while len(self._history) > 2 and now - self._history[1][0] > _RATE_SECONDS:
            self._history.popleft()
        self._watcher.show(self.progress())
        if tally is not self._advanced[0] or tally.done > self._advanced[1]:
            self._advanced, self._quiet_since, self._patience = (tally, tally.done), now, _QUIET_SECONDS
        elif self._pool.slots() and now - self._quiet_since > self._patience:
            self._watcher.note(
                f"{tally.phase.label}: no batch has finished for {now - self._quiet_since:,.0f} s"
            )
            self._patience *= 2
        if self._pool.slots():
            self._staffed, self._waiting = now, False
        elif not self._waiting and now - self._staffed > _WAITING_SECONDS:
            self._waiting = True
            self._watcher.note("Waiting for workers: the cluster has no CPUs yet, and batches are queued")
