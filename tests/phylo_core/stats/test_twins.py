import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from phylo_core.stats.twins import TOLERANCE, Collapsed, find_twins


@settings(max_examples=100)
@given(st.integers(1, 40), st.integers(1, 12), st.integers(0, 999))
def test_groups_are_those_of_comparing_every_pair(trees, patterns, seed):
    rng = np.random.default_rng(seed)
    values = -rng.uniform(1, 9, (4, patterns))[rng.integers(4, size=trees)]
    values += rng.uniform(0, 1.6 * TOLERANCE, values.shape)
    _, groups = connected_components(abs(values[:, None] - values).max(axis=2) <= TOLERANCE)
    assert find_twins(values, values.sum(axis=1)).tolist() == [
        groups.tolist().index(group) for group in groups
    ]


def test_equal_totals_do_not_make_twins():
    values = np.array([[-1.0, -2.0], [-2.0, -1.0], [-1.0005, -2.0]])
    assert find_twins(values, values.sum(axis=1)).tolist() == [0, 1, 0]


def test_many_small_differences_are_no_tie():
    values = np.array([[-1.0, -2.0], [-1.0009, -2.0009]])
    assert find_twins(values, values @ [100_000, 100_000]).tolist() == [0, 1]


@settings(max_examples=100)
@given(st.integers(1, 40), st.integers(1, 12), st.integers(0, 999))
def test_trees_that_collapse_to_the_same_may_differ_by_more(trees, patterns, seed):
    rng = np.random.default_rng(seed)
    values = -rng.uniform(1, 9, (3, patterns))[rng.integers(3, size=trees)]
    values += rng.uniform(0, 1, values.shape) * rng.choice([1, 8], (trees, 1)) * TOLERANCE
    shapes, apart = rng.integers(5, size=trees), abs(values[:, None] - values).max(axis=2)
    same = (shapes[:, None] == shapes) & (shapes != 0)
    _, groups = connected_components(apart <= np.where(same, 5 * TOLERANCE, TOLERANCE))
    assert find_twins(values, values.sum(axis=1), Collapsed(shapes, 5 * TOLERANCE)).tolist() == [
        groups.tolist().index(group) for group in groups
    ]
