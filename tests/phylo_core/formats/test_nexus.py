import pytest

from phylo_core.formats.newick import write_newick
from tests.phylo_core.formats.samples import nexus, read, read_trees, refusal
from tests.support import spelled

ROWS = "a ACGT\nb ACGA"


@pytest.mark.parametrize(
    "text",
    [
        nexus("a AC\nGT b\nA C [x; 'y] G A"),
        nexus("a AC\nb AC\n\nb GA\na GT", format="DataType = RNA Interleave = Yes"),
        nexus("a AC\nb AC\n\na GT\nb GA"),
        nexus("a ACGT\nb ***A", format="datatype=nucleotide matchchar=*"),
        nexus(ROWS, after="begin mine; matrix c AC; end;"),
        "[by hand]\n" + nexus(ROWS).upper().replace("A A", "a A").replace("B A", "b A"),
        "#NEXUS\nbegin taxa; taxlabels a b; end; begin characters; dimensions nchar=4; matrix 1 ACGT 2 ACGA;",
    ],
)
def test_layouts(text):
    assert spelled(read(text)) == {"a": "ACGT", "b": "ACGA"}


@pytest.mark.parametrize(
    ("sets", "expected"),
    [
        ("exset * x = 2-.\\2;", "A-G-"),
        ("charset ends = 1 4; exset * x = ends;", "-CG-"),
        ("exset * x (vector) = 0010;", "AC-T"),
        ("exset x = 1-3;", "ACGT"),
        ("exset * none = ;", "ACGT"),
    ],
)
def test_the_default_exclusion_set_becomes_missing_data(sets, expected):
    alignment = read(nexus(ROWS, after=f"begin assumptions; {sets} end;"))
    assert spelled(alignment)["a"] == expected
    assert ("The file excludes" in "".join(alignment.notes)) == ("-" in expected)


def test_the_data_type_chooses_among_matrices():
    text = nexus(ROWS, after=nexus("a 0101\nb 0011", format="datatype=standard").removeprefix("#NEXUS"))
    assert read(text).notes == ("Of the file's 2 matrices only number 1 was read.",)
    assert spelled(read(text, datatype="standard"))["b"] == "0011"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (nexus("a ACGT\nb ACG"), "line 7: 'b' has 3 sites but the file declares 4"),
        (nexus("a ACG\nb ACGT"), "line 6: 'a' has 3 sites"),
        (nexus("a ACGT\na ACGA"), "line 7: duplicate name 'a'"),
        (nexus("a ACGT\nHomo sapiens ACGT"), "line 7: 'Homo' has 11 sites"),
        (nexus(ROWS, dimensions="ntax=3 nchar=4"), "ntax=3 but the matrix has 2"),
        (nexus(ROWS, dimensions="ntax=2"), "the number of sites is not declared"),
        (nexus(ROWS, dimensions="ntax=two nchar=4"), "line 3: ntax='two' is not a positive number"),
        (nexus(ROWS, format="datatype=continuous"), "datatype=continuous is not supported"),
        (nexus("a A.GT\nb ACGA", format="matchchar=."), "the first sequence, 'a', holds the match character"),
        (nexus("a ACGT [open\nb ACGA"), "line 6: a comment opens"),
        (nexus("a ACGT\n'b ACGA"), "line 7: a quote opens"),
        (nexus("a 0101\nb 0121", format='datatype=standard symbols="01"'), "'b' has '2' at site 3"),
        ("#NEXUS\nbegin trees; tree t = (a,b,c); end;", "there is no DATA or CHARACTERS block"),
    ],
)
def test_faults_are_named(text, cause):
    assert cause in refusal(read, text)


def test_each_trees_block_has_its_own_translation():
    trees = read_trees(
        "#NEXUS\nbegin taxa; taxlabels x y z; end;\n"
        "begin trees; translate 1 a, 2 'b c', 3 d; tree one = ((1,2)3,3); end;\n"
        "begin trees; utree two = (3,(1,y)); end;"
    )
    assert list(map(write_newick, trees)) == ["((a,'b c'),d);", "(z,(x,y));"]


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        ("", "there is no TREES block with a tree"),
        ("tree (a,b,c);", "line 3: this tree has no '='"),
        ("translate 1 a 2 b; tree t = (1,2);", "line 3: cannot use '1 a 2 b' in the TRANSLATE table"),
        ("translate 1 a, 2 a; tree t = (1,2);", "'a' is in the tree twice"),
    ],
)
def test_faults_in_trees_are_named(commands, cause):
    assert cause in refusal(read_trees, f"#NEXUS\nbegin trees;\n{commands}\nend;")
