"""Felsenstein's (1973) counterexample, from a file to the answer, and the searches on discrete characters."""

import numpy as np
import pytest

import treesweep
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.scoring import Tolerance
from phylo_core.trees.batch import TreeBatch
from tests.histories import FELSENSTEIN, patterns_of
from tests.reference import dataset
from tests.support import EXAMPLES
from treesweep.inputs.sources import load_alignment

S1_S3, S1_S2, S3_S4 = 0b0101, 0b0011, 0b1100


def converged_heights(tree):
    """A search stops within 1e-6 of the maximum, which on three characters leaves a fourth decimal open."""
    patterns = patterns_of(FELSENSTEIN)
    likelihood = Likelihood(dataset(patterns, "IRR"), clock=True)
    return likelihood.fit(TreeBatch.of([tree]), Tolerance(1e-12, 2000, exact=True)).batch.lengths[0, :4]


def test_the_example_file_holds_his_characters():
    assert (load_alignment(EXAMPLES / "felsenstein.nex").codes == load_alignment(FELSENSTEIN).codes).all()


def test_likelihood_finds_his_tree_a():
    result = treesweep.search(FELSENSTEIN, model="IRR", method="exhaustive", replicates=0)
    best, likelihoods = result.trees[0], np.exp(result.lnl)
    assert result.topologies == 15
    assert likelihoods[0] == pytest.approx(1.34370e-8, abs=1e-13)
    assert [best.clades()[node] for node in best.interior_branches if best.lengths[node] > 1e-4] == [S1_S3]
    assert converged_heights(best) == pytest.approx([0.9964, 1.1375, 0.9964, 1.1375], abs=5e-5)
    for tree, likelihood in zip(result.trees, likelihoods, strict=True):
        if {S1_S2, S3_S4} & tree.splits(rooted=True):
            assert likelihood == pytest.approx(1.24942e-8, abs=1e-13)
            assert converged_heights(tree) == pytest.approx(1.1667, abs=5e-5)


def test_parsimony_finds_his_tree_c():
    result = treesweep.parsimony(FELSENSTEIN, criterion="camin-sokal", method="exhaustive")
    assert result.trees[0].splits(rooted=True) == {S1_S2, S3_S4}
    assert (result.steps[0], result.ties) == (10, 1)
    assert treesweep.parsimony(FELSENSTEIN, criterion="camin-sokal", trees="((s1,s3),s2,s4);").steps == 11


@pytest.mark.parametrize(
    "model",
    [
        "Mk",
        "Mk+ASC",
        "IRR",
        *(pytest.param(m, marks=pytest.mark.slow) for m in ("IRR+ASC", "IRRSUM", "IRRSUM+ASC")),
    ],
)
def test_every_search_recovers_a_simulated_tree(model):
    tree = "(((a:.1,b:.1):.15,c:.25):.15,(d:.2,e:.2):.2);"
    data = treesweep.simulate(tree, model=model, sites=400)
    results = [
        treesweep.search(data, model=model, method=method, replicates=200, keep=5, workers=1)
        for method in ("exhaustive", "star", "stepwise")
    ]
    for result in results:
        assert result.trees[0].splits() == {0b11100, 0b11000}
        assert result.lnl[0] == pytest.approx(results[0].lnl[0], abs=1e-3)
        assert result.p_sh[0] > 0.5
