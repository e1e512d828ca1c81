"""The files of other programs, in the reference collection."""

import csv

import pytest

from phylo_core.data.patterns import compress
from phylo_core.formats.names import match_taxa
from phylo_core.formats.newick import write_newick
from tests.phylo_core.formats.samples import refusal
from tests.reference import load_partitions
from tests.support import EXAMPLES, shared, spelled
from treesweep.inputs.sources import load_alignment
from treesweep.inputs.trees import load_trees

UNCLEAR = "biopython_test.new"


def sequences(name):
    return spelled(load_alignment(shared(name)))


def test_every_indexed_file_has_its_size():
    rows = list(
        csv.DictReader(
            shared("formats/INDEX.tsv").read_text().splitlines(), delimiter="\t", quoting=csv.QUOTE_NONE
        )
    )
    assert len(rows) >= 32
    for row in rows:
        path = shared(f"formats/{row['file']}")
        if row["sites"]:
            alignment = load_alignment(path)
            assert alignment.codes.shape == (int(row["taxa"]), int(row["sites"])), path
            assert alignment.alphabet.datatype == "dna", path
        elif path.name != UNCLEAR:
            assert {len(tree.taxa) for tree in load_trees(path)} == {int(row["taxa"])}, path


def test_a_number_before_the_first_bracket_is_queried_and_the_rest_is_read():
    path = shared(f"formats/{UNCLEAR}")
    assert "announces 80 trees" in refusal(load_trees, path)
    (tree,) = load_trees(path.read_text().removeprefix("80"))
    assert len(tree.taxa) == 33
    assert "Rangifer tarandus" in tree.taxa


@pytest.mark.parametrize(
    ("published", "twin"),
    [
        ("brown.nuc", "hominoids5"),
        ("mtprim9.nuc", "primates9"),
        ("mtCDNApri.nuc", "apes7"),
        ("primates.nex", "primates12"),
        ("example.phy", "vertebrates17"),
    ],
)
def test_published_files_equal_their_fasta_twins(published, twin):
    found, expected = sequences(f"data/as-published/{published}"), sequences(f"data/{twin}.fasta")
    assert (
        dict(zip(match_taxa(found, list(expected), what=published), found.values(), strict=True)) == expected
    )


@pytest.mark.parametrize("name", ["hominoids5.fasta", "primates9.fasta"])
def test_the_examples_hold_the_published_data(name):
    assert spelled(load_alignment(EXAMPLES / name)) == sequences(f"data/{name}")


@pytest.mark.parametrize("layout", ["interleaved.nexus", "matchchar.nexus", "multi.nexus", "relaxed.phylip"])
def test_one_data_set_reads_alike_in_each_layout(layout):
    stem = "formats/dendropy_standard-test-chars-dna"
    assert sequences(f"{stem}.{layout}") == sequences(f"{stem}.fasta")


@pytest.mark.parametrize(
    ("file", "name", "start", "end"),
    [
        ("biopython_reference_dna.phy", "B. virgini", "TAATGTTCGT", "TGT"),
        ("biopython_reference_dna2.phy", "B.subtilis", "GGCAGCCAATCAC", "AATCACGGCAGCCAATCAC"),
        ("biopython_codonposset.nex", "Aerodramus", "---------TTG", "GGGAAT"),
        ("biopython_test_Nexus_input.nex", "t2 the name", "A-C-GCTC-GTG", "----ACAC-GTG-----TCT-T-T"),
        ("jphyloio_RelaxedSequential.phy", "Sequence_name_5", "ATG-TT-CCC", "CGGT-CTT-A"),
        ("jphyloio_RelaxedInterleaved3Blocks.phy", "Sequence_name_3", "ATG-T--CGGCCGT-CT--A", "ATTTG"),
        ("jphyloio_Sequential.phy", "Seq 4ATCGA", "ATG-TTTCCG", "CCGT-GTTTA"),
        ("jphyloio_InterleavedMatchCharacter.phy", "Seq 3", "ATG-T--CGG", "CCGT-CT--A"),
        ("jphyloio_MatrixInterleavedMatchCharacter.nex", "C", "CG-TC-T", "A-CCGAT"),
        ("jphyloio_MatchToken.meg", "B", "TATTTCTAC", "CGCTAGTAA"),
        ("jphyloio_hsp20.meg", "Mus_musculus", "GGCAGCGTAG", "CGTTTCGGCG"),
        ("ncl_charsets.nex", "P._robusta", "-CC-CG-CT-AA-CA", "-AA-GA"),
        ("scikit-bio_phylip_dna_3_seqs", "d1", "--ACC-GTTG", "G--"),
    ],
)
def test_sequences_start_and_end_as_in_the_file(file, name, start, end):
    sequence = sequences(f"formats/{file}")[name]
    assert (sequence[: len(start)], sequence[-len(end) :]) == (start, end)


