import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from phylo_core.trees import splits
from tests.findings import FIVE, random_tree
from treesweep.inputs.trees import load_trees

AB, DE = 0b11100, 0b11000
"""Unrooted splits, each as its side that lacks A."""


@given(st.integers(4, 7), st.integers(1, 3), st.integers(0, 999), st.booleans())
def test_the_consensus_has_just_the_shared_splits(taxa, count, seed, rooted):
    rng = np.random.default_rng(seed)
    trees = [random_tree("ABCDEFG"[:taxa], rng) for _ in range(count)]
    shared = frozenset.intersection(*(tree.splits(rooted=rooted) for tree in trees))
    assert splits.strict_consensus(trees, rooted=rooted).splits(rooted=rooted) == shared


def test_twins_support_only_what_they_share():
    trees = load_trees(["((A,B),C,(D,E));", "((A,B),D,(C,E));", "((A,C),B,(D,E));"], FIVE)
    wins = splits.split_wins(
        trees, np.array([0, 0, 1]), np.array([[70, 30]]), [AB, DE], 0b11111, rooted=False
    )
    assert wins.tolist() == [[70, 30]]


def test_a_clade_may_lie_across_a_root_that_means_nothing():
    (tree,) = load_trees("(((A,B),C),(D,E));", FIVE)
    assert splits.has_clade(tree, 0b11100, rooted=False)
    assert not splits.has_clade(tree, 0b11100, rooted=True)
    assert splits.has_clade(tree, 0b00111, rooted=True)
