"""Reading a matrix of costs."""

import pytest

from phylo_core.data.alphabet import DNA
from phylo_core.errors import InputError
from phylo_core.formats.costs import read_costs
from phylo_core.formats.text import Document

PLAIN = "A C G T\nA 0 2 1 2\nC 3 0 2 1\nG 1 2 0 2.5\nT 2 1 2 0\n"


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "# from, to\n," + PLAIN.replace(" ", ","),
        "u c a g\ng 2.5 2 1 -\nu - 1 2 2\na 2 2 . 1\nc 1 . 3 2",
    ],
)
def test_states_are_matched_by_name(text):
    expected = [[0, 2, 1, 2], [3, 0, 2, 1], [1, 2, 0, 2.5], [2, 1, 2, 0]]
    assert read_costs(Document(text, "costs"), DNA).tolist() == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no costs"),
        (PLAIN.replace("A C", "A A"), "line 1: .* each state once"),
        (PLAIN.replace("2.5", "2,5"), "line 4: .* with a point"),
        (PLAIN.replace("2.5", "nan"), "line 4: 'nan' is not a cost"),
        (PLAIN.replace("A 0", "A 1"), "line 2: staying"),
        (PLAIN.replace("T 2 1 2 0", ""), "no row for state T"),
    ],
)
def test_mistakes_are_named(text, words):
    with pytest.raises(InputError, match=words):
        read_costs(Document(text, "costs"), DNA)
