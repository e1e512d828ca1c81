"""The screen: sweep a space with cheap scores, fit the promising trees, and check that none was lost."""

from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.trees.batch import ScoredTrees
from search.findings import Screening
from search.fitting.lengths import Compared
from search.fitting.starts import Starts
from search.problem import Problem
from search.space.spans import Spans
from search.space.topologies import Space
from search.strategies.insertion import FEW_STEPS, beam_search
from search.strategies.pilot import LABEL
from search.strategies.shortlist import SAFETY, Margins, Shortlist
from search.strategies.sweep import Sweep

_BEAM = 64
_MOST_FLOODED = 2000
_RESERVE = 200_000
_RESERVE_NODES = 10**7
_HEADROOM = 2.0
"""The sweep remembers trees out to this multiple of the margin, which grows as trees are fitted."""


@dataclass(frozen=True, eq=False)
class Screened:
    screening: Screening
    counts: Ints
    """The histogram, with the fitted score of each tree that has one."""
    lost: bool
    """Whether the near misses were too many to remember."""


def node_lengths(problem: Problem, space: Space) -> Floats:
    """Return lengths by the space's own node numbers, which its fixed clades keep in every tree."""
    if problem.reference is None or not space.clades:
        return problem.start_lengths
    first = (
        space.unrank(np.zeros(1, int)) if space.size < 2**62 else space.sample(1, np.random.default_rng(0))
    )
    lengths: Floats = first.with_lengths_of(
        problem.reference, problem.start_lengths, rooted=space.rooted
    ).lengths[0]
    return np.where(lengths > 0, lengths, problem.start_lengths)


def first_margins(shortlist: Shortlist, space: Space) -> Margins:
    """Fit the trees of a beam search, and their neighbours.

    Returns the margins that the cheap scores call for.
    """
    problem = shortlist.problem
    cheap = beam_search(problem, LABEL, [space], _BEAM, node_lengths(problem, space)).trees
    rows = shortlist.add(cheap.batch)
    shortfall = float(np.max(shortlist.fitted.trees.scores[rows] - cheap.scores, initial=0)) + FEW_STEPS.gain
    shortlist.close(space, min(shortlist.rule.least, _MOST_FLOODED))
    return Margins(SAFETY * shortfall, shortfall)


def reserve_limit(space: Space, least: int) -> int:
    return max(min(_RESERVE, _RESERVE_NODES // (2 * space.taxa)), 4 * least)


def screen(shortlist: Shortlist, sweep: Sweep, blocks: Spans, label: str, margins: Margins) -> Screened:
    """Add to the shortlist every tree of these blocks that it wants.

    The sweep is repeated only if a margin outgrows what was remembered.
    """
    problem, space, widenings = shortlist.problem, sweep.space, 0
    passed = list[int]()
    while True:
        remembered = Margins(_HEADROOM * margins.rank + 1, _HEADROOM * max(margins) + 1)
        sweep = replace(sweep, cutoff=shortlist.cutoff(remembered))
        swept = sweep.over(problem, "Scoring again with a wider margin" if widenings else label, blocks)
        reserve = swept.reserve
        trees = Starts.of(problem).usual(space.unrank(reserve.keys))
        rough = Compared(ScoredTrees(trees, reserve.placements.scores), reserve.placements.leads)
        whole = len(blocks) == sweep.blocks and not reserve.overflowed
        while True:
            before = len(shortlist.fitted)
            margins = shortlist.take(rough, margins)
            passed += range(before, len(shortlist.fitted))
            neighbours = shortlist.close(space)
            if not len(missed := np.intersect1d(neighbours, shortlist.clearly_wanted())):
                break
            widenings += 1
            # The next round learns from such a tree, unless the sweep did not even remember it.
            if whole and not np.isin(missed, shortlist.rows_of_trees(trees)).all():
                margins = remembered.times(1.01)
                break
        if margins.within(remembered) or reserve.passed == space.size or reserve.overflowed:
            break
        widenings += 1
    rows = shortlist.rows_of_trees(trees)
    fitted = sweep.bin_counts(shortlist.fitted.trees.scores[rows[rows >= 0]])
    counts = swept.counts + fitted - sweep.bin_counts(rough.trees.scores[rows >= 0])
    # Once the kept set is full, trees that passed the screen earlier are no longer within its margins.
    audited = len(shortlist.fitted) - len({*passed, *rows[shortlist.within(rough, margins)].tolist()})
    lost = reserve.overflowed and not shortlist.overflowing
    return Screened(Screening(margins.rank, audited, widenings), counts, lost)
