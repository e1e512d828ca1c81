"""Studies: their grouped shortcuts against the plain commands, their files, and bad study files."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

import treesweep
from phylo_core.data.alignment import Alignment
from phylo_core.trees.joining import join_closest, neighbour_joining, upgma
from tests.support import EXAMPLES, run_command
from treesweep.studies.plan import build_plan, read_plan
from treesweep.studies.shares import wilson
from treesweep.studies.trials import RunReplicates, draw

FOUR = "(a:.05,b:.4,(c:.05,d:.4):.05);"
METHODS = {
    "MP": {"parsimony": "fitch"},
    "DWP": {"parsimony": "dynamic"},
    "NJ": {"distance": "K80", "ratio": "true"},
    "F84": {"distance": "F84"},
    "ML": {"likelihood": "JC"},
}
STUDY = {"replicates": 6, "sites": 300, "trees": {"T": FOUR}, "models": {"M": "K80{4}"}, "methods": METHODS}


def alignments(study):
    plan = build_plan(json.dumps(study))
    (replicates,) = draw(plan, plan.conditions[0], range(plan.replicates))
    each = [Alignment(p.taxa, p.codes[:, p.site_patterns], p.alphabet) for p in replicates.each]
    return plan.conditions[0].truth, each


@given(st.integers(3, 9), st.booleans(), st.integers(0, 999))
def test_joining_many_matrices_is_joining_each(taxa, clock, seed):
    matrices = np.triu(np.random.default_rng(seed).random((3, taxa, taxa)), 1)
    matrices, names = matrices + matrices.swapaxes(1, 2), tuple("abcdefghi"[:taxa])
    for matrix, tree in zip(
        matrices, join_closest(matrices, clock=clock).trees(names, rooted=True), strict=True
    ):
        tree, expected = (
            (tree, upgma(names, matrix)) if clock else (tree.unrooted(), neighbour_joining(names, matrix))
        )
        assert tree.parents.tolist() == expected.parents.tolist()
        assert tree.lengths == pytest.approx(expected.lengths)


@pytest.mark.parametrize(
    "newick", [FOUR, pytest.param("((a:.05,b:.3):.03,e:.1,(c:.05,d:.3):.03);", marks=pytest.mark.slow)]
)
def test_a_study_counts_what_the_commands_find(newick):
    study = STUDY | {"trees": {"T": newick}}
    (truth, each), cells = alignments(study), treesweep.study(study, workers=1).cells

    def parsimonious(data, criterion):
        result = treesweep.parsimony(data, criterion=criterion, workers=1)
        return result.trees[: result.ties]

    def likeliest(data):
        result = treesweep.search(data, model="JC", replicates=0, workers=1)
        return result.trees[: (result.delta < 1e-3).sum()]

    commands = [
        lambda data: parsimonious(data, "fitch"),
        lambda data: parsimonious(data, "dynamic"),
        lambda data: [treesweep.distances(data, distance="K80", ratio=2).nj],
        lambda data: [treesweep.distances(data, distance="F84").nj],
        likeliest,
    ]
    for cell, command in zip(cells, commands, strict=True):
        found = [command(data) for data in each]
        shares = [np.mean([tree.splits() == truth.splits for tree in trees]) for trees in found]
        right = [
            tree.unrooted().lengths[:-1] for trees in found for tree in trees if tree.splits() == truth.splits
        ]
        assert cell.correct == pytest.approx(np.mean(shares))
        if right and cell.method != "DWP":
            assert cell.mean_lengths == pytest.approx(np.mean(right, axis=0), abs=2e-4)


def test_wrong_branches_are_tested_as_the_commands_test_them():
    methods = {"ML": {"likelihood": "JC"}, "NJ": {"distance": "p"}}
    study = STUDY | {"models": {"M": "K80{9}"}, "methods": methods, "replicates": 10, "alpha": 0.02}
    (truth, each), (ml, nj) = alignments(study), treesweep.study(study, workers=1).cells
    rivals = [tree for tree, _ in truth.rivals]
    assert {tree.splits() for tree in rivals} == {frozenset({0b1010}), frozenset({0b0110})}

    def supported(p_of):
        return np.mean([min(p_of(data, tree) for tree in rivals) < 0.02 for data in each])

    def likelihood_ratio(data, tree):  # the command allows for a choice among three
        return treesweep.evaluate(data, tree, model="JC", replicates=0, workers=1).findings.branches[0].p / 3

    assert 0 < ml.wrong_lr == supported(likelihood_ratio) < 1
    assert (
        0
        < nj.wrong_rn
        == supported(lambda d, tree: treesweep.distances(d, distance="p", tree=tree).branches[0].p)
    )


def test_with_no_signal_each_method_is_right_a_third_of_the_time():
    methods = {name: METHODS[name] for name in ("MP", "ML")} | {"NJ": {"distance": "JC"}}
    study = STUDY | {
        "trees": {"T": "(a:0,b:0,(c:0,d:0):0);"},
        "methods": methods,
        "replicates": 200,
        "sites": 5,
    }
    parsimony, likelihood, joining = treesweep.study(study, workers=1).cells
    assert (parsimony.correct, parsimony.sole, likelihood.correct) == pytest.approx((1 / 3, 0, 1 / 3))
    assert binomtest(round(200 * joining.correct), 200, 1 / 3).pvalue > 0.001


def test_saturated_replicates_are_counted_as_failures():
    study = STUDY | {"trees": {"T": "(a:9,b:9,(c:9,d:9):9);"}, "methods": {"NJ": METHODS["F84"]}}
    (cell,) = treesweep.study(study).cells
    assert (cell.failed, cell.correct) == (1, 0)


@pytest.mark.slow
def test_large_trees_fitted_models_and_rooted_methods():
    eight = "(((a:.1,b:.1):.1,(c:.1,d:.1):.1):.1,((e:.1,f:.1):.1,(g:.1,h:.1):.1):.1);"
    methods = {
        "ML": {"likelihood": "K80"},
        "MP": METHODS["MP"],
        "UPGMA": {"distance": "JC", "joining": "upgma"},
    }
    ordered = {"ML": {"likelihood": "IRR"}, "CS": {"parsimony": "camin-sokal"}}
    for changes in (
        {"trees": {"T": eight}, "methods": methods, "replicates": 1},
        {"trees": {"T": "((a:.1,b:.1):.2,(c:.2,d:.2):.1);"}, "models": {"M": "IRR"}, "methods": ordered},
    ):
        for cell in treesweep.study(STUDY | {"sites": 1000} | changes, workers=1).cells:
            assert cell.correct == 1
            if cell.method in ("MP", "CS"):  # parsimony misses repeated changes
                assert 0 < cell.mean_lengths.sum() < cell.true_lengths.sum()
            else:
                assert cell.mean_lengths == pytest.approx(cell.true_lengths, abs=0.06)


def test_sums_do_not_depend_on_batches():
    plan = build_plan(json.dumps(STUDY | {"replicates": 3, "sites": [50, 60, 70]}))
    apart = [RunReplicates().run(plan, range(unit, unit + 1))[0] for unit in (2, 1, 0)]
    assert np.array(RunReplicates().run(plan, range(3))).tobytes() == np.array(apart[::-1]).tobytes()


def test_files_do_not_depend_on_the_workers_and_keep_names_as_text(tmp_path):
    study = STUDY | {"sites": [80, 90], "title": "<b>&", "methods": {"=<x>\t": METHODS["ML"]}}
    runs = (("one", 1), ("three", 3), ("one", 2))
    assert len({str(treesweep.study(study, tmp_path / name, workers=workers)) for name, workers in runs}) == 1
    for name in ("study.tsv", "lengths.tsv", "study.svg", "study.json"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "three" / name).read_bytes()
    assert {"<b>&", "=<x>\\t"} <= set(ElementTree.parse(tmp_path / "one" / "study.svg").getroot().itertext())
    assert (tmp_path / "one" / "study.tsv").read_text().split("\n")[1].startswith("T\tM\t80\t'=<x>\\t\t6\t")


@given(st.integers(0, 40))
def test_wilsons_interval(hits):
    assert wilson(hits / 40, 40, 0.1) == pytest.approx(
        tuple(binomtest(hits, 40).proportion_ci(0.9, "wilson"))
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"replicate": 3}, "did you mean 'replicates'"),
        ({"format": 2}, "reads 1"),
        ({"sites": []}, "sites is"),
        ({"replicates": True}, "whole number"),
        ({"trees": {}}, "names no trees"),
        ({"trees": {"T": "(a:1,b:1,c:1,d:1);"}}, r"\[trees\] 'T': .* no polytomy"),
        ({"models": {"M": "K80"}}, r"\[models\] 'M': .* give the rates"),
        ({"methods": {"X": "JC"}}, "one of likelihood"),
        ({"methods": {"ML0": {"5": METHODS["ML"]}}}, "splits a name at a dot"),
        ({"methods": {"X": {"distance": "K80", "ratio": True}}}, "in quotes"),
        ({"methods": {"X": {"likelihood": "LG"}}}, "method 'X' .* for protein"),
    ],
)
def test_mistakes_are_named_before_any_work(tmp_path, changes, words):
    with pytest.raises(treesweep.InputError, match=words):
        treesweep.study(STUDY | changes, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "words"), [(b"sites = 10\ntitle = unquoted\n", "line 2"), (b'title = "\xcc\xe0"', "UTF-8")]
)
def test_the_command_refuses_bad_toml_in_one_line(tmp_path, content, words):
    (tmp_path / "study.toml").write_bytes(content)
    done = run_command("study", tmp_path / "study.toml")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert words in done.stderr


def test_tatenos_file_holds_the_36_rows_of_the_tables():
    assert (
        len(build_plan(read_plan(EXAMPLES / "studies/tateno.toml", replicates=None, seed=None)).conditions)
        == 36
    )


def agrees(share, replicates, other, its_replicates):
    pooled = (share * replicates + other * its_replicates) / (replicates + its_replicates)
    return abs(share - other) <= 3 * (pooled * (1 - pooled) * (1 / replicates + 1 / its_replicates)) ** 0.5


def test_saitous_table_5():
    """91% is from an independent program; the paper's 43% is not reproduced by a converged fit."""
    cells = treesweep.study(EXAMPLES / "studies/saitou.toml", replicates=300, workers=1).cells
    assert all(agrees(c.correct, 300, share, 300) for c, share in zip(cells, (0, 0, 0.74, 0.91), strict=True))


