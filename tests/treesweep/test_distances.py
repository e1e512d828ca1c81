"""`treesweep.distances` against PHYLIP and Lewis, and its files."""

import re

import numpy as np
import pytest

import treesweep
from phylo_core.formats.newick import parse_newick
from tests.outside import phylip_text, run_phylip
from tests.support import EXAMPLES, run_command, shared
from treesweep.inputs.sources import load_alignment

DATA = [EXAMPLES / "hominoids5.fasta", EXAMPLES / "primates9.fasta"]
SATURATED = {"=a": "AAAACCCCGGGG", "b": "CCCCGGGGTTTT", "c": "AAAACCCCTTTT"}


@pytest.mark.parametrize("path", DATA, ids=lambda path: path.stem)
@pytest.mark.parametrize(
    ("options", "keys"),
    [
        ({"distance": "JC"}, "D D Y"),
        ({"distance": "JC", "gamma": 0.25}, "D D G Y 2"),
        ({"distance": "K80", "ratio": 2}, "D Y"),
        ({"distance": "K80", "ratio": 9, "gamma": 1}, "D T 9 G Y 1"),
        ({"distance": "F84", "ratio": 5}, "T 5 Y"),
        ({"distance": "F84", "ratio": 2, "gamma": 4}, "G Y 0.5"),
    ],
)
def test_distances_agree_with_dnadist(tmp_path, path, options, keys):
    text = run_phylip(tmp_path, "dnadist", phylip_text(load_alignment(path)), keys.split())
    theirs = np.array(re.findall(r"\d+\.\d+", text), float)
    assert treesweep.distances(path, **options).distances.ravel() == pytest.approx(theirs, abs=2e-5)


@pytest.mark.parametrize("path", DATA, ids=lambda path: path.stem)
@pytest.mark.parametrize("method", ["nj", "upgma"])
def test_trees_agree_with_neighbor(tmp_path, path, method):
    result = treesweep.distances(path, distance="F84")
    names = tuple(f"t{tip}" for tip in range(len(result.taxa)))
    rows = (
        f"{name:<10}" + " ".join(f"{d:.8f}" for d in row)
        for name, row in zip(names, result.distances, strict=True)
    )
    run_phylip(tmp_path, "neighbor", "\n".join([str(len(names)), *rows, ""]), "NY"[method == "nj" :])
    theirs = parse_newick((tmp_path / "outtree").read_text()).with_taxa(names)
    theirs, ours = theirs.unrooted() if method == "nj" else theirs, getattr(result, method)
    assert ours.parents.tolist() == theirs.parents.tolist()
    assert ours.lengths == pytest.approx(theirs.lengths, abs=1e-5)


@pytest.mark.parametrize(("model", "expected"), [("JC", 0.0951), ("F81", 0.0954), ("HKY", 0.0991)])
def test_lewis_distances(model, expected):
    result = treesweep.distances(shared("data/lewis2.fasta"), model=model)
    assert result.distances[0, 1] == pytest.approx(expected, abs=5e-5)
    if model == "HKY":
        assert round(float(result.measure.split("{")[1].split("}")[0]), 1) == 34.3


def test_a_wrong_trees_branch_is_not_supported():
    best, wrong = (
        {branch.taxa: branch for branch in treesweep.distances(DATA[0], tree=tree).branches}
        for tree in (None, "((Human,Gibbon),Orangutan,(Gorilla,Chimpanzee));")
    )
    assert best["Gibbon", "Orangutan"].p < 0.001
    assert wrong["Gibbon", "Human"].length < 0
    assert wrong["Gibbon", "Human"].p == 1


def test_partitions_with_one_model_and_speed_are_one_alignment():
    parted = treesweep.distances(DATA[0], model="K80{9}+B{1}", partitions={"x": "1-400", "y": "401-895"})
    whole = treesweep.distances(DATA[0], distance="K80", ratio=4.5)
    assert parted.distances == pytest.approx(whole.distances, rel=1e-6)
    assert parted.se == pytest.approx(whole.se, rel=1e-4)


def test_a_saturated_pair_is_named_and_leaves_no_old_tree_behind(tmp_path):
    assert treesweep.distances(SATURATED, tmp_path, distance="p").nj
    with pytest.raises(treesweep.InputError, match="--force"):
        treesweep.distances(SATURATED, tmp_path)
    result = treesweep.distances(SATURATED, tmp_path, force=True)
    assert result.saturated == [("=a", "b")]
    assert "=a / b" in str(result)
    assert "'=a\tb\tNA\tNA\tsaturated\n" in (tmp_path / "distances.tsv").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["distances.json", "distances.tsv"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"distance": "K81"}, "did you mean 'K80'"),
        ({"distance": "p", "gamma": 1}, "takes no gamma"),
        ({"ratio": 2}, "takes no ratio"),
        ({"gamma": float("nan")}, "give a number"),
        ({"distance": "JC", "model": "HKY"}, "takes no model"),
        ({"distance": "K80", "datatype": "protein"}, "is for DNA"),
        ({"distance": "F84", "ratio": 0.01}, "rule out"),
        ({"tree": "(Human,Gibbon,Orangutan,Gorilla,Chimpanzee);"}, "without polytomies"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(treesweep.InputError, match=words):
        treesweep.distances(DATA[0], **options)


def test_the_command(tmp_path):
    done = run_command("distances", DATA[0], "-d", "K80", "--gamma", 0.5, "-o", tmp_path)
    assert done.stdout == f"{treesweep.distances(DATA[0], distance='K80', gamma=0.5)}\n"
    assert len((tmp_path / "branches.tsv").read_text().splitlines()) == 3
