"""The batches of one phase on their way: issued, lost, issued again, and counted once."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue

from cluster.scheduling.batch_sizes import BatchSizer
from cluster.scheduling.pool import Cancel, Done, Lost, Outcome, Pool
from cluster.tally import Span, Tally
from search.tasks import RunError

DEATHS = 4
"""A single item is blamed once it has killed this many workers, on two nodes or more if there are two."""
_FIRST_WAVE = 64
"""How many batches go out at once while they are still too small."""
_HUNG_SECONDS = 600.0
"""A copy that is this late, and many times over its time, is ended so that its worker is freed."""


@dataclass(eq=False)
class _Pending:
    """A batch that is out, perhaps in several copies. The first to answer counts."""

    span: Span
    issued: float = 0.0
    copies: int = 0
    live: dict[int, Cancel] = field(default_factory=dict)


@dataclass(frozen=True)
class _Death:
    span: Span
    node: str
    cause: str


class Scheduler:
    def __init__(
        self,
        pool: Pool,
        tally: Tally,
        note: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._pool, self._tally, self._note, self._clock = pool, tally, note, clock
        self._submit = pool.begin(tally.phase)
        self._sizer = BatchSizer(
            tally.gaps(),
            batch_seconds=pool.batch_seconds,
            least_seconds=pool.least_seconds,
            overhead_seconds=pool.overhead_seconds,
        )
        self._pending: set[_Pending] = set()
        self._outcomes: SimpleQueue[tuple[_Pending, int, Outcome]] = SimpleQueue()
        self._deaths: list[_Death] = []
        """Those of batches whose items are not all done yet."""
        self._said: set[str] = set()
        self._answered = clock()

    def step(self, timeout: float) -> None:
        """Keep the workers supplied, and take in one outcome if it comes in time."""
        slots, window = self._pool.slots(), self._pool.window()
        if self._sizer.is_growing(slots) and self._sizer.left > window:
            # The longer nothing answers, the slower the items are, and the less the driver's time counts.
            window = min(
                window, _FIRST_WAVE + int((self._clock() - self._answered) / self._pool.overhead_seconds)
            )
        # The bound keeps a step short when thousands of workers are to be supplied.
        for _ in range(min(window - len(self._pending), 256)):
            if not self._sizer.left:
                break
            batch = _Pending(self._sizer.next_batch(slots))
            self._pending.add(batch)
            self._issue(batch)
        try:
            batch, copy, outcome = self._outcomes.get(timeout=timeout)
        except Empty:
            return
        if batch not in self._pending or copy not in batch.live:
            return
        del batch.live[copy]
        if isinstance(outcome, Done):
            self._accept(batch, outcome)
        elif isinstance(outcome, Lost):
            self._lose(batch, outcome)
        else:
            raise outcome

    def reissue_stragglers(self) -> None:
        """Issue copies of overdue batches: to idle workers at the end, or once nothing answers."""
        grace, now, slots = self._pool.straggler_seconds, self._clock(), self._pool.slots()
        if grace is None or not slots:
            return
        idle = 0 if self._sizer.left else slots - sum(len(batch.live) for batch in self._pending)
        for batch in sorted(self._pending, key=lambda batch: (batch.issued, batch.span)):
            expected, late = self._sizer.expected_seconds(batch.span[1] - batch.span[0]), now - batch.issued
            # Each copy waits twice as long as the last, since the batch may simply be slow.
            allowed = (grace + 3 * expected) * 2 ** (batch.copies - 1)
            if late > allowed and (idle > 0 or now - self._answered > allowed):
                if self._sizer.has_timings:
                    self._say("A batch is overdue, so a copy of it is being run; its worker may hang")
                if self._sizer.has_timings and late > max(_HUNG_SECONDS, 20 * expected) and batch.live:
                    batch.live.pop(min(batch.live))()
                self._issue(batch)
                idle -= 1

    def cancel(self) -> None:
        for batch in list(self._pending):
            self._retire(batch)

    def _issue(self, batch: _Pending) -> None:
        """Items that have killed a worker go to a known node, and if possible to a new one."""
        copy, (start, stop) = batch.copies, batch.span
        batch.copies, batch.issued = copy + 1, self._clock()
        tried = {death.node for death in self._deaths if death.span[0] < stop and start < death.span[1]}
        batch.live[copy] = self._submit(
            start, stop, lambda outcome: self._outcomes.put((batch, copy, outcome)), tried or None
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
        self._answered = self._clock()
        for death in [own for own in self._deaths if self._tally.has(own.span)]:
            self._deaths.remove(death)
            if death.node not in ("", done.node):  # the items were innocent
                self._pool.suspect_node(death.node, death.cause)

    def _lose(self, batch: _Pending, lost: Lost) -> None:
        self._say(f"A batch was lost ({lost.cause}) and will run again")
        if lost.suspect:
            self._deaths.append(_Death(batch.span, lost.node, lost.cause))
            self._check_blame(batch.span, lost)
        if not batch.live:
            self._retire(batch)
            self._sizer.requeue(batch.span, split=lost.suspect)

    def _check_blame(self, span: Span, lost: Lost) -> None:
        nodes = [death.node for death in self._deaths if death.span == span]
        known = sorted(set(nodes) - {""})
        if span[1] - span[0] > 1 or len(nodes) < DEATHS or len(known) < min(self._pool.nodes(), 2):
            return
        phase = self._tally.phase
        culprit = phase.describe(phase.items[span[0] : span[1]]) if phase.describe else f"item {span[0]}"
        lost_on = f"{phase.label}: {len(nodes)} workers were lost ({lost.cause}) on"
        if len(known) > 1:
            raise RunError(
                f"{lost_on} {culprit}; they were on {len(known)} nodes, so give the workers more memory and "
                "repeat the command, or report this as a bug"
            )
        raise RunError(
            f"{lost_on} {' '.join(known) or 'the node'}, the only one, so either it or {culprit} is at "
            "fault; give it more memory or add a node, and repeat the command"
        )

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._note(text)
