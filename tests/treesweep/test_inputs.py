import pytest

from phylo_core.formats.names import match_taxa
from phylo_core.formats.newick import parse_newick, write_newick
from tests.phylo_core.formats.samples import ALIGNMENTS, SEQUENCES, refusal
from tests.reference import load_partitions
from tests.support import spelled
from treesweep.inputs.sources import load_alignment
from treesweep.inputs.trees import load_trees

TAXA = ("Homo sapiens", "Pan_paniscus", "X1 Gorilla gorilla", "Müller")


def test_an_alignment_comes_from_a_path_text_a_mapping_or_itself(tmp_path):
    path = tmp_path / "a.fasta"
    path.write_text(ALIGNMENTS["fasta"], encoding="utf-8")
    for source in (path, str(path), ALIGNMENTS["nexus"], SEQUENCES, load_alignment(SEQUENCES)):
        assert spelled(load_alignment(source, datatype="DNA")) == SEQUENCES


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (SEQUENCES, {"datatype": "protien"}, "unknown data type 'protien' (did you mean 'protein'?)"),
        ("a.phy", {"format": "philip"}, "(did you mean 'phylip'?)"),
        (load_alignment(SEQUENCES), {"datatype": "protein"}, "holds dna data"),
        ({"a": "AC", "b": 7}, {}, "the entry 'b' is not text"),
        ({}, {}, "there are no sequences"),
        (["AC", "AC"], {}, "a value of type list"),
    ],
)
def test_bad_arguments_are_named(source, options, cause):
    assert cause in refusal(load_alignment, source, **options)


def test_names_match_across_underscores_descriptions_and_accents():
    assert match_taxa(["Homo_sapiens", " Pan paniscus", "X1", "Mu\u0308ller"], TAXA, what="--clade") == TAXA


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["muller"], "--clade: 'muller' is not in the alignment (did you mean 'Müller'?)"),
        (["X1", "X1"], "'X1' is there twice"),
        (["Homo"], "'Homo' could be 'Homo sapiens', 'Homo erectus'"),
        (["X1", "X1_Gorilla_gorilla"], "both stand for"),
        (["2"], "not its number"),
    ],
)
def test_names_that_do_not_match_are_explained(names, cause):
    assert cause in refusal(match_taxa, names, (*TAXA, "Homo erectus"), what="--clade")


def test_trees_take_the_alignments_names_and_order(tmp_path):
    text = "((Müller:1,X1:2):3,'Pan paniscus':4,Homo_sapiens:5);"
    (tmp_path / "t.nwk").write_text(text * 2, encoding="utf-8")
    trees = load_trees([text, tmp_path / "t.nwk", parse_newick(text)], TAXA)
    expected = "('Homo sapiens':5,Pan_paniscus:4,('X1 Gorilla gorilla':2,Müller:1):3);"
    assert [(tree.taxa, write_newick(tree)) for tree in trees] == [(TAXA, expected)] * 4


def test_a_tree_may_lack_taxa_only_on_request(tmp_path):
    (tmp_path / "t.nwk").write_text("(a,b,c,d);\n(d,b,a);")
    assert "t.nwk, tree 2: it lacks 'c'" in refusal(load_trees, tmp_path / "t.nwk", list("abcd"))
    assert load_trees(tmp_path / "t.nwk", list("abcd"), partial=True)[1].taxa == ("a", "b", "d")


@pytest.mark.parametrize(
    ("source", "cause"), [([], "is empty"), (3, "type int"), ("absent.nwk", "no such file")]
)
def test_bad_sources_of_trees_are_named(source, cause):
    assert cause in refusal(load_trees, source)


def test_partitions_come_from_a_mapping():
    alignment = load_alignment(SEQUENCES)
    found = load_partitions({"rest": "1-12\\3, 2-12\\3", "third": "3-12\\3"}, alignment)
    assert (found[1].name, found[1].sites.tolist()) == ("third", [2, 5, 8, 11])
    assert "in 'all', site 13 is outside" in refusal(load_partitions, {"all": "1-13"}, alignment)