def test_tatenos_tree_b():
    methods = {
        "ML0.5": METHODS["ML"],
        "ML9": {"likelihood": "K80{18}"},
        "MP": METHODS["MP"],
        "NJD": {"distance": "JC"},
    }
    study = {"trees": {"B": FOUR.replace(".4", ".5")}, "models": {"R=9": "K80{18}"}, "methods": methods}
    cells = treesweep.study(study, replicates=200, workers=1).cells
    assert all(agrees(c.correct, 200, share, 200) for c, share in zip(cells, (0.68, 1, 0, 0.22), strict=True))


def test_a_wrong_model_supports_several_topologies_at_once_as_in_tatenos_table_11():
    plan = {
        "format": 1,
        "replicates": 100,
        "trees": {"A": "(a:0.05,b:0.25,(c:0.05,d:0.25):0.05);"},
        "models": {"R=0.5": "K80{1}"},
        "methods": {"right": {"likelihood": "K80{1}"}, "wrong": {"likelihood": "K80{30}"}},
    }
    right, wrong = treesweep.study(plan).cells
    assert (right.two_lr_fixed, right.three_cl) == pytest.approx((0, 0), abs=0.03)
    assert (wrong.three_lr_fixed, wrong.three_cl, wrong.two_cl) == pytest.approx((0.8, 0.48, 0.99), abs=0.15)
