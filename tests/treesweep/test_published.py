"""Whole analyses against the results of IQ-TREE, baseml and the papers."""

import numpy as np
import pytest

import treesweep
from phylo_core.formats.newick import parse_newick
from tests.reference import table
from tests.support import EXAMPLES, shared
from treesweep.inputs.trees import load_trees


def data(name):
    return shared(f"data/{name}.fasta")


def by_input(result):
    return result.lnl[np.argsort([int(place) for place in result.ids])]


def scores_of(result, newicks):
    """Return the result's score for each of these trees, or -inf for one that it lacks."""
    rooted, taxa = result.findings.rooted, result.trees[0].taxa
    ours = {tree.splits(rooted=rooted): lnl for tree, lnl in zip(result.trees, result.lnl, strict=True)}
    return np.array(
        [ours.get(parse_newick(text).with_taxa(taxa).splits(rooted=rooted), -np.inf) for text in newicks]
    )


@pytest.mark.parametrize("name", ["hominoids5", "apes7", "primates9", "mam6"])
def test_every_listed_tree_reaches_iqtree(name):
    model, known, trees = table(name)
    ours = by_input(treesweep.evaluate(data(name), trees, model=model, replicates=0, branch_tests=False))
    near = known > known.max() - 200
    assert ours[near] == pytest.approx(known[near], abs=0.01)
    assert (ours >= known - 0.01).mean() >= 0.9


@pytest.mark.parametrize(
    ("name", "keep", "constrained"),
    [
        ("apes7", 5, False),
        ("primates9", 100, False),
        ("vertebrates17", 10, True),
        pytest.param("yeast8", 100, False, marks=pytest.mark.slow),
        pytest.param("turtle16", 10, True, marks=pytest.mark.slow),
        pytest.param("turtle16", 945, True, marks=pytest.mark.slow),
        pytest.param("vertebrates17", 1000, True, marks=pytest.mark.slow),
    ],
)
def test_a_screened_search_finds_iqtrees_best_trees(name, keep, constrained):
    model, known, trees = table(name)
    constraint = shared(f"data/{name}.constraint.nwk") if constrained else None
    result = treesweep.search(data(name), model=model, keep=keep, constraint=constraint, replicates=0)
    assert result.findings.method == "exhaustive"
    assert result.lnl == pytest.approx(np.sort(known)[::-1][:keep], abs=0.01)
    clear = known > result.lnl[-1] + 0.01
    assert scores_of(result, np.array(trees)[clear]) == pytest.approx(known[clear], abs=0.01)


def test_all_clock_trees_reach_baseml():
    _, known, trees = table("hominoids5.clock")
    result = treesweep.search(
        EXAMPLES / "hominoids5.fasta", model="HKY{10}+F", clock=True, keep="all", replicates=0
    )
    assert scores_of(result, trees) == pytest.approx(known, abs=0.01)
    free = treesweep.evaluate(EXAMPLES / "hominoids5.fasta", result.best, model="HKY{10}+F", replicates=0)
    test = result.findings.clock
    assert (test.statistic, test.df) == (pytest.approx(2 * (free.lnl[0] - result.lnl[0]), abs=1e-3), 3)


def test_bar_hen_and_kishinos_example():
    _, known, trees = table("apes5-fourfold")
    result = treesweep.evaluate(data("apes5-fourfold"), trees, model="HKY+F", refit_model=True, replicates=0)
    assert by_input(result) == pytest.approx(known, abs=0.01)
    assert (result.homogeneity.statistic, result.homogeneity.df) == pytest.approx((10.7101, 1.6064), abs=2e-3)
    assert (result.mcb.u, result.mcb.z, result.mcb.d) == pytest.approx(
        (0.0094993, 2.91373, 0.027678), rel=2e-4
    )
    assert sorted(np.array(result.ids, int)[result.in_mcb]) == list(range(1, 10))


