import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from phylo_core.errors import InputError
from phylo_core.formats.sitelh import read_sitelh, sitelh_lines
from phylo_core.formats.text import Document
from phylo_core.stats.sites import compress_site_lnl

GOOD = "2 3\nTree1 -1.5 -2 0\nTree2 -1.25 -3e0 -0.0\n"
millionths = st.integers(-(10**12), 900) | st.integers(-(10**7), 0) | st.sampled_from([0, -(10**6), -(10**7)])


def read(text):
    return read_sitelh(Document(text, "x.sitelh"))[0]


def written(pattern_lnl, site_patterns):
    return list(sitelh_lines(pattern_lnl, site_patterns, [f"Tree{k + 1}" for k in range(len(pattern_lnl))]))


@given(arrays(np.int64, array_shapes(min_dims=2, max_dims=2, max_side=6), elements=millionths))
def test_values_are_written_as_python_would_and_read_back(whole):
    site_lnl = whole / 1e6
    pattern_lnl, sites = compress_site_lnl(site_lnl)
    text = b"".join(written(pattern_lnl, sites.site_patterns)).decode()
    expected = [[f"Tree{place}", *(f"{value:.6f}" for value in row)] for place, row in enumerate(site_lnl, 1)]
    assert [line.split() for line in text.splitlines()] == [list(map(str, whole.shape)), *expected]
    np.testing.assert_array_equal(read(text), site_lnl)


def test_a_value_that_rounds_up_to_another_digit_keeps_its_space():
    lines = written(np.array([[-9.9999999, -1e-9]]), np.array([0, 0, 1]))
    assert lines[1].split() == [b"Tree1", b"-10.000000", b"-10.000000", b"0.000000"]


def test_trees_are_numbered_across_blocks():
    values = -np.random.default_rng(1).uniform(0, 30, (7, 3000))
    lines = written(values, np.arange(3000))
    assert [line.split()[0] for line in lines[1:]] == [b"Tree%d" % place for place in range(1, 8)]
    np.testing.assert_allclose(read(b"".join(lines).decode()), values, atol=5.1e-7)


@pytest.mark.parametrize(
    "text",
    [
        GOOD,
        "  2   3\ntree1\t-1.5 -2 0 \ntree2\t-1.25 -3 0 \n",
        "2 3\n\ntr1\n-1.5 -2\n 0\ntr2 -1.25\n-3 0",
        "2 3\n1 -1.5 -2 0\n2 -1.25 -3 0\n",
        "2 3\n-1.5 -2 0\n-1.25 -3 0\n",
        "#!MAT:\n2 3\n\n# row: 0\n -1.5 -2 0\n\n# row: 1\n -1.25 -3 0\n",
    ],
    ids=["iq-tree", "raxml-ng", "wrapped", "numbered", "nameless", "consel"],
)
def test_layouts(text):
    assert read(text).tolist() == [[-1.5, -2, 0], [-1.25, -3, 0]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 3", ">seq", "line 1: expected the numbers of trees and sites"),
        ("2 3", "0 3", "line 1: expected the numbers"),
        ("2 3", "3 3", "ends after 2 of its 3 trees"),
        ("2 3", "1 3", "line 3: there is more than"),
        ("2 3", "2 4", "tree 1 has 3 values, but the first line says 4"),
        ("2 3", "2 2", "line 2: tree 1 has 3 values"),
        (" -0.0", "", "line 3: tree 2 has 2 values"),
        ("-1.5", "-1,5", "line 2: '-1,5' is not a number"),
        ("-1.5", "nan", "'nan' is no log-likelihood"),
        ("-1.5", "-inf", "'-inf' is no log-likelihood"),
        ("-1.5", "1.5", "'1.5' is no log-likelihood"),
    ],
)
def test_faults_are_named(old, new, message):
    with pytest.raises(InputError, match=message):
        read(GOOD.replace(old, new))


PAML = (
    "2 3 2\n\n 1\n\n1 2 -1.5 0.22 0.67 AAA\n2 1 -2 0.14 0.41 ACA\n"
    "\n 2\n\n1 2 -1.25 0.29 0.86 AAA\n2 1 -3 0.05 0.15 ACA\n"
)
PHYML_TABLE = "Note : P(D|M) is the probability of site D\n\nSite   P(D|M)   Scaler\n1  {}  1\n2  {}  1\n\n"
PHYML = PHYML_TABLE.format(0.25, 1e-3) + PHYML_TABLE.format(0.5, 1e-5)


def test_pamls_patterns_are_repeated_by_their_counts():
    assert read(PAML).tolist() == [[-1.5, -1.5, -2], [-1.25, -1.25, -3]]
    with pytest.raises(InputError, match="must sum to 4"):
        read(PAML.replace("2 3 2", "2 4 2"))


def test_phymls_likelihoods_become_logarithms():
    assert read(PHYML) == pytest.approx(np.log([[0.25, 1e-3], [0.5, 1e-5]]))


@pytest.mark.parametrize("good", [GOOD, PAML, PHYML], ids=["puzzle", "paml", "phyml"])
@settings(max_examples=150)
@given(st.floats(0, 1), st.integers(0, 4), st.text(" \n-.0e9T#\u00b2_", max_size=3))
def test_a_damaged_file_gives_values_or_our_own_error(good, place, length, text):
    start = round(place * len(good))
    with contextlib.suppress(InputError):
        assert np.isfinite(read(good[:start] + text + good[start + length :])).all()
