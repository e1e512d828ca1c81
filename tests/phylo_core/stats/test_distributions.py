import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from phylo_core.stats.distributions import chi_square_tail, normal_point, normal_points, normal_tail


@settings(max_examples=300)
@given(st.floats(0, 2000), st.floats(0.5, 1000))
def test_chi_square_tail_is_scipys(statistic, df):
    expected = special.chdtrc(df, statistic)
    assert chi_square_tail(statistic, df) == pytest.approx(expected, rel=1e-9, abs=1e-300)


@pytest.mark.parametrize("df", [1, 2, 4, 1.6064, 30])
def test_chi_square_tail_on_both_sides_of_the_change_of_method(df):
    for statistic in (df + 2 - 1e-9, df + 2, df + 2 + 1e-9, 1e20):
        assert chi_square_tail(statistic, df) == pytest.approx(special.chdtrc(df, statistic), rel=1e-10)


def test_normal_tails_and_points_are_scipys():
    z = np.linspace(-6, 30, 60).reshape(6, 10)
    np.testing.assert_allclose(normal_tail(z), special.ndtr(-z), rtol=1e-11)
    tails = np.geomspace(1e-40, 0.999, 50)
    np.testing.assert_allclose(normal_points(tails), -special.ndtri(tails), rtol=1e-12)
    assert normal_point(0.05 / 28) == pytest.approx(2.91373, abs=1e-5)
