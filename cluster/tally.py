"""Which units of a phase are done, and what they gave."""

from bisect import bisect_left
from operator import itemgetter

from search.protocol import Message, Phase

Span = tuple[int, int]
"""The units from a start up to a stop."""


class Tally:
    """Counts each unit once. Adjacent spans are joined, so with `merge` it stays small."""

    def __init__(self, phase: Phase) -> None:
        self.phase = phase
        self.spans: list[Span] = []
        self.done = 0
        self.merged: Message = None
        self.pieces: list[tuple[int, int, Message]] = []
        """Without `merge`: each batch's start, stop and result, in the order of their arrival."""

    @property
    def complete(self) -> bool:
        return self.done == self.phase.units

    def add(self, start: int, stop: int, result: Message) -> bool:
        """Take a batch's result, unless one of its units is counted already. Say whether it was taken."""
        place = bisect_left(self.spans, (start, start))
        before = self.spans[place - 1] if place else None
        after = self.spans[place] if place < len(self.spans) else None
        if (before and before[1] > start) or (after and after[0] < stop):
            return False
        if self.phase.merge:
            self.merged = self.phase.merge(self.merged, result) if self.done else result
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

    def restore(self, spans: list[Span], merged: Message) -> None:
        """Start from a saved state of a phase with `merge`."""
        self.spans, self.merged = spans, merged
        self.done = sum(stop - start for start, stop in spans)

    def gaps(self) -> list[Span]:
        """Return the units that are not done."""
        starts = [0, *(stop for _, stop in self.spans)]
        stops = [*(start for start, _ in self.spans), self.phase.units]
        return [(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]

    def result(self) -> Message:
        if self.phase.merge:
            return self.merged
        return [result for _, _, result in sorted(self.pieces, key=itemgetter(0))]
