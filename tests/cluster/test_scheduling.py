"""Issuing and counting, on a scripted pool whose faults come exactly when asked."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cluster.scheduling.batch_sizes import BatchSizer
from cluster.scheduling.pool import Done, Lost
from cluster.scheduling.scheduler import Scheduler
from cluster.tally import Tally
from search.tasks import RunError
from tests.cluster import toys


class ScriptedPool:
    batch_seconds, least_seconds, overhead_seconds = 10.0, 0.05, 1e-4
    straggler_seconds = 5.0

    def __init__(self):
        self.out, self.suspected, self.now = [], [], 0.0

    def slots(self):
        return 3

    def window(self):
        return 6

    def nodes(self):
        return 2

    def suspect_node(self, node, cause):
        self.suspected.append(node)

    def begin(self, phase):
        self.phase = phase

        def submit(start, stop, deliver, tried):
            self.out.append((start, stop, deliver))
            return lambda: None  # as on a node that is cut off, a cancelled batch may still answer

        return submit

    def answer(self, place=0, outcome=None):
        self.now += 100  # so that every other batch is overdue
        start, stop, deliver = self.out.pop(place % len(self.out))
        result = self.phase.task.run(None, self.phase.items[start:stop])
        deliver(outcome or Done(result, 0.01 * (stop - start), "sound"))


def scheduler_for(phase):
    pool, tally, notes = ScriptedPool(), Tally(phase), []
    scheduler = Scheduler(pool, tally, notes.append, lambda: pool.now)
    scheduler.step(0)
    return pool, tally, scheduler, notes


@given(st.integers(1, 3000), st.randoms(use_true_random=False))
def test_each_unit_counts_once_whatever_is_lost_repeated_or_late(units, random):
    pool, tally, scheduler, _ = scheduler_for(toys.sum_phase(units))
    losses = 30
    while not tally.complete:
        if pool.out:
            lost = losses > 0 and random.random() < 0.3
            losses -= lost
            pool.answer(random.randrange(8), Lost("a node left", suspect=False) if lost else None)
        scheduler.step(0)
        scheduler.reissue_stragglers()
    assert tally.result() == toys.sum_of_squares(units)


def test_a_straggler_is_issued_again_and_its_late_answer_ignored():
    pool, tally, scheduler, _ = scheduler_for(toys.sum_phase(3))
    pool.answer(0)
    scheduler.step(0)
    scheduler.reissue_stragglers()
    assert [batch[:2] for batch in pool.out] == [(1, 2), (2, 3), (1, 2)]
    for place in (2, 0, 0):
        pool.answer(place)
        scheduler.step(0)
    assert (tally.done, tally.result()) == (3, 5)


def test_a_fatal_batch_is_split_until_its_tree_is_named():
    phase = toys.phase(toys.Squares(), 100_000, describe=lambda items: f"tree {items[0]}")
    pool, tally, scheduler, notes = scheduler_for(phase)
    nodes = itertools.cycle("ab")
    with pytest.raises(RunError, match="on tree 54321; they were on 2 nodes"):
        while not tally.complete:
            if pool.out:
                start, stop, _ = pool.out[0]
                pool.answer(0, Lost("a worker died", True, next(nodes)) if start <= 54_321 < stop else None)
            scheduler.step(0)
    assert notes == ["A batch was lost (a worker died) and will run again"]


def test_deaths_on_one_node_are_laid_to_the_node_and_not_to_the_tree():
    pool, tally, scheduler, _ = scheduler_for(toys.sum_phase(1))
    for _ in range(10):
        pool.answer(0, Lost("out of memory", True, "small"))
        scheduler.step(0)
        scheduler.step(0)
    pool.answer(0)
    scheduler.step(0)
    assert tally.complete
    assert set(pool.suspected) == {"small"}


def test_batches_ramp_up_to_their_time_and_shrink_at_the_end():
    sizer, sizes = BatchSizer([(0, 10**6)], batch_seconds=10, least_seconds=0.05), []
    while sizer.left:
        start, stop = sizer.next_batch(4)
        sizer.timed(stop - start, (stop - start) / 1024)
        sizes.append(stop - start)
    assert sizes[:5] == [1, 8, 64, 512, 4096]
    assert sizes[5:50] == pytest.approx([10_240] * 45, abs=1)
    assert sizes[-2] < 100
    assert sum(sizes) == 10**6


@given(st.lists(st.tuples(st.integers(0, 49), st.integers(1, 9))))
def test_a_tally_agrees_with_a_set(batches):
    tally, counted = Tally(toys.phase(toys.ListItems(), 60)), set()
    for start, size in batches:
        units = set(range(start, start + size))
        assert tally.add(start, start + size, np.array([start])) == counted.isdisjoint(units)
        counted |= units if counted.isdisjoint(units) else set()
    assert {unit for gap in tally.gaps() for unit in range(*gap)} == set(range(60)) - counted
    assert not batches or list(tally.result()) == sorted(tally.result())
