"""What a user of `search`, `evaluate` and `models` sees."""

import json

import numpy as np
import pytest

import treesweep
from phylo_core.formats.newick import write_newick
from tests.reference import random_tree
from tests.support import EXAMPLES, run_command
from treesweep.inputs.sources import load_alignment

APES = EXAMPLES / "hominoids5.fasta"
BEST = "((Human,Chimpanzee),Gorilla,(Orangutan,Gibbon));"
QUICK = {"model": "HKY+G4", "replicates": 0}


def sequences(path=APES):
    data = load_alignment(path)
    return {name: data.alphabet.spell(row) for name, row in zip(data.taxa, data.codes, strict=True)}


def test_the_command_writes_the_folder_and_repeats_at_once(tmp_path):
    first = run_command("search", APES, "-o", tmp_path, "-m", "HKY+G4", "--replicates", 200, "--keep", 5)
    assert first.returncode == 0, first.stderr
    assert "-2621.046" in first.stdout
    assert "chose exhaustive" in first.stdout
    assert {"best.nwk", "trees.tsv", "sites.sitelh", "result.json", "report.html"} <= {
        p.name for p in tmp_path.iterdir()
    }
    record = json.loads((tmp_path / "result.json").read_text())
    assert (record["format"], record["topologies"]) == (1, 15)
    again = run_command("search", APES, "-o", tmp_path, "-m", "HKY+G4", "--replicates", 200, "--keep", 5)
    assert again.stdout == first.stdout
    other = run_command("search", APES, "-o", tmp_path, "-m", "JC", "--replicates", 200, "--keep", 5)
    assert (other.returncode, other.stderr.count("\n")) == (2, 1)
    assert "model" in other.stderr
    fixed = treesweep.evaluate(
        APES, tmp_path / "best.nwk", model=record["model"], fixed_lengths=True, replicates=0
    )
    assert fixed.lnl[0] == pytest.approx(treesweep.load_result(tmp_path).lnl[0], abs=1e-5)


@pytest.mark.parametrize("method", ["exhaustive", "star", "stepwise"])
def test_the_order_of_the_sequences_changes_nothing(method):
    forward = sequences()
    one, other = (
        treesweep.search(data, method=method, **QUICK) for data in (forward, dict(reversed(forward.items())))
    )
    assert (one.newick, one.lnl.tolist()) == (other.newick, other.lnl.tolist())


def test_the_spelling_of_a_tree_changes_nothing_and_duplicates_are_merged():
    respelled = "(Gibbon:5,(Orangutan:0,((Chimpanzee,Human)90:2,Gorilla)));"
    one, other = (treesweep.evaluate(APES, tree, **QUICK) for tree in (BEST, respelled))
    assert (one.newick, one.lnl.tolist()) == (other.newick, other.lnl.tolist())
    merged = treesweep.evaluate(
        APES, ["(Human,Chimpanzee,Gorilla,Orangutan,Gibbon);", BEST, respelled], **QUICK
    )
    assert merged.ids == ("2", "1")
    assert "tree 3 is tree 2" in " ".join(merged.findings.notes)


@pytest.mark.parametrize("clock", [False, True])
def test_a_branch_is_tested_against_the_tree_that_lacks_it(clock):
    trees = [
        "((((Human,Chimpanzee),Gorilla),Orangutan),Gibbon);",
        "(((Human,Chimpanzee,Gorilla),Orangutan),Gibbon);",
    ]
    result = treesweep.evaluate(APES, trees, model="HKY{10}", clock=clock, replicates=0)
    (branch,) = (test for test in result.findings.branches if set(test.taxa) == {"Human", "Chimpanzee"})
    assert branch.statistic == pytest.approx(2 * (result.lnl[0] - result.lnl[1]), abs=5e-3)
    assert branch.profile_lnl.max() == pytest.approx(result.lnl[0], abs=1e-5)
    # One standard error from the top costs half a unit, give or take the profile's skew.
    drops = result.lnl[0] - np.interp(
        branch.length + np.array([-1, 1]) * branch.se, branch.profile_lengths, branch.profile_lnl
    )
    assert drops.mean() == pytest.approx(0.5, abs=0.1)
    assert "liberal" in result.summary(full=True)


