"""The tests by the normal approximation, held to their definitions on expanded sites."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from phylo_core.stats import normal, sites
from tests.findings import make_sites, random_values

cases = st.builds(random_values, st.integers(2, 9), st.integers(3, 12), seed=st.integers(0, 999))


@given(cases)
def test_standard_errors(case):
    values, where = case
    x = values[:, where.site_patterns]
    expected = (x - x[0]).std(axis=1, ddof=1) * np.sqrt(x.shape[1])
    np.testing.assert_allclose(normal.standard_errors(values, values[0], where), expected, atol=1e-9)


@given(cases)
def test_homogeneity_is_that_of_all_pairwise_differences(case):
    values, where = case
    x = values[:, where.site_patterns]
    pairs = np.array([first - second for first, second in combinations(x, 2)])
    v, a = pairs.mean(axis=1), np.atleast_2d(np.cov(pairs)) / x.shape[1]
    statistic, df = v @ v * np.trace(a) / np.trace(a @ a), np.trace(a) ** 2 / np.trace(a @ a)
    found = normal.homogeneity(values, where)
    assert (found.statistic, found.df, found.p) == pytest.approx(
        (statistic, df, special.chdtrc(df, statistic))
    )


def test_blocks_of_trees_change_nothing(monkeypatch):
    values, where = random_values(50, 6)
    whole = (
        normal.homogeneity(values, where),
        normal.standard_errors(values, values[0], where),
    )
    monkeypatch.setattr(sites, "_BLOCK_CELLS", 42)
    assert vars(normal.homogeneity(values, where)) == pytest.approx(vars(whole[0]))
    np.testing.assert_array_equal(normal.standard_errors(values, values[0], where), whole[1])


@given(cases)
def test_contrast(case):
    values, where = case
    x = (values[0] - values[1:].mean(axis=0))[where.site_patterns]
    found = normal.contrast(values[0] - values[1:].mean(axis=0), where)
    assert found.estimate == pytest.approx(x.sum())
    assert found.statistic == pytest.approx(x.mean() ** 2 / (x.var(ddof=1) / len(x)))


def test_the_best_tree_and_its_twins_face_the_next_tree():
    p = normal.kh_normal(np.array([0, 1e-7, 2, 9]), np.array([0, 1e-9, 2, 3]), np.array([1, 1, 0, 0], bool))
    np.testing.assert_allclose(p, special.ndtr([1, 1, -1, -3]))


def test_comparisons_count_every_topology_scored():
    delta, se, tied = np.array([0.0, 10, 25, 50]), np.array([0.0, 2, 10, 12]), np.arange(4) == 0
    found = normal.compare_with_best(delta, se, tied, largest_se=12, sites=100, topologies=15, alpha=0.05)
    assert (found.u, found.z, found.d) == pytest.approx((0.12, 2.91373, 0.349647), abs=1e-5)
    assert found.candidates.tolist() == [True, True, True, False]
    assert found.studentised_candidates.tolist() == [True, False, True, False]
    np.testing.assert_allclose(found.lower, np.array([0.1, -0.1, -0.25, -0.5]) - found.d)
    np.testing.assert_allclose(found.upper, [0.1 + found.d, found.d - 0.1, found.d - 0.25, 0])
    wider = normal.compare_with_best(delta, se, tied, largest_se=12, sites=100, topologies=10**5, alpha=0.05)
    assert wider.candidates.all()


def test_equal_trees_are_not_told_apart():
    values, where = np.full((3, 4), -2.0), make_sites(np.ones(4))
    assert normal.homogeneity(values, where).p == 1
    assert normal.contrast(values[0] - values[1], where).p == 1


def test_standard_errors_count_only_the_variation_within_partitions():
    values, pooled = random_values(4, 30)
    values[1, :12] -= 0.5
    apart = make_sites(pooled.weights, (0, 12, 12, 30), ("one", "empty", "two"))
    x = (values - values[0])[:, pooled.site_patterns]
    parts = np.split(x, [int(pooled.weights[:12].sum())], axis=1)
    expected = np.sqrt(sum(part.var(axis=1, ddof=1) * part.shape[1] for part in parts))
    np.testing.assert_allclose(normal.standard_errors(values, values[0], apart), expected, atol=1e-9)
    assert normal.standard_errors(values, values[0], pooled)[1] > 1.5 * expected[1]