@pytest.mark.parametrize(
    ("name", "clock", "star", "trees", "lengths"),
    [
        ("saitou3a", True, -2386.199, [-2377.234, -2386.199, -2386.199], [0.0606, 0.0606, 0.0865, 0.0259]),
        ("saitou3b", True, -371.307, [-369.411, -371.183, -371.307], [0.2947, 0.2947, 0.4309, 0.1362]),
        (
            "saitou4",
            False,
            -2083.286,
            [-2081.958, -2083.253, -2083.286],
            [0.1097, 0.3611, 0.1877, 0.3034, 0.0259],
        ),
        ("saitou5", False, -2977.746, [-2914.256, -2914.686, -2921.953], None),
    ],
)
def test_saitous_star_decompositions(name, clock, star, trees, lengths):
    result = treesweep.search(data(name), model="JC", method="star", clock=clock, replicates=0)
    levels = result.findings.levels
    assert [levels[0].lnl, levels[-1].lnl] == pytest.approx([star, trees[0]], abs=1e-3)
    assert result.lnl == pytest.approx(trees, abs=1e-3)
    assert levels[-1].candidates == 3
    if lengths:
        assert result.trees[0].lengths[:-1] == pytest.approx(lengths, abs=2e-4)
    else:
        assert (levels[1].lnl, levels[1].candidates) == (pytest.approx(-2927.857, abs=1e-3), 10)
        assert [set(level.joined) for level in levels[1:2]] == [{"Orangutan", "Gibbon"}]
    if name == "saitou4":  # half of chi-squared's tail beyond 2 x 1.328, times three candidates
        assert levels[1].p == pytest.approx(3 * 0.1032 / 2, abs=1e-3)


def test_the_star_decomposition_of_primates_ends_where_basemls_does():
    result = treesweep.search(EXAMPLES / "primates9.fasta", model="HKY{5}+F", method="star", replicates=0)
    assert result.lnl[0] == pytest.approx(-5237.635, abs=1e-3)


def test_the_first_mammal_tree_under_mtrev():
    (tree, *_) = load_trees(shared("data/as-published/mam15.tpl"))
    result = treesweep.evaluate(data("mam6"), tree, model="mtREV+F+G4", replicates=0, branch_tests=False)
    assert result.lnl[0] == pytest.approx(-21771.02, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "best"), [("vertebrates17", -21155.95), ("DS1", -6482.16), ("DS3", -27323.95)]
)
def test_stepwise_reaches_the_best_known_value(name, best):
    """benchmarks/speed.py does this for five seeds on five alignments."""
    assert treesweep.search(data(name), method="stepwise", replicates=0).lnl[0] >= best - 0.1


@pytest.mark.parametrize(
    ("model", "known"), [pytest.param("HKY+F+G4", -21479.09, marks=pytest.mark.slow), ("GTR+F+G4", -21137.24)]
)
def test_the_partitioned_search_reaches_iqtree(model, known):
    """IQ-TREE 2.0.7 reads DNA in this file as GTR, whatever -m says. For HKY, the file has to name it."""
    partitions = shared("data/vertebrates17.partitions")
    result = treesweep.search(data("vertebrates17"), model=model, partitions=partitions, keep=5, replicates=0)
    assert known - 0.01 <= result.lnl[0] < known + 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("name", "genes"), [("turtle16", 29), ("yeast8", 106)])
def test_many_genes_run_to_the_end(name, genes):
    yeasts = "(((Scer,Spar),Smik),Skud,Sbay,Scas,Sklu,Calb);"
    constraint = shared("data/turtle16.constraint.nwk") if name == "turtle16" else yeasts
    partitions = shared(f"data/{name}.partitions.nex")
    result = treesweep.search(
        data(name), partitions=partitions, constraint=constraint, keep=10, replicates=1000
    )
    assert result.model.count(";") == genes - 1
    assert result.lnl[0] > table(name)[1].max() + 100
