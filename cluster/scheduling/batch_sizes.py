"""Cuts a phase's remaining items into batches, sized by how long earlier ones took."""

import math
from collections import deque

from cluster.tally import Span

_GROWTH = 8
"""A batch is at most this many times the largest that was timed, since small ones are timed poorly."""
_WELL_TIMED_SECONDS, _WELL_TIMED_GROWTH = 0.01, 256
_PARTS = 8
"""A batch that killed its worker is cut into this many."""


class BatchSizer:
    def __init__(
        self, gaps: list[Span], *, batch_seconds: float, least_seconds: float, overhead_seconds: float = 0.0
    ) -> None:
        self._gaps = deque(gaps)
        self._batch_seconds, self._least_seconds, self._overhead = (
            batch_seconds,
            least_seconds,
            overhead_seconds,
        )
        self.left = self._total = sum(stop - start for start, stop in gaps)
        self._most = 0
        """The most items that the timings so far allow in a batch."""
        self._items = self._seconds = 0.0

    @property
    def has_timings(self) -> bool:
        return self._most > 0

    def is_growing(self, slots: int) -> bool:
        """Say whether batches are still smaller than they should be, for want of timings."""
        return not self._most or self._most < self._wanted(slots)

    def next_batch(self, slots: int) -> Span:
        """Return the next batch. Some items must be left."""
        start, end = self._gaps.popleft()
        stop = min(start + self._size(slots), end)
        if stop < end:
            self._gaps.appendleft((stop, end))
        self.left -= stop - start
        return start, stop

    def requeue(self, span: Span, *, split: bool = False) -> None:
        """Put a batch back, to be issued next."""
        start, stop = span
        step = -((start - stop) // _PARTS) if split else stop - start
        self._gaps.extendleft((low, min(low + step, stop)) for low in reversed(range(start, stop, step)))
        self.left += stop - start

    def timed(self, items: int, seconds: float) -> None:
        # Old timings fade, because the cost of an item drifts along a phase.
        self._items = 0.7 * self._items + items
        self._seconds = 0.7 * self._seconds + max(seconds, 1e-7)
        # Where batches are dear, one that was long enough to be timed well is trusted further.
        trusted = seconds >= _WELL_TIMED_SECONDS and self._overhead > 1e-3
        self._most = max(self._most, items * (_WELL_TIMED_GROWTH if trusted else _GROWTH))

    def expected_seconds(self, items: int) -> float:
        return items * self._seconds / self._items if self._most else self._batch_seconds

    def _size(self, slots: int) -> int:
        return max(1, int(min(self._wanted(slots), self._most))) if self._most else 1

    def _wanted(self, slots: int) -> float:
        rate = self._items / self._seconds
        # The driver must supply every worker within one batch's time. Where it cannot, because the phase is
        # short, its time and the workers' add up to the least with batches of √(work x overhead).
        supplying = min(2 * slots * self._overhead, math.sqrt(self._total / rate * self._overhead))
        # Batches shrink towards the end, so that the workers finish together. The driver issues two for
        # each worker ahead of time, hence a third of a share and not a half.
        least = rate * max(self._least_seconds, supplying / 2)
        share = max(self.left / (3 * slots), least) if slots > 1 else self.left
        return min(rate * max(self._batch_seconds, supplying), share)
