"""`treesweep.ancestors` against IQ-TREE and baseml, and its files."""

import re

import numpy as np
import pytest

import treesweep
from phylo_core.formats.newick import parse_newick
from phylo_core.trees.tree import as_split
from tests.histories import FELSENSTEIN
from tests.outside import numbered, phylip_text, run_program
from tests.support import EXAMPLES, run_command
from treesweep.inputs.sources import load_alignment

DATA = [EXAMPLES / "hominoids5.fasta", EXAMPLES / "primates9.fasta"]


def node_keys(tree):
    """Name each interior node by the splits of its branches, which no rooting changes."""
    splits, children = [as_split(clade, len(tree.taxa)) for clade in tree.clades()], tree.children()
    interior = range(len(tree.taxa), len(tree.parents))
    return [frozenset(splits[other] for other in [node, *children[node]]) - {0} for node in interior]


def prepare(folder, path, model):
    result = treesweep.ancestors(path, treesweep.distances(path).nj, model=model)
    (folder / "data").write_text(phylip_text(load_alignment(path)))
    (folder / "tree").write_text(numbered(result.tree, lengths=True) + "\n")
    return result, tuple(f"t{tip}" for tip in range(len(result.tree.taxa)))


@pytest.mark.parametrize("path", DATA, ids=lambda path: path.stem)
def test_marginal_probabilities_agree_with_iqtree(tmp_path, path):
    model = "HKY{8}+F{0.3,0.3,0.1,0.3}+G4{0.4}"
    result, names = prepare(tmp_path, path, model)
    run_program(tmp_path, "iqtree2", "-s", "data", "-te", "tree", "-m", model, "-blfix", "-asr", "-nt", "1")
    theirs = parse_newick((tmp_path / "data.treefile").read_text()).with_taxa(names)
    label = dict(zip(node_keys(theirs), theirs.labels[len(names) :], strict=True))
    rows = [line.split() for line in (tmp_path / "data.state").read_text().splitlines()]
    for key, ours in zip(node_keys(result.tree), result.probabilities, strict=True):
        assert abs(ours - np.array([row[3:] for row in rows if row[0] == label[key]], float)).max() < 2e-5


@pytest.mark.parametrize("path", DATA, ids=lambda path: path.stem)
def test_joint_assignments_agree_with_baseml(tmp_path, path):
    result, names = prepare(tmp_path, path, "HKY{8}+F")
    (tmp_path / "tree").write_text(f"{len(names)} 1\n" + (tmp_path / "tree").read_text())
    settings = "seqfile=data treefile=tree outfile=out model=4 fix_kappa=1 kappa=8 fix_alpha=1 alpha=0"
    settings += " ncatG=1 RateAncestor=1 fix_blength=2 cleandata=1 verbose=1"
    (tmp_path / "baseml.ctl").write_text(settings.replace(" ", "\n").replace("=", " = ") + "\n")
    run_program(tmp_path, "baseml")
    text = (tmp_path / "rst").read_text()
    theirs = parse_newick(re.sub(r"\d+_t", "t", re.search(r"TreeView\s+(.*;)", text)[1])).with_taxa(names)
    numbers = dict(zip(node_keys(theirs), map(int, theirs.labels[len(names) :]), strict=True))
    order = [numbers[key] - len(names) - 1 for key in node_keys(result.tree)]
    joint = text[text.index("Joint reconstruction") :]
    rows = re.findall(r"^ *\d+ +\d+ +([ACGT]+): +([ACGT]+) +\(([\d.]+)\)", joint, re.MULTILINE)
    by_column = {
        column: (["ACGT".index(states[node]) for node in order], float(p)) for column, states, p in rows
    }
    sequences = (tmp_path / "data").read_text().split()[3::2]
    states, chances = zip(
        *(by_column["".join(column)] for column in zip(*sequences, strict=True)), strict=True
    )
    assert result.joint.T.tolist() == list(states)
    assert result.joint_probability == pytest.approx(chances, abs=6e-4)


def test_felsensteins_node_5_has_the_four_terms_of_his_equation_3():
    tree = "((s1:.96,s3:.96):.14,s2:1.10,s4:1.10);"
    result = treesweep.ancestors(FELSENSTEIN, tree, model="IRR", fixed_lengths=True)
    terms = np.array([0.96**6 / 36, 0.96**4 * 0.14 / 4, 0.96**2 * 0.14**2 / 2, 0.14**3 / 6])
    assert result.states == ("0", "1", "2", "3")
    assert result.probabilities[0, 2] == pytest.approx(terms / terms.sum())
    assert result.joint.tolist() == [[0, 0, 1], [0, 0, 0]]


def test_an_unknown_root_state_may_lie_below_the_data(tmp_path):
    result = treesweep.ancestors(FELSENSTEIN, "((s1,s3),(s2,s4));", tmp_path, model="IRRSUM")
    assert result.states[-5:] == ("-1", "0", "1", "2", "3")
    assert result.probabilities.sum(axis=2) == pytest.approx(1)


def test_the_command_writes_each_node_and_site(tmp_path):
    tree = "((Human,Chimpanzee),(Gorilla,(Orangutan,Gibbon)));"
    done = run_command("ancestors", DATA[0], tree, "-m", "HKY", "--clock", "-o", tmp_path)
    result = treesweep.ancestors(DATA[0], tree, model="HKY", clock=True)
    assert done.stdout == f"{result}\n"
    assert load_alignment(tmp_path / "joint.fasta").codes.tolist() == result.joint.tolist()
    assert parse_newick((tmp_path / "ancestors.nwk").read_text()).labels[-1] == result.nodes[-1] == "Node4"
    assert len((tmp_path / "states.tsv").read_text().splitlines()) == 1 + 4 * 895


def test_fixed_lengths_must_be_there():
    with pytest.raises(treesweep.InputError, match="has no length"):
        treesweep.ancestors(FELSENSTEIN, "(s1,s2,(s3,s4));", fixed_lengths=True)
