"""Sets of integers that may be too many to list."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Ints


@dataclass(frozen=True)
class Spans:
    """The integers of some ascending ranges, as one sequence that can be sliced."""

    ranges: tuple[range, ...]

    def __len__(self) -> int:
        return sum(map(len, self.ranges))

    def __getitem__(self, part: slice) -> "Spans":
        (start, stop, _), pieces = part.indices(len(self)), []
        for own in self.ranges:
            pieces.append(own[max(start, 0) : max(stop, 0)])
            start, stop = start - len(own), stop - len(own)
        return Spans(tuple(filter(None, pieces)))

    def without(self, others: Iterable[range]) -> "Spans":
        pieces = list(self.ranges)
        for other in others:
            before = (range(own.start, min(own.stop, other.start)) for own in pieces)
            after = (range(max(own.start, other.stop), own.stop) for own in pieces)
            pieces = list(filter(None, (*before, *after)))
        return Spans(tuple(pieces))

    def array(self) -> Ints:
        return np.concatenate([np.arange(0), *(np.arange(own.start, own.stop) for own in self.ranges)])