@pytest.mark.parametrize(("name", "shape"), [("horai.nuc", (6, 4860)), ("replicase.nex", (9, 720))])
def test_published_files_without_twins(name, shape):
    alignment = load_alignment(shared(f"data/as-published/{name}"))
    assert (alignment.codes.shape, alignment.alphabet.datatype) == (shape, "dna")


@pytest.mark.parametrize(
    ("name", "count", "last"),
    [
        (
            "data/as-published/brown.trees",
            1,
            "(((Human:0.1,Chimpanzee:0.2):0.8,Gorilla:0.3):0.7,Orangutan:0.4,Gibbon:0.5);",
        ),
        ("formats/jphyloio_Comments.nwk", 1, "((A:1,B),C);"),
        ("formats/jphyloio_Metadata.nwk", 1, "(A:0.3682008686,(B:0.6244293084,C:0.07039004236));"),
        (
            "formats/dendropy_curated-with-translate-block-and-no-taxa-block.nex",
            3,
            "((i:17,(j:3,k:3):14):33,((l:6,m:6):30,(n:23,(o:11,p:11):12):13):14);",
        ),
    ],
)
def test_trees_have_their_shape_and_lengths(name, count, last):
    trees = load_trees(shared(name))
    assert (len(trees), write_newick(trees[-1])) == (count, last)


def test_trees_match_their_alignments():
    mammals = load_trees(shared("data/as-published/mam15.tpl"), list(sequences("data/mam6.fasta")))
    assert len({tree.topology_id() for tree in mammals}) == 15
    both = "formats/biopython_test_Nexus_input.nex"
    assert len(load_trees(shared(both), list(sequences(both)))) == 3


def test_supports_read_alike_as_labels_and_as_comments():
    (labels,) = load_trees(shared("formats/phangorn_RAxML_bipartitions.3moles"))
    (comments,) = load_trees(shared("formats/phangorn_RAxML_bipartitionsBranchLabels.3moles"))
    assert labels.labels == comments.labels
    assert sorted(filter(None, labels.labels)) == ["100", "100", "30", "36", "60"]


@pytest.mark.parametrize(
    ("name", "count"), [("mam6", 1054), ("apes7", 516), ("vertebrates17", 1152), ("yeast8", 8899)]
)
def test_pattern_counts(name, count):
    assert len(compress(load_alignment(shared(f"data/{name}.fasta")))) == count


@pytest.mark.parametrize(("name", "genes"), [("turtle16", 29), ("yeast8", 106)])
def test_gene_partitions(name, genes):
    alignment = load_alignment(shared(f"data/{name}.fasta"))
    assert len(load_partitions(shared(f"data/{name}.partitions.nex"), alignment)) == genes


def test_partitions_read_alike_in_both_styles():
    alignment = load_alignment(shared("data/vertebrates17.fasta"))
    raxml = load_partitions(shared("data/vertebrates17.partitions"), alignment)
    nexus = load_partitions(shared("data/as-published/example.nex"), alignment)
    assert [part.sites.tolist() for part in raxml] == [part.sites.tolist() for part in nexus]
    assert [(part.name, len(part.sites), part.model) for part in nexus] == [
        ("part1", 666, "HKY"),
        ("part2", 333, "GTR+G"),
        ("part3", 999, "GTR+G"),
    ]
