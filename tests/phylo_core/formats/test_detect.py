"""Detection, and the three formats that have little syntax: FASTA, CLUSTAL and MEGA."""

import pytest

from tests.phylo_core.formats.samples import ALIGNMENTS, SEQUENCES, read, refusal
from tests.support import spelled


@pytest.mark.parametrize("sample", ALIGNMENTS)
def test_a_format_may_be_named_and_a_wrong_one_is_refused(sample):
    format = sample.removeprefix("transposed ")
    assert spelled(read(ALIGNMENTS[sample], format=format)) == SEQUENCES
    other = ALIGNMENTS["nexus" if format == "fasta" else "fasta"]
    assert refusal(read, other, format=format).startswith("data")


@pytest.mark.parametrize(
    "text",
    [
        "; a comment\n> a\nAC GT\n;another\n  >b \nAC\n\nGA",
        "MUSCLE (3.8) multiple sequence alignment\n\n\na    ACGT\nb    ACGA\n     *** \n",
        '#mega\nTITLE: an old file\n\n#a ACGT "a comment"\n#b ...A\n',
        "#MEGA\n!Title t;\n#a_{apes}\nAC\n!Gene=two;\nGT\n#b{apes}\nAC[x]GA\n",
        "#MEGA\n!Title t;\n#a AC\n#b AC\n!Domain=two;\n#a GT\n#b GA\n",
    ],
)
def test_dialects(text):
    assert spelled(read(text)) == {"a": "ACGT", "b": "ACGA"}


def test_a_fasta_description_is_part_of_the_name():
    assert read(">X1 Homo sapiens\tCOI\nAC\n>X2 Pan\nAC\n").taxa == ("X1 Homo sapiens COI", "X2 Pan")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("((a,b),c);", "this looks like a tree"),
        ("<!DOCTYPE html>", "a web page"),
        ("@read\nACGT\n+\n!!!!", "FASTQ"),
        ("\nname,sequence\n", "line 2: no alignment format starts with 'name,sequence'"),
        (">a\nAC\nGT>b\nACGT\n", "line 3: a '>' follows a sequence"),
        (
            "CLUSTAL\n\nalpha AC\nbeta AC\n\nalpha GT\nbeat GT\n",
            "line 7: 'beat' is not in the first block (did you mean 'beta'?)",
        ),
        ("CLUSTAL\n\na AC\nb\n", "line 4: 'b' is not a name and a sequence"),
        ("#MEGA\n!Format DataType=Distance;\n#a\n#b\n", "it holds distance data"),
        ("#MEGA\n!Format NSeqs=3;\n#a AC\n#b AC\n", "declares 3 sequences but there are 2"),
        ("#MEGA\n!Format NSites=2;\n#a AC\n#b A\n#c AC", "line 4: 'b' has 1 sites but the file declares 2"),
        ("#MEGA\n!Title t\n#a AC\n#b AC\n", "line 2: what starts with '!' never ends"),
        ("#MEGA\na AC\n#b AC\n", "line 2: 'a AC' comes before any name"),
    ],
)
def test_faults_are_named(text, cause):
    assert cause in refusal(read, text)
