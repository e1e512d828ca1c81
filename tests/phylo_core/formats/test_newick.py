import pytest

from phylo_core.formats.newick import parse_newick, write_newick
from tests.phylo_core.formats.samples import read_trees, refusal


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("( a : 1e-3 ,\r\n b:.5 , c:-2. ) : 7 ;", "(a:0.001,b:0.5,c:-2);"),
        ("[&U](a[x [y]]:[z]1,b,c)", "(a:1,b,c);"),
        (
            "('it''s (a)',\"b, c\",Homo sapiens,O'Brien,d_e);",
            "('it''s (a)','b, c','Homo sapiens','O''Brien',d_e);",
        ),
        ("((a #1,b) $2,c:0.1 #1,(d,e):1 #2);", "((a,b),c:0.1,(d,e):1);"),
    ],
)
def test_spellings(text, expected):
    assert write_newick(parse_newick(text)) == expected


def test_supports_are_kept_and_written_on_request():
    tree = parse_newick("((a:1,b:1)95/100:2,(c:1,d:1):2[80],e:1);")
    assert write_newick(tree, lengths=False) == "((a,b),(c,d),e);"
    assert write_newick(tree, lengths=False, labels=tree.labels) == "((a,b)95/100,(c,d)80,e);"


@pytest.mark.parametrize(
    "text",
    [
        "(a,b,c);(a,c,b);",
        "(a,b,c)\n(a,c,b)\n",
        "2\n(a,b,c); first\n(a,c,b); second",
        " 3 2\n\n(a,b,c);\n(a,c,b);\n\nNotes (see the paper).",
        "(a,b,c);\n(a,c,b);\n// end of file\n(x,y,z);",
    ],
)
def test_lists_of_trees(text):
    assert [tree.taxa for tree in read_trees(text)] == [("a", "b", "c"), ("a", "c", "b")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("((a,b),c;", "1 '(' still open"),
        ("(a,b),c);", "at column 6, a ',' follows the tree's last ')'"),
        ("(a,b,c);\n(a,,c);", "line 2: at column 4, a tip has no name"),
        ("(a,b,a);", "'a' is in the tree twice"),
        ("(a:0,1,b:0,1);", "write lengths with a decimal point"),
        ("(a:x,b);", "'x' is not a branch length"),
        ("(a:1e999,b);", "'1e999' is not a branch length"),
        ("(a:1:2,b);", "two lengths"),
        ("((a,b)(c,d));", "'(' is out of place"),
        ("('a,b);", "this ' has no partner"),
        ("(a);", "only one tip"),
        ("3\n(a,b,c);", "announces 3 trees but the file holds 1"),
        (">a\nACGT", "a tree starts with '(', not '>a'"),
        ("[nothing]", "there is no tree"),
        ("(a,b);(a,b);", "there are 2 trees"),
    ],
)
def test_faults_are_named(text, cause):
    assert cause in refusal(parse_newick, text)
