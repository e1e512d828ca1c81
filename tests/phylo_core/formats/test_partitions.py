import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phylo_core.data.alignment import describe_sites
from phylo_core.formats.site_sets import SiteSets
from tests.phylo_core.formats.samples import refusal
from tests.reference import load_partitions
from treesweep.inputs.sources import load_alignment

SETS = "#nexus\nbegin sets;\ncharset a = 1-4;\ncharset b = 5-.;\n"
A, B = [1, 2, 3, 4], [5, 6]


def partitions(text, sequence="ACGTAC"):
    found = load_partitions(text + "\n#" * ("\n" not in text), load_alignment({"x": sequence, "y": sequence}))
    return [(part.name, part.model, (part.sites + 1).tolist()) for part in found]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# genes\nDNA, a = 1-4\n\nb=5 - 6;", [("a", None, A), ("b", None, B)]),
        (
            "GTR{1,2,1,1,2}+G, first two = 1-6\\3, 2-6/3\nHKY, third = 3-.\\3",
            [("first two", "GTR{1,2,1,1,2}+G", [1, 2, 4, 5]), ("third", "HKY", [3, 6])],
        ),
        (SETS, [("a", None, A), ("b", None, B)]),
        ("DNA, a = 1-6\\3, 2-6\\3", [("a", None, [1, 2, 4, 5])]),
        (
            "#nexus\nbegin sets; charset 5 = 1-4; charset 7000 = 5-6; charpartition p = JC: 5, K80: 7000;",
            [("5", "JC", A), ("7000", "K80", B)],
        ),
        (SETS + "charset wrong = 1-99; charpartition p = x:a, y:b;", [("x", None, A), ("y", None, B)]),
        (
            SETS + "charpartition p = MIX{JC:1:0.5,K80{2}:2:0.5}:a, JC:b;",
            [("a", "MIX{JC:1:0.5,K80{2}:2:0.5}", A), ("b", "JC", B)],
        ),
        (
            SETS + "charpartition p = HKY{2}+F{.1,.2,.3,.4}:a, JC: b{0.5};",
            [("a", "HKY{2}+F{.1,.2,.3,.4}", A), ("b", "JC", B)],
        ),
        (SETS + "charpartition p = HKY:a, HYK:b;", [("a", "HKY", A), ("b", "HYK", B)]),
        (
            SETS + "charpartition p = left: 1, 2, right: 3 4 b;",
            [("left", None, [1, 2]), ("right", None, [3, 4, 5, 6])],
        ),
        (SETS + "charpartition p = x:a, y:b; charpartition * q = whole:all;", [("whole", None, A + B)]),
        (
            SETS.replace("sets", "mrbayes") + "partition o = 1: all; partition p = 2: b, a; set partition=p;",
            [("b", None, B), ("a", None, A)],
        ),
    ],
)
def test_styles(text, expected):
    assert partitions(text) == expected


def test_sites_without_data_need_no_partition():
    assert partitions("DNA, a = 1-2\nDNA, b = 4-5", "AC-TA-") == [
        ("a", None, [1, 2, 3, 6]),
        ("b", None, [4, 5]),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("DNA, a = 1-4\nDNA, b = 3-6", "'a' and 'b' overlap at 2 sites (3-4)"),
        ("DNA, a = 1-4\nDNA, b = 5-7", "line 2: in 'b', site 7 is outside the alignment"),
        ("DNA, a = 0-6", "site 0 is outside"),
        ("DNA, a = 6-1", "runs backwards"),
        ("DNA, a = 1-6\\0", "the stride '0'"),
        ("DNA, a = 1-", "nothing follows the last '-'"),
        ("DNA, a = 1-6\nDNA, b =", "the partition 'b' is empty"),
        ("DNA, a = 1-4\nDNA, a = 5-6", "two partitions are named 'a'"),
        ("PROT, a = 1-6", "has the type protein, but the alignment was read as dna"),
        ("1-6", "line 1: '1-6' is not a partition"),
        ("#nexus\nbegin sets; end;", "it defines no partitions"),
        (SETS + "charset c = 1;", "list the charsets to use in a charpartition"),
        (SETS + "charset A = 1;", "line 5: the charset 'A' is defined twice"),
        (
            SETS + "charpartition p = x:a, y:bb;",
            "'bb' is neither a site nor an earlier charset (did you mean 'b'?)",
        ),
        (SETS + "charpartition p = x:all; charpartition q = y:all;", "several partitionings, 'p', 'q'"),
    ],
)
def test_faults_are_named(text, cause):
    assert cause in refusal(partitions, text)


@given(st.lists(st.tuples(st.integers(1, 40), st.integers(0, 20), st.integers(1, 4)), max_size=5))
def test_ranges_give_their_union_and_are_described_again(ranges):
    expected = sorted({site - 1 for low, span, step in ranges for site in range(low, low + span + 1, step)})
    sets = SiteSets(60)
    assert (
        sets.parse(" ".join(f"{low}-{low + span}\\{step}" for low, span, step in ranges)).tolist() == expected
    )
    assert sets.parse(describe_sites(np.array(expected), most=60)).tolist() == expected
