"""The batches of one phase on their way: dealt, lost, issued again, and counted once."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue

from cluster import wire
from cluster.dealer import Dealer
from cluster.pool import Cancel, Done, Lost, Outcome, Pool
from cluster.tally import Span, Tally
from search.protocol import RunError

DEATHS = 4
"""A single unit is blamed once it has killed this many workers."""


@dataclass(eq=False)
class _Flight:
    """A batch that is out, perhaps in several copies. The first to answer counts."""

    span: Span
    issued: float = 0.0
    copies: int = 0
    live: dict[int, Cancel] = field(default_factory=dict)


class Farm:
    def __init__(self, pool: Pool, tally: Tally, note: Callable[[str], None]) -> None:
        self._pool, self._tally, self._note = pool, tally, note
        self._submit = pool.begin(tally.phase)
        self._dealer = Dealer(
            tally.gaps(), batch_seconds=pool.batch_seconds, least_seconds=pool.least_seconds
        )
        self._flights: set[_Flight] = set()
        self._outcomes: SimpleQueue[tuple[_Flight, int, Outcome]] = SimpleQueue()
        self._deaths: Counter[int] = Counter()
        self._causes: set[str] = set()

    def step(self, timeout: float) -> None:
        """Keep the workers supplied, and take in one outcome if it comes in time."""
        slots = self._pool.slots()
        # The bound keeps a step short when thousands of workers are to be supplied.
        for _ in range(min(self._pool.window() - len(self._flights), 256)):
            if not self._dealer.left:
                break
            flight = _Flight(self._dealer.deal(slots))
            self._flights.add(flight)
            self._issue(flight)
        try:
            flight, copy, outcome = self._outcomes.get(timeout=timeout)
        except Empty:
            return
        if flight not in self._flights:
            return
        del flight.live[copy]
        if isinstance(outcome, Done):
            self._land(flight, outcome)
        elif isinstance(outcome, Lost):
            self._lose(flight, outcome)
        else:
            raise outcome

    def reissue_stragglers(self) -> None:
        """Give idle workers copies of overdue batches, once there is nothing else to give them."""
        grace = self._pool.straggler_seconds
        if grace is None or self._dealer.left:
            return
        now = time.monotonic()
        idle = self._pool.slots() - sum(len(flight.live) for flight in self._flights)
        for flight in sorted(self._flights, key=lambda flight: flight.issued):
            start, stop = flight.span
            # Each copy waits twice as long as the last, since the batch may simply be slow.
            allowed = (grace + 3 * self._dealer.expected_seconds(stop - start)) * 2 ** (flight.copies - 1)
            if idle > 0 and now - flight.issued > allowed:
                self._issue(flight)
                idle -= 1

    def cancel(self) -> None:
        for flight in list(self._flights):
            self._retire(flight)

    def _issue(self, flight: _Flight) -> None:
        copy = flight.copies
        flight.copies, flight.issued = copy + 1, time.monotonic()
        flight.live[copy] = self._submit(
            *flight.span, lambda outcome: self._outcomes.put((flight, copy, outcome))
        )

    def _retire(self, flight: _Flight) -> None:
        self._flights.remove(flight)
        while flight.live:
            flight.live.popitem()[1]()

    def _land(self, flight: _Flight, done: Done) -> None:
        start, stop = flight.span
        self._retire(flight)
        self._dealer.timed(stop - start, done.seconds)
        self._tally.add(start, stop, wire.decode(done.result))

    def _lose(self, flight: _Flight, lost: Lost) -> None:
        start, stop = flight.span
        if lost.cause not in self._causes:
            self._causes.add(lost.cause)
            self._note(f"A batch was lost ({lost.cause}) and will run again")
        if lost.suspect and stop - start == 1:
            self._deaths[start] += 1
            if self._deaths[start] >= DEATHS:
                raise self._blame(start, lost)
        if not flight.live:
            self._retire(flight)
            self._dealer.requeue(flight.span, split=lost.suspect)

    def _blame(self, unit: int, lost: Lost) -> RunError:
        phase = self._tally.phase
        culprit = phase.describe(unit) if phase.describe else f"unit {unit}"
        return RunError(
            f"{phase.label}: {DEATHS} workers were lost ({lost.cause}) on {culprit}; "
            "give the workers more memory and repeat the command, or report this as a bug"
        )
