import pytest

from tests.phylo_core.formats.samples import read, refusal
from tests.support import spelled


@pytest.mark.parametrize(
    "text",
    [
        "2 6\na ACGTAC\nb ACGTAA\n",
        " 2 6 I\na\nb\n1\nACG\nACG\n4\nTAC\nTAA\n",
        "2 6\na ACG\nb ACG\n\na TAC\nb TAA\n",
        "2\t6\na\tACG TAC\nb\t... ..A\n",
        "2 6 G\nG 2\n112\n212\na\nACGTAC\nb\nACGTAA\n",
        "2 6 GC\na\nACG TAC\nb\nACG TAA\n",
    ],
)
def test_layouts(text):
    alignment = read(text)
    assert (spelled(alignment), alignment.notes) == ({"a": "ACGTAC", "b": "ACGTAA"}, ())


def test_a_file_with_two_readings_asks_for_its_format():
    text = "2 6\nAA CC\nGG TT\nAC GT\nTG CA\n"
    message = refusal(read, text)
    assert "--format phylip-relaxed-sequential or --format phylip-relaxed-interleaved" in message
    assert spelled(read(text, format="phylip-sequential")) == {"AA": "CCGGTT", "AC": "GTTGCA"}
    assert spelled(read(text, format="phylip-interleaved")) == {"AA": "CCACGT", "GG": "TTTGCA"}


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("2 4\na ACGT\nb ACGA\n\nFrom our paper of 1982.\n", "The text from line 5 on"),
        ("2 4\na ACGT\nb ACGA\n2 4\na CCGT\nb CCGA\n", "Another data set starts on line 4"),
        ("2 4 G\nG 2 2 2\na\nACGTAA\nb\nACGAAA\n", "the 2 characters after site 4"),
    ],
)
def test_what_is_left_unread_is_reported(text, note):
    alignment = read(text)
    assert spelled(alignment) == {"a": "ACGT", "b": "ACGA"}
    assert note in alignment.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("3 4\na ACGT\nb ACGA\n", "declares 3 sequences but there are 2"),
        ("2 4\na ACGT\nb ACGA\nc ACGA\n", "line 4: the data go on after the header's 2 sequences"),
        ("3 8\na ACGTACGT\nb ACGTACG\nc ACGTACGT\n", "line 3: 'b' has 7 sites but the header declares 8"),
        ("2 4\na ACGTA\nb ACGAA\n", "'a' has 5 sites but the header declares 4"),
        ("2 4\na ACGT\na ACGA\n", "line 3: duplicate name 'a'"),
        ("2 4\na ACGT\nb AC%A\n", "'b' has '%' at site 3"),
        ("2 4\na ACGT\nb ACGA\n\nG\nT\n", "line 5: the data go on"),
        ("0 4\n", "declares 0 taxa"),
        ("2 4 P\na ACGT\nb ACGA\n1 2 3 4\n", "option P"),
    ],
)
def test_faults_are_named(text, cause):
    assert cause in refusal(read, text)
