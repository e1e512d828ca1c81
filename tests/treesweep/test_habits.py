"""The files and habits that users bring from other programs."""

import numpy as np
import pytest

import treesweep
from tests.support import EXAMPLES, run_command, spelled

TREE = "((a:.1,b:.25):.12,(c:.2,d:.1):.1,(e:.3,f:.1):.1);"
RIVAL = "((a,c),(b,d),(e,f));"
DATA = spelled(treesweep.simulate(TREE, model="K80{3}", sites=300))
QUICK = {"model": "JC", "replicates": 0, "branch_tests": False}


def lnl(alignment=DATA, tree=TREE, **options):
    return treesweep.evaluate(alignment, tree, **QUICK | options).lnl[0]


def fasta(sequences, start=0, stop=None):
    return "".join(f">{name}\n{text[start:stop]}\n" for name, text in sequences.items())


def test_site_values_are_paired_with_their_own_trees(tmp_path):
    trees = f"{RIVAL}\n{TREE}\n"
    run = treesweep.evaluate(DATA, trees, tmp_path, **QUICK)
    again = treesweep.test(tmp_path / "sites.sitelh", trees=trees, replicates=0)
    assert run.ids[0].startswith("Tree2") or "Tree2" in (tmp_path / "sites.sitelh").read_text().split("\n")[1]
    assert again.trees[0].splits(rooted=False) == run.trees[0].splits(rooted=False)
    assert again.lnl == pytest.approx(run.lnl, abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "2 3\nTree1 -1 -2 -1\nTree2 -1.5 -3 -1.5\n",
        "#!MAT:\n2 3\n\n# row: 0\n-1 -2 -1\n\n# row: 1\n-1.5 -3 -1.5\n",
        "     2      3      2\n\n\n 1\n\n 1 2 -1.0 0.37 1.1 AAAA\n 2 1 -2.0 0.14 0.4 AACC\n"
        "\n\n 2\n\n 1 2 -1.5 0.22 0.7 AAAA\n 2 1 -3.0 0.05 0.1 AACC\n",
    ],
    ids=["puzzle", "consel", "paml"],
)
def test_other_programs_site_values_are_read(text, tmp_path):
    (tmp_path / "values").write_text(text)
    assert treesweep.test(tmp_path / "values", replicates=0).lnl.tolist() == [-4, -6]


@pytest.mark.parametrize(
    ("weak", "strong", "limit"),
    [
        ("60", "99", 90),
        ("60/99", "99/99", "80/95"),
        ("99/0.5/99", "99/1/99", "80/0.9/95"),
        ("/60", "/99", "80/95"),
        ("[&label=60]", "[&label=99]", 90),
        ("[&prob=0.6,prob_stddev=0.1]", "[&prob=1,prob_stddev=0]", 0.95),
        ("[&height=2.5,posterior=0.6]", "[&height=0.1,posterior=1.0]", 0.95),
        ("'[q1=0.9;pp1=0.6;pp2=0.3]'", "'[q1=0.5;pp1=1.0;pp2=0]'", 0.95),
    ],
)
def test_supports_are_read_as_each_program_writes_them(weak, strong, limit):
    tree = f"((a,b){weak},(c,d){strong},(e,f){strong});"
    assert treesweep.search(DATA, constraint=tree, collapse_below=limit, dry_run=True).topologies == 3


def test_a_constraint_that_restricts_nothing_shows_how_to_write_one():
    notes = treesweep.search(DATA, constraint="(a,b,c);", **QUICK).notes
    assert any("restricts nothing" in note and "((a,b,c)," in note for note in notes)


def test_a_tree_with_more_taxa_is_pruned_only_on_request():
    larger = "((a,b),(c,(d,x)),(e,f));"
    with pytest.raises(treesweep.InputError, match="--prune"):
        lnl(tree=larger)
    assert lnl(tree=larger, prune=True) == pytest.approx(lnl(), abs=1e-3)


def test_names_that_iqtree_rewrote_are_matched_and_all_mismatches_are_listed():
    renamed = {f"{name}(1)": text for name, text in DATA.items()}
    assert lnl(renamed, "((a_1_,b_1_),(c_1_,d_1_),(e_1_,f_1_));") == pytest.approx(lnl(), abs=1e-3)
    with pytest.raises(treesweep.InputError, match=r"(?s)'xx'.*'yy'"):
        lnl(tree="((a,xx),(c,yy),(e,f));")


