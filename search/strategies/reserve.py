"""The cheap scores that are worth remembering: those of trees that may be wanted, and of the near misses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Bools, Ints
from phylo_core.scoring import Cutoff, Placements
from search.top_k import contenders


@dataclass(frozen=True, eq=False)
class Reserve:
    """Reserves can be merged in any order. Their rows are then in no order, until `sorted`."""

    keys: Ints
    placements: Placements
    passed: int
    """How many were within the cutoff. Only the best of them stay if they are too many."""

    @classmethod
    def of(cls, keys: Ints, placements: Placements, counted: Bools, cutoff: Cutoff) -> "Reserve":
        """A placement whose score failed is not dropped for that."""
        passes = (placements.scores >= cutoff.floor) | ~np.isfinite(placements.scores)
        if cutoff.rivals:
            passes |= placements.leads.excess(cutoff.z) <= cutoff.margin
        rows = np.flatnonzero(passes & counted)
        return cls(keys[rows], placements[rows], len(rows))

    @classmethod
    def merge(cls, reserves: Sequence["Reserve"], limit: int) -> "Reserve":
        keys = np.concatenate([own.keys for own in reserves])
        placements = Placements.join([own.placements for own in reserves])
        rows = contenders(placements.scores, limit)
        if len(rows) > limit:
            rows = rows[np.lexsort((keys[rows], -placements.scores[rows]))[:limit]]
        return cls(keys[rows], placements[rows], sum(own.passed for own in reserves))

    @property
    def overflowed(self) -> bool:
        return self.passed > len(self.keys)

    def sorted(self) -> "Reserve":
        rows = np.argsort(self.keys)
        return Reserve(self.keys[rows], self.placements[rows], self.passed)
