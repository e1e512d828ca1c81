"""Which trees are wanted, and how rough scores lead to them without fitting every tree.

A tree is wanted for its rank, or because it trails no rival by z standard errors. It has a *gap* for each:
the log-likelihood that it must gain to be wanted. A rough score makes a gap look larger than it is. So trees
are fitted in order of promise, until the next one's gaps exceed *margins* that are learnt from the fits so
far.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.scoring import Cutoff, Leads, Tolerance
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from search.fitting.lengths import Compared, fit_against, fit_trees, leads_over
from search.problem import Problem
from search.space.moves import interchanges
from search.space.topologies import Space

RIVALS = 32
"""How many of the best trees every other tree is compared with."""
SAFETY = 2.0
"""A margin is this multiple of the largest error that a rough score has been seen to make."""
_BORDER = 0.5
"""A tree within this many standard errors of z hardly matters, so its loss would not widen a margin."""
_TREES_AT_ONCE = 2000


class Margins(NamedTuple):
    """In log-likelihood units."""

    rank: float = 0.0
    lead: float = 0.0

    def times(self, factor: float) -> "Margins":
        return Margins(factor * self.rank, factor * self.lead)

    def within(self, other: "Margins") -> bool:
        return self.rank <= other.rank and self.lead <= other.lead


@dataclass(frozen=True)
class KeepRule:
    """The `least` best trees are wanted, and up to `most` if they trail no rival by `z` standard errors."""

    least: int
    most: int
    z: float | None = None
    exact_ranks: bool = True
    """False if any `least` good trees will do."""

    @classmethod
    def best(cls, count: int) -> "KeepRule":
        return cls(count, count)

    def with_spares(self) -> "KeepRule":
        """For rough scores, which a later fit may reorder."""
        return replace(self, least=self.least + self.least // 10 + 2, most=self.most + self.most // 4 + 8)

    def floor(self, scores: Floats) -> float:
        """Return the score of the last of the `least` best."""
        return float(np.partition(scores, -self.least)[-self.least]) if len(scores) >= self.least else -np.inf

    def excess(self, leads: Leads) -> Floats:
        return np.full(len(leads), np.inf) if self.z is None else leads.excess(self.z)


def noise(score: float) -> float:
    """Return how much single precision and a loose tolerance put a score in doubt."""
    return 0.02 + 4e-7 * abs(score) if np.isfinite(score) else 0.0


class Shortlist:
    """The trees that have been fitted to one tolerance.

    It also seeks those within `allowance` of being wanted, which a better fit may yet lift.
    """

    def __init__(
        self,
        problem: Problem,
        label: str,
        rule: KeepRule,
        tolerance: Tolerance,
        allowance: float = 0.0,
        starts: int = 0,
    ) -> None:
        self.problem, self.rule, self.allowance = problem, rule, allowance
        self._label, self._tolerance, self._starts = label, tolerance, starts
        self.rivals: TreeBatch | None = None
        self.fitted = Compared.without_rivals(ScoredTrees(_no_trees(problem), np.empty(0)))
        self._rows: dict[int, int] = {}
        self._visited: set[int] = set()

    def start(self, batch: TreeBatch, *, rivals: int = RIVALS) -> None:
        """Fit some good trees, and take this many of the best as the rivals."""
        trees = fit_trees(
            self.problem,
            self._label,
            batch[self._new(self._keys(batch))],
            self._tolerance,
            starts=self._starts,
        )
        compared = Compared.without_rivals(trees)
        if rivals and self.rule.z is not None and trees.best():
            self.rivals = trees.best(rivals).batch
            compared = leads_over(self.problem, self._label, trees, Cutoff(-np.inf, self.rivals, self.rule.z))
        self._store(compared)

    def add(self, batch: TreeBatch) -> Ints:
        """Fit those of these trees that are new. Returns the rows of all of them."""
        keys = self._keys(batch)
        if len(new := self._new(keys)):
            cutoff = self.cutoff(Margins(self._noise, 0))
            if self._tolerance.exact:  # the trees may be reported, so none is given up
                cutoff = replace(cutoff, floor=-np.inf)
            self._store(
                fit_against(
                    self.problem, self._label, batch[new], self._tolerance, cutoff, starts=self._starts
                )
            )
        return self.rows_of(keys)

    def rows_of(self, keys: Ints) -> Ints:
        """Return the row of each of these fingerprints, or -1."""
        return np.array([self._rows.get(key, -1) for key in keys.tolist()], int)

    def rows_of_trees(self, batch: TreeBatch) -> Ints:
        return self.rows_of(self._keys(batch))

    def cutoff(self, margins: Margins) -> Cutoff:
        """Return the line beyond which a tree is more than these margins from being sought."""
        floor, lead = self.floor - margins.rank - self.allowance, margins.lead + self.allowance + self._noise
        return Cutoff(floor, self.rivals, self.rule.z or 0.0, lead)

    @property
    def floor(self) -> float:
        return self.rule.floor(self.fitted.trees.scores)

    def gaps(self, trees: Compared) -> tuple[Floats, Floats]:
        """Return the gaps for rank and for the rivals' lead. They are infinite if the score is not finite."""
        scores, sound = np.nan_to_num(trees.trees.scores, neginf=0), np.isfinite(trees.trees.scores)
        excess = self.rule.excess(trees.leads) - self._noise
        return np.where(sound, self.floor - scores, np.inf), np.where(sound, excess, np.inf)

    def sought(self) -> Ints:
        """Return the rows of the trees within the allowance of being wanted, best first."""
        order, (by_rank, by_lead) = self.fitted.trees.order(), self.gaps(self.fitted)
        return order[
            (by_rank[order] <= self.allowance * self.rule.exact_ranks) | (by_lead[order] <= self.allowance)
        ]

    def kept(self) -> Ints:
        """Return the rows of the wanted trees, best first.

        Ties with the last of the `least` best do not count.
        """
        order = self.fitted.trees.order()
        stays = self.rule.excess(self.fitted.leads)[order] <= self._noise
        return order[stays | (np.arange(len(order)) < self.rule.least)]

    def clearly_wanted(self, border: float = _BORDER) -> Ints:
        """Return the rows of the kept trees, less those that lie within `border` standard errors of z."""
        kept = self.kept()
        inside = self.gaps(self.fitted)[1][kept] + border * self.fitted.leads.se[kept] <= 0
        return kept[
            ((np.arange(len(kept)) < self.rule.least) & self.rule.exact_ranks)
            | (inside & (not self.overflowing))
        ]

    @property
    def overflowing(self) -> bool:
        return self._room < 0

    def take(self, rough: Compared, margins: Margins) -> Margins:
        """Fit the trees that their rough scores make worth it. Returns the margins that this came to need.

        Once more trees are wanted than may be kept, only the `least` best are still sought. The rounds depend
        on `most` only when it is all but reached, so a run with a higher limit repeats little.
        """
        rows, unscored = self.rows_of_trees(rough.trees.batch), ~np.isfinite(rough.trees.scores)
        while True:
            (by_rank, by_lead), known = self.gaps(rough), (rows >= 0) & ~unscored
            if np.isfinite(self.floor):
                margins = Margins(
                    *map(max, margins, self._needed(by_rank[known], by_lead[known], rows[known]))
                )
            near = self.within(rough, margins)
            # A tree whose rough score failed is not dropped for that.
            if not len(pending := np.flatnonzero((rows < 0) & (near | unscored))):
                return margins
            promise = np.lexsort(
                (-rough.trees.scores[pending], np.minimum(by_rank, by_lead)[pending].clip(0))
            )
            chosen = pending[promise[: self._round_size()]]
            self.problem.expect(max(min(len(pending), self._room) - len(chosen), 0))
            rows[chosen] = self.add(rough.trees.batch[chosen])

    def within(self, rough: Compared, margins: Margins) -> Bools:
        """Return which of these trees come within the margins of being sought."""
        by_rank, by_lead = (gaps - self.allowance for gaps in self.gaps(rough))
        return np.asarray((by_rank <= margins.rank) | ((by_lead <= margins.lead) & (not self.overflowing)))

    def close(self, space: Space, count: int | None = None) -> Ints:
        """Fit the NNI neighbours of the kept trees, or of this many, and so on. Returns the new rows."""
        before = len(self.fitted)
        while True:
            kept = self.kept()[: self.rule.least if self.overflowing else count]
            if not (sources := [row for row in kept.tolist() if row not in self._visited][:_TREES_AT_ONCE]):
                return np.arange(before, len(self.fitted))
            self._visited.update(sources)
            self.add_neighbours(space, self.fitted.trees.batch[sources])

    def add_neighbours(self, space: Space, batch: TreeBatch, longest: float = np.inf) -> Ints:
        """Fit the NNI neighbours of these trees, across branches up to this length. Returns their rows."""
        neighbours, trees, nodes = interchanges(batch)
        return self.add(neighbours[space.contains(neighbours) & (batch.lengths[trees, nodes] <= longest)])

    @property
    def _room(self) -> int:
        """How many more trees may be kept."""
        return self.rule.most - len(self.kept())

    @property
    def _noise(self) -> float:
        return 0.0 if self.problem.costs else noise(float(self.fitted.trees.scores.max(initial=-np.inf)))

    def _needed(self, rough_by_rank: Floats, rough_by_lead: Floats, rows: Ints) -> Margins:
        """Learn from the rough gaps of the trees that turned out to be wanted."""
        fitted = self.fitted[rows]
        by_rank, by_lead = self.gaps(fitted)
        shortfalls = (rough_by_rank - by_rank)[(by_rank <= self.allowance) & self.rule.exact_ranks]
        border = _BORDER * fitted.leads.se
        rescued = rough_by_lead[by_lead + border <= self.allowance] - self.allowance
        # A tree just inside the line shows how far one just outside it could have come.
        inside = (by_lead <= self.allowance) & (rough_by_lead >= -3 * border)
        moved = (rough_by_lead[inside] - by_lead[inside] - border[inside]).max(initial=0)
        return Margins(
            SAFETY * float(shortfalls.max(initial=0)), float(max(SAFETY * rescued.max(initial=0), moved))
        )

    def _round_size(self) -> int:
        count, room = len(self.fitted), self._room
        if count < self.rule.least:
            return self.rule.least - count
        return (count // 2 if room < 0 else min(count // 2, room + count // 16)) + 8

    def _keys(self, batch: TreeBatch) -> Ints:
        keys = batch.fingerprints(rooted=self.problem.rooted)
        if self.problem.fixed_lengths:  # one topology may be given with several sets of lengths
            keys = keys + batch.content_hashes()
        return keys

    def _new(self, keys: Ints) -> Ints:
        first = np.sort(np.unique(keys, return_index=True)[1])
        return first[self.rows_of(keys[first]) < 0]

    def _store(self, trees: Compared) -> None:
        keys = self._keys(trees.trees.batch).tolist()
        self._rows.update(zip(keys, range(len(self.fitted), len(self.fitted) + len(keys)), strict=True))
        self.fitted = Compared.join([self.fitted, trees])


def _no_trees(problem: Problem) -> TreeBatch:
    shape = (0, len(problem.start_lengths))
    return TreeBatch(np.empty(shape, np.int32), np.empty(shape))
