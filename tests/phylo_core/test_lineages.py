"""Fixed clades as tips, and the leads of rivals, against whole trees and plain sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import DNA, PROTEIN
from phylo_core.data.patterns import compress
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.scoring import AS_THEY_ARE, TIGHT, Cutoff, Tolerance
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.lineages import Lineages
from search.space.topologies import Space
from tests.phylo_core.test_likelihood import CASES, build, on_every_path
from tests.reference import dataset, model_lnl, names, random_patterns, random_tree


def some_lineages(tree, largest):
    small = [clade for clade in tree.clades() if clade.bit_count() <= largest]
    return Lineages.of(
        tree, [own for own in small if not any(own | other == other != own for other in small)]
    )


def random_trees(count, tips, rng):
    space = Space(tuple(range(tips)), rooted=False)
    batch = space.unrank(rng.integers(space.size, size=count))
    return batch.with_lengths(rng.uniform(0.02, 0.3, batch.parents.shape))


@on_every_path
@pytest.mark.parametrize(("alphabet", "model"), [CASES[1], CASES[2], CASES[4], CASES[5]])
def test_a_tree_on_lineages_has_the_likelihood_of_the_whole_tree(path, alphabet, model):
    whole, tree = build(1, alphabet, model, path, taxa=30)
    lineages = some_lineages(tree, 8)
    frozen = Likelihood(whole.data, lineages=lineages, path=path)
    batch = random_trees(2, len(lineages), np.random.default_rng(1))
    expected = [model_lnl(own, whole.data) for own in lineages.expand(batch).trees(tree.taxa, rooted=False)]
    assert frozen.pattern_lnl(batch) == pytest.approx(np.array(expected), abs=1e-9)
    rough = frozen.fit(batch, Tolerance(1e-3, 100))
    assert rough.scores == pytest.approx(whole.lnl(lineages.expand(rough.batch)), abs=0.02)


@given(st.integers(0, 2**32), st.integers(1, 5))
def test_contracting_and_expanding_gives_the_tree_back(seed, largest):
    tree = random_tree(np.random.default_rng(seed), 16)
    lineages = some_lineages(tree, largest)
    (again,) = lineages.expand(TreeBatch.of([lineages.contract(tree)])).trees(tree.taxa, rooted=False)
    assert again.parents.tolist() == tree.parents.tolist()
    assert again.lengths == pytest.approx(tree.lengths)


@on_every_path
def test_whole_blocks_of_missing_data_are_skipped_without_changing_the_likelihood(path):
    rng = np.random.default_rng(2)
    codes, tree = rng.integers(20, size=(12, 400)).astype(np.uint8), random_tree(rng, 12)
    for gene in range(4):
        codes[rng.random(12) < 0.6, gene * 100 : gene * 100 + 100] = PROTEIN.missing
    data = dataset(compress(Alignment(names(12), codes, PROTEIN)), "LG+G2{1}")
    lineages, expected = some_lineages(tree, 3), model_lnl(tree, data)
    assert Likelihood(data, path=path).pattern_lnl(TreeBatch.of([tree]))[0] == pytest.approx(expected)
    frozen = Likelihood(data, lineages=lineages, path=path)
    assert frozen.pattern_lnl(TreeBatch.of([lineages.contract(tree)]))[0] == pytest.approx(expected)


@on_every_path
def test_a_lead_is_that_of_the_strongest_rival(path):
    rng = np.random.default_rng(3)
    data = dataset(random_patterns(rng, 7, 900, DNA), "HKY{3}+F+G4{1}")
    likelihood, z = Likelihood(data, path=path), 0.5
    rivals = likelihood.fit(random_trees(6, 7, rng)).batch
    fitted, leads = likelihood.fit_against(
        random_trees(10, 7, rng), TIGHT, Cutoff(-np.inf, rivals, z, np.inf)
    )
    differences = likelihood.pattern_lnl(rivals) - likelihood.pattern_lnl(fitted.batch)[:, None]
    deltas = differences @ data.weights
    errors = np.sqrt(differences**2 @ data.weights - deltas**2 / data.sites)
    assert leads.excess(z) == pytest.approx((deltas - z * errors).max(axis=1), abs=0.02)
    assert len(set((deltas - z * errors).argmax(axis=1))) > 1


@on_every_path
def test_a_tree_that_is_only_scored_keeps_its_lengths_and_trails_by_all_that_it_lacks(path):
    rng = np.random.default_rng(3)
    data = dataset(random_patterns(rng, 7, 900, DNA), "HKY{3}+F+G4{1}")
    likelihood, trees = Likelihood(data, path=path), random_trees(4, 7, rng)
    rival = likelihood.fit(trees[:1])
    trees.lengths[1, :3] = 30  # beyond the bound of a fit
    scored, leads = likelihood.fit_against(trees, AS_THEY_ARE, Cutoff(-np.inf, rival.batch, 2, np.inf))
    assert (scored.batch.lengths == trees.lengths).all()
    assert scored.scores == pytest.approx(likelihood.lnl(trees), abs=0.02)
    assert leads.delta == pytest.approx(rival.scores - likelihood.lnl(trees), abs=0.02)
