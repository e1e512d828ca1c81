"""The pass over site repeats, against the naive reference and against the pass over blocks.

It serves values and slopes on more than four states, given some hundreds of patterns that repeat within
subtrees. Second derivatives always come from blocks.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import PROTEIN, Alphabet
from phylo_core.data.compound import codon_alphabet
from phylo_core.data.patterns import compress
from phylo_core.likelihood import kernel
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.scoring import LOOSE, Cutoff
from phylo_core.trees.batch import TreeBatch
from tests.reference import dataset, model_lnl, names, partition_lnl, random_tree

SIX_STATES = Alphabet.of("standard", "012345", {"x": "02"})
CASES = [
    (PROTEIN, "LG"),
    (PROTEIN, "WAG+F+I{0.3}+G4{0.5}"),
    (PROTEIN, "MIX{LG,WAG}+G2{0.7}"),
    (PROTEIN, "LG+C10+G2{0.7}"),  # too many classes to keep their messages
    (SIX_STATES, "Mk+G2{1}"),
    (codon_alphabet(1), "GY{0.4,3}+FQ"),
]
on_every_path = pytest.mark.parametrize("path", kernel.available_paths())


def repetitive(rng, taxa, sites, alphabet, changes=2.0):
    """Columns of one of two states, in which a few taxa have the other, missing data, or any code at all."""
    shape, usual = (taxa, sites), rng.integers(2, size=sites)
    odd = np.where(rng.random(shape) < 0.7, 1 - usual, alphabet.missing)
    odd = np.where(rng.random(shape) < 0.1, rng.integers(len(alphabet.masks), size=shape), odd)
    codes = np.where(rng.random(shape) < changes / taxa, odd, usual)
    return compress(Alignment(names(taxa), codes.astype(np.uint8), alphabet))


def part_of(patterns, some):
    return replace(patterns, codes=patterns.codes[:, some], weights=patterns.weights[some])


def assert_blocks_agree(likelihood, batch):
    by_blocks, by_repeats = (likelihood.derivatives(batch, second=second)[0] for second in (True, False))
    assert (by_repeats != by_blocks).any(), "to the last bit, so the repeats were not used"
    assert by_repeats == pytest.approx(by_blocks, rel=1e-8, abs=1e-6)
    single = likelihood.derivatives(batch, exact=False, second=False)[0]
    assert single == pytest.approx(by_blocks, rel=1e-3, abs=0.1)


@on_every_path
@pytest.mark.parametrize(("alphabet", "model"), CASES)
@pytest.mark.parametrize("shape", [{"rooted": True}, {"polytomies": True}])
def test_values_and_slopes(path, alphabet, model, shape):
    rng = np.random.default_rng(1)
    patterns, tree = repetitive(rng, 20, 500, alphabet), random_tree(rng, 20, **shape)
    # On a very short branch, the chance of three changes in one codon has few digits.
    tree, some = tree.with_lengths(tree.lengths + 0.05), slice(None, None, 7)
    likelihood, batch = Likelihood(dataset(patterns, model), path=path), TreeBatch.of([tree])
    expected = partition_lnl(tree, part_of(patterns, some), *likelihood.data.models)
    assert likelihood.pattern_lnl(batch)[0, some] == pytest.approx(expected, abs=1e-9)
    assert_blocks_agree(likelihood, batch)


def test_few_patterns_are_left_to_the_blocks():
    rng = np.random.default_rng(1)
    likelihood = Likelihood(dataset(repetitive(rng, 20, 100, PROTEIN), "LG+G4{0.5}"))
    batch = TreeBatch.of([random_tree(rng, 20)])
    assert (likelihood.derivatives(batch, second=False)[0] == likelihood.derivatives(batch)[0]).all()


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(12, 40), st.sampled_from([1e-4, 0.1, 3.0]))
def test_each_tree_and_partition_has_its_own_repeats(seed, taxa, scale):
    rng = np.random.default_rng(seed)
    parts = [repetitive(rng, taxa, sites, PROTEIN) for sites in (700, 30, 900)]
    likelihood = Likelihood(dataset(parts, "LG+G2{0.5};WAG;JTT+I{0.2}+B{2}"))
    batch = TreeBatch.of([random_tree(rng, taxa, polytomies=k == 1, scale=scale) for k in range(3)])
    slopes = likelihood.derivatives(batch, second=False)[0]
    assert slopes == pytest.approx(likelihood.derivatives(batch)[0], rel=1e-6, abs=1e-5)
    assert (slopes[2] == likelihood.derivatives(batch[2:], second=False)[0]).all()


@on_every_path
def test_a_large_tree_takes_its_patterns_in_chunks_and_does_not_underflow(path):
    rng = np.random.default_rng(2)
    patterns, tree = repetitive(rng, 600, 1000, PROTEIN, changes=150), random_tree(rng, 600, scale=0.05)
    likelihood, batch = Likelihood(dataset(patterns, "LG+G2{0.5}"), path=path), TreeBatch.of([tree])
    values, some = likelihood.pattern_lnl(batch)[0], slice(None, None, 111)
    few = part_of(patterns, some)
    assert values.max() < -200
    assert values[some] == pytest.approx(
        Likelihood(dataset(few, "LG+G2{0.5}")).pattern_lnl(batch)[0], rel=1e-11
    )
    assert_blocks_agree(likelihood, batch)


def test_a_fit_ends_where_the_blocks_find_no_slope():
    rng = np.random.default_rng(3)
    data, tree = dataset(repetitive(rng, 16, 900, PROTEIN), "LG+G4{0.6}"), random_tree(rng, 16)
    likelihood = Likelihood(data)
    fit = likelihood.fit(TreeBatch.of([tree]))
    slope, bend = (own[fit.batch.lengths > 1e-5] for own in likelihood.derivatives(fit.batch))
    assert (slope**2 / -bend).sum() < 1e-4
    (fitted,) = fit.batch.trees(data.taxa, rooted=False)
    assert fit.scores[0] == pytest.approx(model_lnl(fitted, data) @ data.weights, abs=1e-6)


def test_a_tree_that_underflows_leaves_nothing_behind_for_the_next():
    """The first pattern also fills the padding, and on short branches single precision cannot hold it."""
    rng = np.random.default_rng(0)
    patterns = part_of(repetitive(rng, 20, 900, codon_alphabet(1)), slice(516))
    patterns.codes[:, 0] = rng.permutation(61)[:20]
    likelihood = Likelihood(dataset(patterns, "GY{0.4,3}+FQ"))
    trees = TreeBatch.of([random_tree(rng, 20, scale=scale) for scale in (1e-7, 0.2, 0.2)])
    cutoff = Cutoff(-np.inf, trees[2:], 2.0)
    together, alone = (likelihood.fit_against(own, LOOSE, cutoff)[1].se for own in (trees[:2], trees[1:2]))
    assert np.isfinite(together).all()
    assert together[1] == alone[0]
