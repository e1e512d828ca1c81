"""Ancestral states against every history."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phylo_core.alignment import Partition
from phylo_core.ancestry import reconstruct
from phylo_core.formats.newick import parse_newick
from phylo_core.likelihood import Likelihood
from phylo_core.models import parse_models
from phylo_core.patterns import compress
from phylo_core.scoring import Forest
from phylo_core.tree import Tree
from tests.histories import history_chances, patterns_of, random_sequences
from tests.phylo_core.strategies import trees
from treesweep.inputs import load_alignment

MODELS = ["JC", "HKY{5}+F{.1,.2,.3,.4}+I{.3}+G3{.4}", "RN8{2,5,3,8,.5,1.5,2}+R2{.7,.1,.3,3.1}"]


def check_against_every_history(patterns, models, tree):
    found, allows = reconstruct(patterns, models, tree), patterns.alphabet.indicators()
    for model, own in zip(models, patterns.slices, strict=True):
        for pattern in range(own.start, own.stop):
            chances = history_chances(tree, model, allows[patterns.codes[:, pattern]])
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
    check_against_every_history(
        patterns, parse_models(text, patterns), tree.with_lengths(tree.lengths / 4 + 0.01)
    )


def test_each_partition_has_its_own_model_and_speed():
    alignment = load_alignment(random_sequences("abcd", "ACGT", 8, 1))
    patterns = compress(
        alignment, [Partition("odd", np.arange(0, 8, 2)), Partition("even", np.arange(1, 8, 2))]
    )
    models = parse_models("JC+B{0.3};K80{9}+G2{1}+B{1.7}", patterns)
    check_against_every_history(patterns, models, parse_newick("(a:.1,b:.3,(c:.2,d:.6):.1);"))


def test_a_deep_tree_does_not_underflow():
    taxa = tuple(f"t{tip:03}" for tip in range(700))
    tree = Tree.from_clades(taxa, [(1 << size) - 1 for size in range(2, 700)])
    tree, patterns = tree.with_lengths(np.full(1399, 0.3)), patterns_of(random_sequences(taxa, "ACGT", 2, 1))
    models = parse_models("K80{3}+G2{2}", patterns)
    found = reconstruct(patterns, models, tree)
    assert found.pattern_lnl.max() < np.log(1e-308)
    assert found.pattern_lnl == pytest.approx(Likelihood(patterns, models).pattern_lnl(Forest.of([tree]))[0])
    assert found.marginal.sum(axis=2) == pytest.approx(1)
