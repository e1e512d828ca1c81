"""`treesweep.parsimony` against PHYLIP and Lewis, and through each search."""

import re

import numpy as np
import pytest

import treesweep
from phylo_core.formats.newick import parse_newick
from search.space.topologies import Space
from tests.histories import random_sequences
from tests.outside import phylip_text, run_phylip
from tests.support import EXAMPLES, run_command
from treesweep.inputs.sources import load_alignment

HOMINOIDS, PRIMATES = EXAMPLES / "hominoids5.fasta", EXAMPLES / "primates9.fasta"
SEVEN = treesweep.simulate(
    "(((a:.1,b:.2):.1,(c:.1,d:.1):.1):.1,e:.2,(f:.1,g:.2):.1);", model="K80{6}", sites=200
)


def some_trees(alignment, rooted):
    space = Space(tuple(range(len(alignment.taxa))), rooted)
    ranks = np.random.default_rng(1).choice(space.size, 15, replace=False)
    return space.unrank(ranks).trees(tuple(sorted(alignment.taxa)), rooted=rooted)


def in_input_order(result):
    return result.steps[np.argsort([int(id) for id in result.ids])].tolist()


def totals(outfile):
    return [float(steps) for steps in re.findall(r"requires a total of +([\d.]+)", outfile)]


@pytest.mark.parametrize("path", [HOMINOIDS, PRIMATES], ids=lambda path: path.stem)
@pytest.mark.parametrize("transversions_only", [False, True])
def test_scores_agree_with_dnapars(tmp_path, path, transversions_only):
    alignment = load_alignment(path)
    trees = some_trees(alignment, False)
    text, costs = phylip_text(alignment), None
    if transversions_only:
        text = text.translate(str.maketrans("AGCT", "RRYY"))
        costs = (np.arange(4)[:, None] + np.arange(4)) % 2
    theirs = totals(run_phylip(tmp_path, "dnapars", text, ["U", "Y", 13], trees))
    assert in_input_order(treesweep.parsimony(alignment, trees=trees, costs=costs)) == theirs


@pytest.mark.parametrize(
    "path", [HOMINOIDS, pytest.param(PRIMATES, marks=pytest.mark.slow)], ids=lambda path: path.stem
)
def test_the_best_tree_is_that_of_dnapenny(tmp_path, path):
    outfile = run_phylip(tmp_path, "dnapenny", phylip_text(load_alignment(path)), "Y")
    result = treesweep.parsimony(path, method="exhaustive", workers=1)
    names = tuple(f"t{tip}" for tip in range(len(result.trees[0].taxa)))
    theirs = {
        parse_newick(text + ";").with_taxa(names).splits()
        for text in (tmp_path / "outtree").read_text().split(";")[:-1]
    }
    assert result.steps[0] == totals(outfile)[0]
    assert {tree.splits() for tree in result.trees[: result.ties]} == theirs


def test_camin_sokal_agrees_with_mix(tmp_path):
    alignment = load_alignment(random_sequences("abcdefg", "001", 40, 1))
    trees = some_trees(alignment, True)
    theirs = totals(run_phylip(tmp_path, "mix", phylip_text(alignment), ["P", "U", "Y", 13], trees))
    assert in_input_order(treesweep.parsimony(alignment, trees=trees, criterion="camin-sokal")) == theirs


def test_lewis_example_of_goldmans_model():
    result = treesweep.parsimony({"A": "1101", "B": "1000", "C": "0110", "D": "0010"})
    assert [tree.splits() for tree in result.trees] == [{0b1100}, {0b1010}, {0b0110}]
    assert result.steps.tolist() == [5, 6, 7]
    assert result.goldman_lnl == pytest.approx([-14.019, -14.990, -15.722], abs=5e-4)


@pytest.mark.parametrize(
    "options", [{}, {"costs": 2.5}, pytest.param({"criterion": "dynamic"}, marks=pytest.mark.slow)]
)
def test_every_search_finds_the_best_tree(options):
    every = treesweep.parsimony(SEVEN, method="exhaustive", keep=20, **options)
    assert every.topologies == 945
    for method in ("star", "stepwise"):
        found = treesweep.parsimony(SEVEN, method=method, keep=3, **options)
        assert (found.ids[0], found.steps[0]) == (every.ids[0], every.steps[0])


def test_the_kept_trees_are_the_best_of_all():
    taxa = tuple(SEVEN.taxa)
    trees = Space.of(taxa, rooted=False).unrank(np.arange(945)).trees(taxa, rooted=False)
    every = treesweep.parsimony(SEVEN, trees=trees, keep=30)
    kept = treesweep.parsimony(SEVEN, keep=30)
    assert kept.steps.tolist() == every.steps[:30].tolist()
    assert [200 * np.nansum(tree.lengths) for tree in kept.trees] == pytest.approx(kept.steps)


@pytest.mark.parametrize("method", ["exhaustive", "star", "stepwise"])
def test_a_constraint_is_kept(method):
    result = treesweep.parsimony(SEVEN, method=method, constraint="((b,g),a,c,d,e,f);", keep=5)
    assert all(0b1000010 in tree.splits() for tree in result.trees)


def test_files_do_not_depend_on_the_workers_and_are_read_back(tmp_path):
    results = [
        treesweep.parsimony(HOMINOIDS, tmp_path / name, criterion="dynamic", workers=workers)
        for name, workers in (("one", 1), ("three", 3), ("one", 2))
    ]
    assert len(set(map(str, results))) == 1
    for name in ("best.nwk", "trees.tsv", "parsimony.json"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "three" / name).read_bytes()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"criterion": "fich"}, "did you mean 'fitch'"),
        ({"criterion": "sankoff"}, "needs costs"),
        ({"criterion": "dynamic", "costs": 2}, "takes no costs"),
        ({"criterion": "camin-sokal"}, "ordered discrete"),
        ({"costs": -1}, "above 0"),
        ({"costs": [[0, 1], [1, 0]]}, "4 x 4"),
        ({"keep": 0}, "--keep"),
        ({"method": "best"}, "unknown method"),
        ({"trees": "(a,b,c,d,e,f,g);", "method": "star"}, "place of a search"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(treesweep.InputError, match=words):
        treesweep.parsimony(SEVEN, **options)


def test_the_command_reads_a_matrix_of_costs(tmp_path):
    (tmp_path / "costs").write_text("A C G T\nA 0 2 1 2\nC 2 0 2 1\nG 1 2 0 2\nT 2 1 2 0\n")
    done = run_command("parsimony", HOMINOIDS, "--costs", tmp_path / "costs", "-q")
    assert done.stdout == f"{treesweep.parsimony(HOMINOIDS, costs='2')}\n"
