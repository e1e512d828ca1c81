"""`treesweep.simulate`."""

import pytest

import treesweep
from tests.support import run_command
from treesweep.inputs.sources import load_alignment

TREE = "(('a b':0.1,c:0.2):0.1,d:0.3);"


def test_a_seed_gives_the_same_sequences_however_the_tree_is_spelled():
    first = treesweep.simulate(TREE, seed=4).codes
    assert (treesweep.simulate("(d:0.3,(c:0.2,'a b':0.1):0.1);", seed=4).codes == first).all()
    assert (treesweep.simulate(TREE, seed=5).codes != first).any()


def test_the_command_prints_what_the_function_writes(tmp_path):
    path = tmp_path / "out.fasta"
    alignment = treesweep.simulate(TREE, path, model="WAG+G{1}", sites=90, continuous_gamma=True)
    done = run_command("simulate", TREE, "-m", "WAG+G{1}", "--sites", 90, "--continuous-gamma")
    assert done.stdout == path.read_text()
    assert (load_alignment(path).codes == alignment.codes).all()
    with pytest.raises(treesweep.InputError, match="--force"):
        treesweep.simulate(TREE, path)


@pytest.mark.parametrize(
    ("tree", "options", "words"),
    [
        ("(a:1,b);", {}, "the branch to 'b' has no length"),
        ("((a:1,b:1):-1,c:1);", {}, "interior branch has the length -1"),
        ([TREE, TREE], {}, "2 trees"),
        (TREE, {"sites": 0}, "--sites"),
        (TREE, {"seed": -1}, "--seed"),
    ],
)
def test_bad_input(tree, options, words):
    with pytest.raises(treesweep.InputError, match=words):
        treesweep.simulate(tree, **options)
