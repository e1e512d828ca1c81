"""For a user's clade: a uniform sample of the trees with it and without it, and the best of each side."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from phylo_core.trees.batch import TreeBatch
from search.fitting.lengths import sample_size
from search.space.topologies import Space
from search.strategies.freezing import thawed
from search.strategies.pilot import Pilot
from search.strategies.screen import first_margins
from search.strategies.settings import Settings, Sides
from search.strategies.shortlist import KeepRule, Shortlist

_MOST_DRAWS = 4_000_000
_DRAWS_AT_ONCE = 20_000
_SOUGHT = 8
_BEST = 4
"""How many of a side's best trees are fitted in full, which may reorder them."""


def both_sides(
    guess: Pilot,
    space: Space,
    settings: Settings,
    found: Shortlist,
    sweep: Callable[[Shortlist, Space], None] | None,
) -> tuple[Sides, ...]:
    """Look at each clade that splits the space in two.

    A side that has none of the best trees is searched on its own, and then swept if `sweep` is given.
    """
    sides, whole, count = [], guess.problem.whole, max(sample_size(thawed(guess.problem)), 2)
    ranked = found.fitted.trees.best(None if len(found.fitted) == space.size else found.rule.least).batch
    for clade in settings.clades:
        own = space.as_lineages(clade) if guess.problem.lineages else clade
        if space.forces(clade) or not space.allows(clade) or own is None:
            continue
        samples, bests = [], []
        for has in (True, False):
            side = replace(guess.space, side=(own, has))
            samples.append(whole(_sample(side, count, np.random.default_rng([settings.seed, has]))))
            best = ranked[side.on_side(ranked)] or _best_of_side(guess, side, sweep)
            bests.append(whole(best[:_BEST]))
        if all(samples + bests):
            sides.append(Sides(clade, (samples[0], samples[1]), (bests[0], bests[1])))
    return tuple(sides)


def _best_of_side(guess: Pilot, side: Space, sweep: Callable[[Shortlist, Space], None] | None) -> TreeBatch:
    shortlist = guess.shortlist("Searching one side of a clade", KeepRule.best(_SOUGHT))
    shortlist.add_neighbours(side, guess.trees.batch)
    first_margins(shortlist, side)
    if sweep:
        sweep(shortlist, side)
    return shortlist.fitted.trees.best(_BEST).batch


def _sample(side: Space, count: int, rng: np.random.Generator) -> TreeBatch:
    """Draw uniformly from one side, by going through trees in random order."""
    assert side.side is not None
    if side.side[1] and side.size > _MOST_DRAWS and (inside := side.with_clade(side.side[0])):
        return inside.sample(count, rng)
    # A space too large to shuffle is drawn from again and again, which then seldom repeats a tree.
    shuffled = rng.permutation(side.size) if side.size <= _MOST_DRAWS else None
    found: list[TreeBatch] = []
    for start in range(0, min(side.size, _MOST_DRAWS), _DRAWS_AT_ONCE):
        if shuffled is None:
            batch = side.sample(_DRAWS_AT_ONCE, rng)[rng.permutation(_DRAWS_AT_ONCE)]
        else:
            batch = side.unrank(shuffled[start : start + _DRAWS_AT_ONCE])
        found.append(batch[side.on_side(batch)])
        if sum(map(len, found)) >= count:
            break
    return TreeBatch.join(found)[:count]
