import pytest

from phylo_core.formats.fasta import write_fasta
from tests.phylo_core.formats.samples import nexus, read, refusal
from tests.support import spelled


def fasta(*sequences):
    return "".join(f">{name}\n{text}\n" for name, text in zip("abcdef", sequences, strict=False))


@pytest.mark.parametrize(
    ("text", "datatype", "expected"),
    [
        ("acgu-?NXn~", "dna", "ACGT------"),
        ("RYSWKMBDHV", "dna", "RYSWKMBDHV"),
        ("A{AG}(c,t){ACGT}{A-}", "dna", "ARY--"),
        ("MKLVefnBZJX*-?", "protein", "MKLVEFNBZJ----"),
        ("0110?-", "standard", "0110--"),
        ("012{02}(1 2)", "standard", "012{02}{12}"),
        ("0123456789AB", "standard", "0123456789AB"),
    ],
)
def test_the_data_type_and_the_states_follow_from_the_content(text, datatype, expected):
    alignment = read(fasta(text, text))
    assert (alignment.alphabet.datatype, spelled(alignment)["b"]) == (datatype, expected)
    assert spelled(read(write_fasta(alignment))) == spelled(alignment)


def test_data_that_could_be_protein_get_a_note_which_the_option_settles():
    text = fasta("MKVDRSAHW", "MKVDRSGHY")
    assert "--datatype protein" in read(text).notes[0]
    protein = read(text, datatype="protein")
    assert (protein.alphabet.datatype, protein.notes) == ("protein", ())


@pytest.mark.parametrize(
    ("first", "expected", "note"),
    [("ACGT", "ACTT", "Dots were read as 'the same as a'"), ("AC.T", "--T-", "Dots were read as gaps")],
)
def test_the_meaning_given_to_dots_is_reported(first, expected, note):
    alignment = read(fasta(first, "..T."))
    assert spelled(alignment)["b"] == expected
    assert alignment.notes[0].startswith(note)


@pytest.mark.parametrize(
    ("text", "states", "expected"),
    [
        (nexus("a 0013\nb 1?{13}-", format="datatype=standard"), "0123", "1-{13}-"),
        (nexus("a 0011\nb 1(01)x0", format='symbols="0 1 2 3" missing=x'), "01", "1--0"),
        (nexus("a pqrp\nb R{pq}?p", format='datatype=standard symbols="rqp"'), "RQP", "R{QP}-P"),
        (nexus("a 012A\nb A?10", format='datatype=standard symbols="0~9 A"'), "0123456789A", "A-10"),
        ("2 5\na         11010\nb         0?PB1\n", "01", "0---1"),
        ("2 6\na 012\nb 2?1\n\n120\n0{01}2\n", "012", "2-10{01}2"),
    ],
)
def test_discrete_characters(text, states, expected):
    alignment = read(text)
    assert (alignment.alphabet.datatype, alignment.alphabet.states) == ("standard", states)
    assert spelled(alignment)["b"] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (fasta("ACGT", "ACG", "ACGT"), "data, line 3: 'b' has 3 sites but 'a' has 4"),
        (fasta("ACG", "ACGT", "ACGT"), "data, line 1: 'a' has 3 sites but 'b' has 4"),
        (">a b\nAC\n>a_b\nAC\n", "line 3: duplicate name 'a_b' (first on line 1 as 'a b')"),
        (fasta("ACGT", "AC%T"), "line 3: 'b' has '%' at site 3, which is not a DNA symbol"),
        (fasta("ACGTACGT", "ACGTACGE"), "or give --datatype protein"),
        (fasta("0101", "01N1"), "'b' has 'N' at site 3, which is not a discrete-character symbol"),
        (fasta("ACGT", "AC–T"), "'b' has '–' (U+2013) at site 3"),
        (fasta("ACGT"), "only one sequence"),
        (fasta("", ""), "the sequences are empty"),
        (">a\nAC\n>\nAC\n", "line 3: a sequence has no name"),
        (">a\nAC\n>b\x07\nAC\n", "control character"),
    ],
)
def test_faults_are_named(text, cause):
    assert cause in refusal(read, text)
