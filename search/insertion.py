"""Scores a guest on many branches of many trees, and grows trees by a beam of such steps."""

import math
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.scoring import Effort, Forest, Scorer
from search.leaders import Table, contenders, leaders, merge
from search.problem import Bench, Problem, Scored
from search.protocol import Batch, Message
from search.space import Space, Step, unpack_space

GLANCE = Effort(0.05, 3)
"""For a cheap score: the likelihood after a few steps, plus what the next one promises."""

HOST = Effort(1.0, 30)
"""For a partial tree, whose lengths are only a start."""

_MOST_PHASES = 40


@dataclass(frozen=True, eq=False)
class Insertions:
    """The cheap `scores` of each host with each of its targets, in one flat row."""

    scores: Floats
    hosts: Forest
    guests: Ints
    joints: Ints
    targets: Ints
    lengths: Floats
    """Those at the joint, or of the whole tree if it was built."""

    def trees(self, places: Ints) -> Forest:
        rows, lengths = places // self.targets.shape[1], self.lengths[places]
        whole = lengths.shape[1] == self.hosts.parents.shape[1]
        grown = self.hosts[rows].grafted(
            self.guests[rows], self.joints[rows], self.targets.ravel()[places], None if whole else lengths
        )
        return Forest(grown.parents, lengths) if whole else grown


def insert(
    scorer: Scorer, hosts: Forest, guests: Ints, joints: Ints, targets: Ints, effort: Effort
) -> Insertions:
    """Score each host's guest on each of `targets[host]`. A negative target scores -inf."""
    if scorer.places:
        scores, lengths = scorer.place(hosts, guests, targets, effort)
        return Insertions(scores.ravel(), hosts, guests, joints, targets, lengths.reshape(-1, 3))
    pendant = np.take_along_axis(hosts.lengths, guests[:, None], axis=1) + np.zeros(targets.shape)
    half = np.maximum(np.take_along_axis(hosts.lengths, targets, axis=1) / 2, pendant / 20).ravel()
    # Under a clock the guest's branch follows from the heights, and a negative length says so.
    starts = np.column_stack([half, half, -np.ones_like(half) if scorer.clock else pendant.ravel()])
    scores, places = np.full(targets.size, -np.inf), np.flatnonzero(targets >= 0)
    fitted = scorer.fit(Insertions(scores, hosts, guests, joints, targets, starts).trees(places), effort)
    lengths = np.zeros((targets.size, hosts.parents.shape[1]))
    scores[places], lengths[places] = fitted.promise, fitted.forest.lengths
    return Insertions(scores, hosts, guests, joints, targets, lengths)


def take_step(scorer: Scorer, forest: Forest, step: Step, floor: float = -math.inf) -> Insertions:
    """Fit partial trees roughly, and score all that one more step makes of them."""
    hosts, ones = scorer.fit(forest, HOST).forest, np.ones(len(forest), np.int32)
    targets = ones[:, None] * step.targets
    return insert(scorer, hosts, ones * step.guest, ones * step.joint, targets, GLANCE.above(floor))


def grow(problem: Problem, label: str, spaces: list[Space], width: int, guide: Floats) -> tuple[Scored, Ints]:
    """Build trees in each space, keeping the `width` best after each step.

    Returns the trees with their cheap scores, best first within each space, and the space of each. On
    large trees the beam is cut only every few steps, between which each member takes its best step.
    """
    beam = Forest.join([space.base(guide) for space in spaces])
    table: Table = {"score": np.zeros(len(spaces)), "group": np.arange(len(spaces))}
    steps = len(spaces[0].steps)
    stride = max(math.ceil(steps / _MOST_PHASES), 1)
    for first in range(0, steps, stride):
        params = {"spaces": [s.pack() for s in spaces], "steps": (first, first + stride), "width": width}
        table = problem.run(
            label,
            grow_batch,
            len(beam),
            params,
            items=lambda a, b, beam=beam, table=table: (beam[a:b].arrays, table["group"][a:b]),
            merge=merge,
        )
        beam = Forest(table["parents"], table["lengths"])
        if not len(beam):
            break
    return Scored(beam, table["score"]), table["group"]


def grow_batch(bench: Bench, batch: Batch) -> Message:
    scorer, width = bench.scorer(batch.params["criterion"]), batch.params["width"]
    beam, groups = Forest(*batch.items[0]), batch.items[1]
    tables = []
    for group in np.unique(groups):
        *greedy, last = unpack_space(batch.params["spaces"][group]).steps[slice(*batch.params["steps"])]
        rows = np.flatnonzero(groups == group)
        forest = beam[rows]
        for step in greedy:
            options, size = take_step(scorer, forest, step), len(step.targets)
            forest = options.trees(
                np.arange(len(rows)) * size + options.scores.reshape(-1, size).argmax(axis=1)
            )
        options, size = take_step(scorer, forest, last), len(last.targets)
        places = contenders(options.scores, width)
        keys, grown = (batch.start + rows[places // size]) * size + places % size, options.trees(places)
        columns = {"group": np.full(len(places), group), "parents": grown.parents, "lengths": grown.lengths}
        tables.append(leaders(width, options.scores[places], keys, **columns))
    for table in tables[1:]:
        tables[0] = merge(tables[0], table)
    return tables[0]