def test_genes_in_a_folder_or_named_by_charsets_are_partitions(tmp_path):
    genes = tmp_path / "genes"
    genes.mkdir()
    (genes / "1.fasta").write_text(fasta(DATA, 0, 100))
    (genes / "2.fasta").write_text(fasta({name: DATA[name] for name in "edcba"}, 100))
    scheme = tmp_path / "scheme.nex"
    scheme.write_text(
        "#nexus\nbegin sets;\ncharset 1 = genes/1.fasta: *;\ncharset 2 = genes/2.fasta: *;\nend;"
    )
    expected = lnl(DATA | {"f": DATA["f"][:100] + "-" * 200}, partitions={"1": "1-100", "2": "101-300"})
    assert [lnl(genes), lnl(scheme)] == pytest.approx([expected] * 2, abs=1e-6)


def test_the_order_of_partitions_changes_no_result():
    lines = ["HKY, x = 1-100\n", "JC+G, y = 101-300\n"]
    one, other = (
        treesweep.evaluate(DATA, f"{TREE}\n{RIVAL}", partitions="".join(own), replicates=200)
        for own in (lines, lines[::-1])
    )
    assert (one.lnl.tolist(), one.p_au.tolist()) == (other.lnl.tolist(), other.p_au.tolist())
    assert one.model.split(";") == other.model.split(";")[::-1]


def test_sites_outside_every_partition_are_left_out_with_a_note():
    found = treesweep.evaluate(DATA, TREE, partitions="DNA, x = 1-100\n", **QUICK)
    assert found.lnl[0] == pytest.approx(lnl({name: text[:100] for name, text in DATA.items()}), abs=1e-4)
    assert any("200" in note for note in found.notes)


def test_check_validates_the_models_of_partitions():
    with pytest.raises(treesweep.InputError, match="GTR"):
        treesweep.check(DATA, partitions="GRT+G, x = 1-300\n")


def test_a_frameshift_mark_is_missing_data():
    assert lnl(DATA | {"a": "!" + DATA["a"][1:]}) == lnl(DATA | {"a": "-" + DATA["a"][1:]})


def test_an_empty_sequence_voids_no_support():
    five = {name: DATA[name] for name in "abcde"}
    plain, padded = (
        treesweep.search(own, model="JC", replicates=1000) for own in (five, five | {"f": "-" * 300})
    )
    assert padded.lnl[0] == pytest.approx(plain.lnl[0], abs=1e-3)
    assert sum(support.bp > 0.9 for support in padded.supports) >= 2


def test_a_fixed_clock_tree_must_have_level_tips():
    with pytest.raises(treesweep.InputError, match="level"):
        lnl(tree="(((a:1,b:1):1,(c:1,d:1):1):1,(e:1,f:1):1);", clock=True, fixed_lengths=True)


@pytest.mark.parametrize(
    ("theirs", "ours"), [("-nt", "--workers"), ("-g", "--constraint"), ("-spp", "--partitions")]
)
def test_another_programs_option_gets_the_name_of_ours(theirs, ours):
    done = run_command("search", EXAMPLES / "hominoids5.fasta", theirs, "2")
    assert (done.returncode, ours in done.stderr, done.stderr.count("\n")) == (2, True, 1)


def test_a_second_output_is_warned_of(tmp_path):
    done = run_command(
        "search", EXAMPLES / "hominoids5.fasta", "-o", "Gibbon", "-o", "run", "--dry-run", cwd=tmp_path
    )
    assert "--outgroup" in done.stderr


def test_python_takes_each_option_under_its_own_name():
    assert treesweep.models(DATA, model=["JC", "K80"]).best == "K80"
    assert treesweep.search(DATA, clade=["a,b"], **QUICK).clades


@pytest.mark.parametrize(
    "option", [{"model": 3}, {"constraint": 3.5}, {"partitions": 7}, {"keep": np.pi}, {"outgroup": 1}]
)
def test_a_wrong_type_is_bad_input(option):
    with pytest.raises(treesweep.InputError):
        treesweep.search(DATA, **option)


def test_ancestors_keep_the_numbers_of_the_alignments_sites(tmp_path):
    treesweep.ancestors(DATA, TREE, tmp_path, model="JC", partitions={"x": "201-202", "y": "101-102"})
    rows = (tmp_path / "joint.tsv").read_text().splitlines()[1:]
    assert [row.split("\t")[0] for row in rows] == ["101", "102", "201", "202"]