def test_weak_branches_are_opened_and_the_outgroup_roots_the_output():
    tree = "(((Human:0.1,Chimpanzee:0.1)81/55:0.1,Gorilla:0.1)99/100:0.1,Orangutan:0.1,Gibbon:0.1);"
    sizes = [
        treesweep.search(APES, constraint=tree, collapse_below=limit, outgroup="Gibbon", **QUICK)
        for limit in (50, 70, "90/50", 101)
    ]
    assert [result.topologies for result in sizes] == [1, 3, 3, 15]
    for kept in sizes[-1].trees:
        assert kept.parents[kept.taxa.index("Gibbon")] == kept.root
        assert (kept.parents == kept.root).sum() == 2


def test_a_dry_run_counts_and_writes_nothing(tmp_path):
    result = run_command(
        "search", EXAMPLES / "primates9.fasta", "--dry-run", "-m", "JC", "-o", tmp_path / "run"
    )
    assert "135,135" in result.stdout
    assert "would take about" in result.stdout
    assert not (tmp_path / "run").exists()


MANY = {f"t{k}": "ACGTACGTAC"[k % 7 :].ljust(10, "ACGT"[k % 4]) for k in range(15)}


@pytest.mark.parametrize(
    ("alignment", "options", "words"),
    [
        ({"a": "ACGT", "b": "ACGA"}, {}, "3 or more"),
        (MANY, {"method": "exhaustive"}, "7,905,853,580,625 topologies.*--constraint"),
        (MANY, {"keep": "all"}, "give --keep a number"),
        (APES, {"method": "stepwize"}, "did you mean 'stepwise'"),
        (APES, {"keep": 0}, "--keep"),
        (APES, {"keep": "many"}, "--keep"),
        (APES, {"model": "GRT"}, "did you mean"),
        (APES, {"constraint": "((Humna,Gorilla),Gibbon,Orangutan);"}, "did you mean 'Human'"),
        (APES, {"constraint": BEST, "collapse_below": 70}, "no supports"),
        (APES, {"constraint": "((Human,Gorilla)0.9,Gibbon,Orangutan);", "collapse_below": 70}, "0 to 1"),
        (APES, {"collapse_below": 70}, "--constraint"),
        (APES, {"outgroup": "Gibon"}, "did you mean 'Gibbon'"),
        (APES, {"outgroup": "Gibbon", "clock": True}, "rooted"),
    ],
)
def test_bad_input_is_refused_before_a_folder_is_made(alignment, options, words, tmp_path):
    with pytest.raises(treesweep.InputError, match=words):
        treesweep.search(alignment, tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_fixed_lengths_must_be_there():
    with pytest.raises(treesweep.InputError, match="no length"):
        treesweep.evaluate(APES, BEST, fixed_lengths=True)


def awkward():
    apes, rng = sequences(), np.random.default_rng(1)
    yield "identical", apes | {"Twin": apes["Human"], "Triplet": apes["Human"]}
    yield "all gaps", apes | {"Ghost": "-" * 895}
    yield "constant", dict.fromkeys("abcdef", "ACGTTGCA")
    yield "no G", {name: text.replace("G", "A") for name, text in apes.items()}
    yield "saturated", {name: "".join(rng.choice(list("ACGT"), 60)) for name in "abcdef"}
    yield "three taxa, one site", {"a": "A", "b": "C", "c": "C"}


@pytest.mark.parametrize("data", [pytest.param(data, id=name) for name, data in awkward()])
@pytest.mark.parametrize(("method", "clock"), [("exhaustive", False), ("star", True), ("stepwise", False)])
def test_awkward_data_give_whole_finite_results(data, method, clock):
    result = treesweep.search(
        data, method=method, clock=clock, keep=8, starts=2, replicates=100, datatype="dna"
    )
    assert all(set(tree.taxa) == set(data) for tree in result.trees)
    assert np.isfinite(result.lnl).all()
    assert np.isfinite(result.p_au).all()
    assert "nan" not in str(result).lower()


def test_an_estimate_at_its_bound_is_reported():
    result = treesweep.search(APES, model="SYM+G4", keep=1, replicates=0)
    assert any("end of its range" in note for note in result.findings.notes)


def test_rn8_searches_rooted_trees_and_does_at_least_as_well_as_hky():
    four = {name: text for name, text in sequences().items() if name != "Gibbon"}
    result = treesweep.search(four, model="RN8", replicates=0)
    assert (result.topologies, result.findings.rooted) == (15, True)
    assert result.lnl[0] >= treesweep.search(four, model="HKY+FO", replicates=0).lnl[0]


def test_models_are_ranked_and_an_inadequate_one_is_caught(tmp_path):
    options = {"candidates": ["JC", "HKY+G4"], "tree": BEST, "adequacy": 19}
    choice = treesweep.models(APES, tmp_path, **options)
    (ranking,) = choice.rankings
    best = ranking.fits[0]
    assert (choice.best, best.parameters, best.lnl) == ("HKY+G4", 12, pytest.approx(-2621.0458, abs=1e-3))
    assert (best.aic, best.aicc, best.bic) == pytest.approx((5266.092, 5266.445, 5323.654), abs=3e-3)
    assert ranking.adequacy.p > 0.05
    assert str(treesweep.models(APES, tmp_path, **options)) == str(choice)
    assert treesweep.models(APES, candidates="JC", adequacy=19).rankings[0].adequacy.p == 0.05


@pytest.mark.slow
def test_auto_uses_the_winner():
    result = treesweep.search(APES, model="auto", replicates=0)
    assert result.lnl[0] == pytest.approx(-2621.0458, abs=1e-3)
    assert result.model.startswith("HKY{")


@pytest.mark.slow
def test_stepwise_on_two_hundred_taxa_does_no_worse_than_the_true_tree():
    true = write_newick(random_tree(np.random.default_rng(1), 200, scale=0.04))
    data = treesweep.simulate(true, model="GTR{1,4,1,1,4}+F{0.3,0.2,0.2,0.3}+G4{0.5}", sites=2000)
    result = treesweep.search(data, method="stepwise", keep=10, replicates=0)
    assert result.lnl[0] >= treesweep.evaluate(data, true, replicates=0, branch_tests=False).lnl[0] - 0.01


def test_a_large_tree_is_scored_at_its_own_lengths():
    tree = write_newick(random_tree(np.random.default_rng(2), 2000, scale=0.3))
    data = treesweep.simulate(tree, sites=20)
    result = treesweep.evaluate(data, tree, model="JC", fixed_lengths=True, replicates=0)
    assert -20 * 2000 * np.log(4) < result.lnl[0] < -20 * 800


@pytest.mark.parametrize(("seed", "twin_of"), [(2, [0, 0, 0]), (4, [0, 1, 2]), (6, [0, 1, 1])])
def test_twins_are_found_where_the_least_length_moves_a_site_by_more_than_a_thousandth(seed, twin_of):
    data = treesweep.simulate("(a:0.02,b:0.02,c:0.02,d:0.02);", model="JC", sites=20_000, seed=seed)
    result = treesweep.search(data, model="JC", replicates=100)
    stars = [k for k, tree in enumerate(result.trees) if tree.lengths[4] == 1e-6]
    assert np.abs(result.site_lnl[1] - result.site_lnl[2]).max() > 0.003
    assert result.assessment.twin_of.tolist() == twin_of == [stars[0] if k in stars else k for k in range(3)]
