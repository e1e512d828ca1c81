import numpy as np
import pytest

from phylo_core.stats import rell
from search.inference.questions import Questions
from search.inference.resampling import resample
from search.tasks import InlineExecutor
from tests.cluster.toys import open_run
from tests.findings import random_values


def resampled(executor, trees=9, replicates=1250, **questions):
    values, sites = random_values(trees)
    return resample(values, np.arange(trees), sites, Questions(replicates, seed=3, **questions), executor)


def test_any_number_of_workers_gives_the_same_bits():
    with open_run(None, {}, workers=1):
        expected = vars(resampled(InlineExecutor()))
    for workers in (1, 3):
        with open_run(None, {}, workers=workers) as run:
            np.testing.assert_equal(vars(resampled(run.executor)), expected)


def test_one_tree_wins_everything():
    found = resampled(InlineExecutor(), trees=1)
    assert (found.bp[0], found.p_sh[0], found.p_au[0], found.elw[0]) == (1, 1, 1, 1)


def test_only_the_weighted_tests_stop_at_their_limit():
    found = resampled(InlineExecutor(), trees=rell.WEIGHTED_LIMIT + 1, replicates=200)
    assert np.isnan([found.p_wkh, found.p_wsh]).all()
    assert np.isfinite([found.bp, found.p_kh, found.p_sh, found.elw, found.p_au]).all()
    np.testing.assert_allclose([found.bp.sum(), found.elw.sum()], 1, atol=1e-6)


def test_a_tree_near_the_level_gets_replicates_until_its_error_is_small():
    first = resampled(InlineExecutor(), replicates=10_000)
    row = int(np.abs(first.p_au - 0.2).argmin())
    assert first.se_au[row] > 0.005
    level = resampled(InlineExecutor(), replicates=200_000).p_au[row]
    settled = resampled(InlineExecutor(), replicates=10_000, alpha=level, settle_doubt=True)
    assert settled.replicates_au[row] > 10_000 and settled.se_au[row] <= 0.005
    assert settled.p_au[row] == pytest.approx(level, abs=0.015)
    far = np.abs(first.p_au - level) > 3 * first.se_au
    assert far.any() and (settled.p_au == first.p_au)[far].all()
