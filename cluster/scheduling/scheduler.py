"""The batches of one phase on their way: issued, lost, issued again, and counted once."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue

from cluster.scheduling.batch_sizes import BatchSizer
from cluster.scheduling.pool import Cancel, Done, Lost, Outcome, Pool
from cluster.tally import Span, Tally
from search.tasks import RunError

DEATHS = 4
"""A single item is blamed once it has killed this many workers."""


@dataclass(eq=False)
class _Pending:
    """A batch that is out, perhaps in several copies. The first to answer counts."""

    span: Span
    issued: float = 0.0
    copies: int = 0
    live: dict[int, Cancel] = field(default_factory=dict)


class Scheduler:
    def __init__(self, pool: Pool, tally: Tally, note: Callable[[str], None]) -> None:
        self._pool, self._tally, self._note = pool, tally, note
        self._submit = pool.begin(tally.phase)
        self._sizer = BatchSizer(
            tally.gaps(), batch_seconds=pool.batch_seconds, least_seconds=pool.least_seconds
        )
        self._pending: set[_Pending] = set()
        self._outcomes: SimpleQueue[tuple[_Pending, int, Outcome]] = SimpleQueue()
        self._deaths: Counter[int] = Counter()
        self._causes: set[str] = set()

    def step(self, timeout: float) -> None:
        """Keep the workers supplied, and take in one outcome if it comes in time."""
        slots = self._pool.slots()
        # The bound keeps a step short when thousands of workers are to be supplied.
        for _ in range(min(self._pool.window() - len(self._pending), 256)):
            if not self._sizer.left:
                break
            batch = _Pending(self._sizer.next_batch(slots))
            self._pending.add(batch)
            self._issue(batch)
        try:
            batch, copy, outcome = self._outcomes.get(timeout=timeout)
        except Empty:
            return
        if batch not in self._pending:
            return
        del batch.live[copy]
        if isinstance(outcome, Done):
            self._accept(batch, outcome)
        elif isinstance(outcome, Lost):
            self._lose(batch, outcome)
        else:
            raise outcome

    def reissue_stragglers(self) -> None:
        """Give idle workers copies of overdue batches, once there is nothing else to give them."""
        grace = self._pool.straggler_seconds
        if grace is None or self._sizer.left:
            return
        now = time.monotonic()
        idle = self._pool.slots() - sum(len(batch.live) for batch in self._pending)
        for batch in sorted(self._pending, key=lambda batch: batch.issued):
            start, stop = batch.span
            # Each copy waits twice as long as the last, since the batch may simply be slow.
            allowed = (grace + 3 * self._sizer.expected_seconds(stop - start)) * 2 ** (batch.copies - 1)
            if idle > 0 and now - batch.issued > allowed:
                self._issue(batch)
                idle -= 1

    def cancel(self) -> None:
        for batch in list(self._pending):
            self._retire(batch)

    def _issue(self, batch: _Pending) -> None:
        copy = batch.copies
        batch.copies, batch.issued = copy + 1, time.monotonic()
        batch.live[copy] = self._submit(
            *batch.span, lambda outcome: self._outcomes.put((batch, copy, outcome))
        )

    def _retire(self, batch: _Pending) -> None:
        self._pending.remove(batch)
        while batch.live:
            batch.live.popitem()[1]()

    def _accept(self, batch: _Pending, done: Done) -> None:
        start, stop = batch.span
        self._retire(batch)
        self._sizer.timed(stop - start, done.seconds)
        self._tally.add(start, stop, done.result)

    def _lose(self, batch: _Pending, lost: Lost) -> None:
        start, stop = batch.span
        if lost.cause not in self._causes:
            self._causes.add(lost.cause)
            self._note(f"A batch was lost ({lost.cause}) and will run again")
        if lost.suspect and stop - start == 1:
            self._deaths[start] += 1
            if self._deaths[start] >= DEATHS:
                raise self._blame(start, lost)
        if not batch.live:
            self._retire(batch)
            self._sizer.requeue(batch.span, split=lost.suspect)

    def _blame(self, item: int, lost: Lost) -> RunError:
        phase = self._tally.phase
        culprit = phase.describe(phase.items[item : item + 1]) if phase.describe else f"item {item}"
        return RunError(
            f"{phase.label}: {DEATHS} workers were lost ({lost.cause}) on {culprit}; "
            "give the workers more memory and repeat the command, or report this as a bug"
        )
