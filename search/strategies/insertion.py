"""Scores a subtree on many branches of many trees, and grows trees by a beam of such steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.scoring import NO_CUTOFF, VERY_LOOSE, Cutoff, Leads, Placements, Scorer, Tolerance
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from phylo_core.trees.tree import ROOT
from search.problem import Problem
from search.space.moves import Pruned
from search.space.topologies import Space, Step
from search.tasks import Task
from search.top_k import KeyedTrees, contenders, merge_top
from search.workers import Criterion, WorkerData

FEW_STEPS = Tolerance(0.05, 3)
"""For a cheap score: the likelihood after a few steps, plus what the next one promises."""

_MOST_PHASES = 16
_NARROW = 8
_BEHIND_BEST = 3.0
"""A narrow beam has no use for placements that trail the best by more."""


@dataclass(frozen=True, eq=False)
class Insertions:
    """The cheap `scores` of each base tree with each of its targets, in one flat row."""

    pruned: Pruned
    placements: Placements

    @property
    def scores(self) -> Floats:
        return self.placements.scores

    def trees(self, places: Ints) -> TreeBatch:
        bases, subtrees, spares, targets = self.pruned
        rows, lengths = places // targets.shape[1], self.placements.lengths[places]
        whole = lengths.shape[1] == bases.parents.shape[1]
        grown = bases[rows].grafted(
            subtrees[rows], spares[rows], targets.ravel()[places], None if whole else lengths
        )
        return TreeBatch(grown.parents, lengths) if whole else grown

    def scored(self, places: Ints) -> ScoredTrees:
        return ScoredTrees(self.trees(places), self.scores[places])

    def best_of_each(self) -> TreeBatch:
        """Return each base tree with its subtree on its best target."""
        count, size = self.pruned.targets.shape
        return self.trees(np.arange(count) * size + self.scores.reshape(count, size).argmax(axis=1))


def insert(scorer: Scorer, pruned: Pruned, tolerance: Tolerance, cutoff: Cutoff) -> Insertions:
    """Score each base tree's subtree on each of its targets. A negative target scores -inf."""
    bases, subtrees, _, targets = pruned
    above_root = (np.take_along_axis(bases.parents, targets, axis=1) == ROOT) & (targets >= 0)
    if scorer.places and not above_root.any():
        return Insertions(pruned, scorer.place(bases, subtrees, targets, tolerance, cutoff))
    pendant = np.take_along_axis(bases.lengths, subtrees[:, None], axis=1) + np.zeros(targets.shape)
    half = np.maximum(np.take_along_axis(bases.lengths, targets, axis=1) / 2, pendant / 20).ravel()
    # Under a clock the subtree's branch follows from the heights, and a negative length says so.
    starts = np.column_stack([half, half, -np.ones_like(half) if scorer.clock else pendant.ravel()])
    scores, leads, places = (
        np.full(targets.size, -np.inf),
        Leads.none(targets.size),
        np.flatnonzero(targets >= 0),
    )
    built = Insertions(pruned, Placements(scores, leads, starts)).trees(places)
    fitted, own = scorer.fit_against(built, tolerance, cutoff)
    lengths = np.zeros((targets.size, bases.parents.shape[1]))
    scores[places], lengths[places] = fitted.scores, fitted.batch.lengths
    leads.delta[places], leads.se[places] = own.delta, own.se
    return Insertions(pruned, Placements(scores, leads, lengths))


def take_step(scorer: Scorer, batch: TreeBatch, step: Step, cutoff: Cutoff = NO_CUTOFF) -> Insertions:
    """Fit partial trees roughly, and score all that one more step makes of them."""
    return insert(scorer, on_targets(scorer.fit(batch, VERY_LOOSE).batch, step), FEW_STEPS, cutoff)


def on_targets(bases: TreeBatch, step: Step) -> Pruned:
    ones = np.ones(len(bases), np.int32)
    return Pruned(bases, ones * step.subtree, ones * step.spare, ones[:, None] * step.targets)


def _step_of(scorer: Scorer, batch: TreeBatch, space: Space, number: int, width: int) -> Insertions:
    """Take one of a space's steps. Trees that leave its side score -inf."""
    cutoff = Cutoff(behind_best=_BEHIND_BEST if width <= _NARROW and not space.side else math.inf)
    options = insert(scorer, on_targets(batch, space.steps[number]), FEW_STEPS, cutoff)
    if space.side:
        options.scores[~space.on_side(options.trees(np.arange(len(options.scores))), number + 1)] = -np.inf
    return options


def beam_search(
    problem: Problem, label: str, spaces: Sequence[Space], width: int, lengths: Floats
) -> KeyedTrees:
    """Build trees in each space, keeping the `width` best after each step.

    Returns the trees with their cheap scores, best first within each space, which is their group. On
    large trees the beam is cut only every few steps, between which each member takes its best step
    and is not refitted.
    """
    bases = ScoredTrees(TreeBatch.join([space.base(lengths) for space in spaces]), np.zeros(len(spaces)))
    beam, steps = KeyedTrees.of(bases, np.arange(len(spaces)), np.arange(len(spaces))), len(spaces[0].steps)
    stride = max(math.ceil(steps / _MOST_PHASES), 1)
    for first in range(0, steps, stride):
        task = ExtendBeam(problem.criterion, tuple(spaces), first, first + stride, width)
        beam = problem.run(label, task, KeyedTrees.of(beam.trees, np.arange(len(beam)), beam.groups))
        if not beam:
            break
    return beam


@dataclass(frozen=True, eq=False)
class ExtendBeam(Task[WorkerData, KeyedTrees, KeyedTrees]):
    """Takes the steps from `first` up to `stop`."""

    name = "extend-beam"
    any_order = True
    criterion: Criterion
    spaces: tuple[Space, ...]
    first: int
    stop: int
    width: int

    def run(self, data: WorkerData, items: KeyedTrees) -> KeyedTrees:
        scorer, tables = data.scorer(self.criterion), []
        for group in np.unique(items.groups):
            space = self.spaces[group]
            *greedy, last = range(len(space.steps))[self.first : self.stop]
            members = items[items.groups == group]
            batch = scorer.fit(members.trees.batch, VERY_LOOSE).batch
            for number in greedy:
                batch = _step_of(scorer, batch, space, number, self.width).best_of_each()
            options, size = _step_of(scorer, batch, space, last, self.width), len(space.steps[last].targets)
            places = contenders(options.scores, self.width)
            keys = members.keys[places // size] * size + places % size
            tables.append(KeyedTrees.of(options.scored(places), keys, group))
        return self.merge(tables)

    def merge(self, results: Sequence[KeyedTrees]) -> KeyedTrees:
        return merge_top(results, self.width)
