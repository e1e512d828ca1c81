import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from phylo_core.stats.au import ALLOWANCES, au_from_wins, au_of_trees, fit_curve
from phylo_core.stats.replicates import SCALES

ROOT = np.sqrt(SCALES)


def chances(d, c):
    return special.ndtr(-d * ROOT - c / ROOT)


@given(st.floats(-1.5, 1.5), st.floats(-0.5, 1))
def test_exact_counts_give_back_their_curve(d, c):
    wins = np.rint(chances(d, c) * 10**8).astype(int)[:, None]
    assert au_from_wins(wins, 10**8, SCALES)[0] == pytest.approx(special.ndtr(c - d), abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_fit_is_the_maximum_of_the_binomial_likelihood(seed):
    wins = np.random.default_rng(seed).binomial(1000, chances(1.5, 0.6))

    def loss(curve):
        return -(wins * np.log(chances(*curve)) + (1000 - wins) * np.log1p(-chances(*curve))).sum()

    best = optimize.minimize(loss, [1, 0], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}).x
    np.testing.assert_allclose(np.ravel(fit_curve(wins[:, None], 1000, SCALES)[:2]), best, atol=1e-5)


def test_certain_outcomes_are_not_fitted():
    assert au_from_wins(np.tile([0, 1000], (10, 1)), 1000, SCALES).tolist() == [0, 1]


def test_a_tree_that_never_wins_is_judged_by_how_near_it_comes():
    d, c, replicates = 3.0, 2.4, 10_000
    shares = np.array([chances(d * (1 - allowance) - c * allowance, c) for allowance in ALLOWANCES])
    near = np.rint(shares * replicates).astype(int)[:, :, None]
    assert not near[0].any()
    assert au_of_trees(near, replicates, SCALES, np.ones(1))[0][0] == pytest.approx(
        special.ndtr(c - d), abs=0.02
    )
    assert au_of_trees(near, replicates, SCALES, np.array([4.0]))[0][0] < 0.01


def test_one_win_more_or_less_never_makes_p_jump():
    d, c = 2.2, 0.9
    shares = np.array(
        [chances(d * (1 - allowance) - c * allowance, c + 0.3 * allowance) for allowance in ALLOWANCES]
    )
    p = [
        au_of_trees(np.rint(shares * replicates).astype(int)[:, :, None], replicates, SCALES, np.ones(1))[0][
            0
        ]
        for replicates in range(8000, 14000, 100)
    ]
    assert np.abs(np.diff(p)).max() < 0.01
