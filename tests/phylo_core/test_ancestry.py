"""Ancestral states against every history."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phylo_core.data.patterns import compress
from phylo_core.formats.newick import parse_newick
from phylo_core.likelihood.ancestry import reconstruct
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import Tree
from tests.histories import history_chances, patterns_of, random_sequences
from tests.phylo_core.strategies import trees
from tests.reference import dataset
from treesweep.inputs.sources import load_alignment

MODELS = ["JC", "HKY{5}+F{.1,.2,.3,.4}+I{.3}+G3{.4}", "RN8{2,5,3,8,.5,1.5,2}+R2{.7,.1,.3,3.1}"]


def check_against_every_history(data, tree):
    for patterns, model in zip(data.patterns, data.models, strict=True):
        found = reconstruct(patterns, model, tree)
        for pattern, column in enumerate(patterns.codes.T):
            chances = history_chances(tree, model, patterns.alphabet.indicators()[column])
            assert found.pattern_lnl[pattern] == pytest.approx(np.log(chances.sum()))
            chances /= chances.sum()
            for node in range(chances.ndim):
                marginal = np.moveaxis(chances, node, 0).reshape(len(chances), -1).sum(axis=1)
                assert found.marginal[node, pattern] == pytest.approx(marginal, abs=1e-10)
            assert chances[tuple(found.joint[:, pattern])] == pytest.approx(chances.max())
            assert found.joint_probability[pattern] == pytest.approx(chances.max())
        assert found.proven.all()


@settings(max_examples=20)
@given(
    trees().filter(lambda tree: tree.root - len(tree.taxa) < 3), st.sampled_from(MODELS), st.integers(0, 99)
)
def test_marginal_and_joint_states(tree, text, seed):
    patterns = patterns_of(random_sequences(tree.taxa, "AAACCGTY-", 4, seed), "dna")
    check_against_every_history(dataset(patterns, text), tree.with_lengths(tree.lengths / 4 + 0.01))


def test_each_partition_has_its_own_model_and_rate():
    alignment = load_alignment(random_sequences("abcd", "ACGT", 8, 1))
    data = dataset(
        [compress(alignment, np.arange(first, 8, 2)) for first in (0, 1)], "JC+B{0.3};K80{9}+G2{1}+B{1.7}"
    )
    check_against_every_history(data, parse_newick("(a:.1,b:.3,(c:.2,d:.6):.1);"))


def test_a_deep_tree_does_not_underflow():
    taxa = tuple(f"t{tip:03}" for tip in range(700))
    tree = Tree.from_clades(taxa, [(1 << size) - 1 for size in range(2, 700)])
    tree, patterns = tree.with_lengths(np.full(1399, 0.3)), patterns_of(random_sequences(taxa, "ACGT", 2, 1))
    data = dataset(patterns, "K80{3}+G2{2}")
    found = reconstruct(patterns, data.models[0], tree)
    assert found.pattern_lnl.max() < np.log(1e-308)
    assert found.pattern_lnl == pytest.approx(Likelihood(data).pattern_lnl(TreeBatch.of([tree]))[0])
    assert found.marginal.sum(axis=2) == pytest.approx(1)
