"""Which items of a phase are done, and what they gave."""

from bisect import bisect_left
from operator import itemgetter

from cluster.wire import Message
from search.tasks import AnyPhase

Span = tuple[int, int]
"""The items from a start up to a stop."""


class Tally:
    """Counts each item once. Adjacent spans are joined, so with a running total it stays small."""

    def __init__(self, phase: AnyPhase) -> None:
        self.phase = phase
        self.spans: list[Span] = []
        self.done = 0
        self.merged: Message = None
        """The running total, if the task's results can be merged in any order."""
        self.pieces: list[tuple[int, int, Message]] = []
        """Without a running total: each batch's start, stop and result, in the order of their arrival."""

    @property
    def complete(self) -> bool:
        return self.done == len(self.phase.items)

    def add(self, start: int, stop: int, result: Message) -> bool:
        """Take a batch's result, unless one of its items is counted already. Say whether it was taken."""
        place = bisect_left(self.spans, (start, start))
        before = self.spans[place - 1] if place else None
        after = self.spans[place] if place < len(self.spans) else None
        if (before and before[1] > start) or (after and after[0] < stop):
            return False
        if self.phase.task.any_order:
            self.merged = self.phase.task.merge([self.merged, result]) if self.done else result
        else:
            self.pieces.append((start, stop, result))
        self.done += stop - start
        if after and after[0] == stop:
            stop = self.spans.pop(place)[1]
        if before and before[1] == start:
            self.spans[place - 1] = (before[0], stop)
        else:
            self.spans.insert(place, (start, stop))
        return True

    def has(self, span: Span) -> bool:
        """Say whether all these items are done."""
        return any(start <= span[0] and span[1] <= stop for start, stop in self.spans)

    def restore(self, spans: list[Span], merged: Message) -> None:
        """Start from a saved running total."""
        self.spans, self.merged = spans, merged
        self.done = sum(stop - start for start, stop in spans)

    def gaps(self) -> list[Span]:
        """Return the items that are not done."""
        starts = [0, *(stop for _, stop in self.spans)]
        stops = [*(start for start, _ in self.spans), len(self.phase.items)]
        return [(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]

    def result(self) -> Message:
        if self.phase.task.any_order:
            return self.merged
        return self.phase.task.merge([result for _, _, result in sorted(self.pieces, key=itemgetter(0))])
