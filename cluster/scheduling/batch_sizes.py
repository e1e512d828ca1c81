"""Cuts a phase's remaining items into batches, sized by how long earlier ones took."""

from collections import deque

from cluster.tally import Span

_GROWTH = 8
"""A batch is at most this many times the largest that was timed, since small ones are timed poorly."""
_PARTS = 8
"""A batch that killed its worker is cut into this many."""


class BatchSizer:
    def __init__(self, gaps: list[Span], *, batch_seconds: float, least_seconds: float) -> None:
        self._gaps = deque(gaps)
        self._batch_seconds, self._least_seconds = batch_seconds, least_seconds
        self.left = sum(stop - start for start, stop in gaps)
        self._largest = 0
        self._items = self._seconds = 0.0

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
        self._largest = max(self._largest, items)

    def expected_seconds(self, items: int) -> float:
        return items * self._seconds / self._items if self._largest else self._batch_seconds

    def _size(self, slots: int) -> int:
        if not self._largest:
            return 1
        rate = self._items / self._seconds
        # Batches shrink towards the end, so that the workers finish together. The driver issues two for
        # each worker ahead of time, hence a third of a share and not a half.
        share = max(self.left / (3 * slots), rate * self._least_seconds) if slots > 1 else self.left
        return max(1, int(min(rate * self._batch_seconds, share, _GROWTH * self._largest)))
