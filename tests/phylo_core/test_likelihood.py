"""The kernel against a naive reference, on every CPU path that this machine has."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import DNA, PROTEIN, Alphabet
from phylo_core.data.patterns import compress
from phylo_core.errors import InputError
from phylo_core.formats.newick import write_newick
from phylo_core.likelihood import kernel
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.scoring import LOOSE, TIGHT, VERY_TIGHT, Tolerance
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import DETACHED
from search.space.moves import prune
from tests.reference import dataset, model_lnl, names, pattern_lnl, random_patterns, random_tree
from treesweep import simulate

THREE_STATES = Alphabet.of("standard", "012", {"x": "02"})
GTR = "GTR{1.5,6,0.7,1.2,9}+F{0.35,0.15,0.2,0.3}"
CASES = [
    (DNA, "JC"),
    (DNA, f"{GTR}+G4{{0.4}}"),
    (DNA, "HKY{4}+F+I{0.3}+R3{0.5,0.2,0.3,1,0.2,3}"),
    (DNA, "RN8{5,2,7,3,0.5,1.5,0.8}+G3{1}"),
    (PROTEIN, "LG+G4{0.7}"),
    (THREE_STATES, "Mk+G2{1}"),
    (DNA, "RN8{0.5,1,0.5,0.5,0.5,0.5,1}"),  # not diagonalisable
]
on_every_path = pytest.mark.parametrize("path", kernel.available_paths())
seeds = st.integers(0, 2**32)


def build(seed, alphabet, model, path="", *, taxa=7, clock=False, **shape):
    rng = np.random.default_rng(seed)
    patterns = random_patterns(rng, taxa, 75, alphabet)
    tree = random_tree(rng, taxa, clock=clock, **shape)
    return Likelihood(dataset(patterns, model), path=path, clock=clock), tree


@on_every_path
@pytest.mark.parametrize(("alphabet", "model"), CASES)
@pytest.mark.parametrize("shape", [{}, {"rooted": True}, {"polytomies": True, "taxa": 21}])
def test_values_match_the_naive_reference(path, alphabet, model, shape):
    likelihood, tree = build(1, alphabet, model, path, **shape)
    expected = model_lnl(tree, likelihood.data)
    assert likelihood.pattern_lnl(TreeBatch.of([tree]))[0] == pytest.approx(expected, abs=1e-9)


@on_every_path
def test_plain_bases_take_the_narrow_tables(path):
    rng = np.random.default_rng(2)
    patterns, tree = random_patterns(rng, 6, 90, ambiguous=0), random_tree(rng, 6)
    data = dataset(patterns, GTR)
    values = Likelihood(data, path=path).pattern_lnl(TreeBatch.of([tree]))[0]
    assert values == pytest.approx(model_lnl(tree, data), abs=1e-10)


@on_every_path
def test_each_partition_has_its_own_model_and_rate(path):
    rng = np.random.default_rng(3)
    parts, tree = [random_patterns(rng, 6, 20), random_patterns(rng, 6, 40)], random_tree(rng, 6)
    data = dataset(parts, f"JC+B{{2.5}};{GTR}+G4{{0.5}}+B{{0.25}}")
    values = Likelihood(data, path=path).pattern_lnl(TreeBatch.of([tree]))[0]
    jc = pattern_lnl(tree, parts[0].codes, DNA, (1 - 4 * np.eye(4)) / 3, [0.25] * 4, [2.5])
    assert values[data.slices[0]] == pytest.approx(jc, abs=1e-10)
    assert values == pytest.approx(model_lnl(tree, data), abs=1e-10)


@on_every_path
@pytest.mark.parametrize(("alphabet", "model"), CASES)
@pytest.mark.parametrize("taxa", [6, 24])
def test_derivatives_match_finite_differences(path, alphabet, model, taxa):
    likelihood, tree = build(4, alphabet, model, path, taxa=taxa, polytomies=True)
    batch, step, branches = TreeBatch.of([tree]), 2e-5, len(tree.parents) - 1
    many, nudges = batch[[0] * branches], step * np.eye(branches, batch.parents.shape[1])
    up, down = (likelihood.lnl(many.with_lengths(many.lengths + sign * nudges)) for sign in (1, -1))
    slope, bend = (up - down) / (2 * step), (up + down - 2 * likelihood.lnl(batch)) / step**2
    for exact, error in ((True, 1e-3), (False, 2e-2)):
        first, second = likelihood.derivatives(batch, exact=exact)
        assert first[0, :branches] == pytest.approx(slope, rel=error / 10, abs=error)
        assert second[0, :branches] == pytest.approx(bend, rel=error, abs=0.1)


@on_every_path
def test_two_thousand_taxa_do_not_underflow(path):
    rng = np.random.default_rng(5)
    patterns, tree = random_patterns(rng, 2000, 12), random_tree(rng, 2000)
    data = dataset(patterns, f"{GTR}+G2{{0.5}}")
    likelihood, batch = Likelihood(data, path=path), TreeBatch.of([tree])
    values = likelihood.pattern_lnl(batch)[0]
    assert values.max() < -1000
    if path == "baseline":  # the reference is slow, so the other paths are held to this one
        assert values == pytest.approx(model_lnl(tree, data), rel=1e-10)
    assert values == pytest.approx(Likelihood(data, path="baseline").pattern_lnl(batch)[0], rel=1e-12)
    assert likelihood.fit(batch, Tolerance(1e-3, 10, exact=True)).scores[0] > likelihood.lnl(batch)[0] + 100


@given(seeds, st.sampled_from(CASES), st.sampled_from([1e-5, 0.1, 4.0]), st.booleans())
def test_a_fit_ends_at_a_maximum_and_never_below_its_start(seed, case, scale, polytomies):
    likelihood, tree = build(seed, *case, taxa=6, scale=scale, polytomies=polytomies)
    start = TreeBatch.of([tree])
    fitted = likelihood.fit(start)
    assert fitted.scores[0] >= likelihood.lnl(start)[0]
    assert fitted.scores[0] == pytest.approx(likelihood.lnl(fitted.batch)[0], abs=1e-8)
    many = fitted.batch[[0] * 11]
    for factor in (0.98, 1.02):
        nudged = np.clip(many.lengths * np.where(np.eye(11), factor, 1), 1e-6, 10)
        assert likelihood.lnl(many.with_lengths(nudged)).max() < fitted.scores[0] + 1e-3
    assert likelihood.fit(fitted.batch, TIGHT).scores[0] >= fitted.scores[0] - 1e-9


@on_every_path
@pytest.mark.parametrize("start", [1e-6, 0.003, 0.1])
def test_a_loose_fit_does_not_stall_on_a_branch_with_one_substitution(path, start):
    """Such a branch is so sharply curved near zero that a fit can take it for settled there."""
    tree = random_tree(np.random.default_rng(3), 24, scale=0.006)
    alignments = (simulate(write_newick(tree), model="K80{4}", sites=400, seed=seed) for seed in range(8))
    for likelihood in (Likelihood(dataset(compress(own), "K80{4}"), path=path) for own in alignments):
        loose = likelihood.fit(TreeBatch.of([tree]).with_lengths(start), LOOSE)
        assert loose.scores[0] == pytest.approx(likelihood.fit(loose.batch).scores[0], abs=LOOSE.gain)


@given(seeds, st.booleans())
def test_a_clock_fit_keeps_all_tips_at_one_height(seed, polytomies):
    likelihood, tree = build(seed, *CASES[1], clock=True, rooted=True, polytomies=polytomies)
    fitted = likelihood.fit(TreeBatch.of([tree]))
    (result,) = fitted.batch.trees(tree.taxa, rooted=True)
    depths = np.zeros(len(result.parents))
    for node in reversed(range(result.root)):
        depths[node] = depths[result.parents[node]] + result.lengths[node]
    assert np.ptp(depths[: len(tree.taxa)]) < 1e-9
    assert fitted.scores[0] >= likelihood.lnl(TreeBatch.of([tree]))[0]


@pytest.mark.parametrize(("alphabet", "model"), CASES)
def test_all_paths_reach_the_same_maximum(alphabet, model):
    built = [build(6, alphabet, model, path, taxa=12) for path in kernel.available_paths()]
    scores = [likelihood.fit(TreeBatch.of([tree])).scores[0] for likelihood, tree in built]
    assert np.ptp(scores) < 1e-3


def test_a_score_does_not_depend_on_the_rest_of_its_batch():
    likelihood, _ = build(7, *CASES[1])
    rng = np.random.default_rng(7)
    batch = TreeBatch.of([random_tree(rng, 7, polytomies=bool(k % 2)) for k in range(12)])
    for tolerance in (LOOSE, VERY_TIGHT):
        together = likelihood.fit(batch, tolerance)
        alone = [likelihood.fit(batch[[row]], tolerance) for row in range(12)]
        assert together.scores.tolist() == [fit.scores[0] for fit in alone]
        assert (together.batch.lengths == np.concatenate([fit.batch.lengths for fit in alone])).all()


@on_every_path
@pytest.mark.parametrize(("alphabet", "model"), [CASES[1], CASES[4], CASES[5]])
@pytest.mark.parametrize("taxa", [7, 20])
def test_a_placement_scores_the_tree_that_it_describes(path, alphabet, model, taxa):
    likelihood, tree = build(8, alphabet, model, path, taxa=taxa)
    cuts = range(3 * taxa - 2)
    pruned = prune(likelihood.fit(TreeBatch.of([tree])).batch[[0] * len(cuts)], cuts, 5, rooted=False)
    placed = likelihood.place(pruned.bases, pruned.subtrees, pruned.targets, Tolerance(1e-3, 40))
    scores, attached = placed.scores.reshape(-1, 5), placed.lengths.reshape(-1, 5, 3)
    rows, columns = np.nonzero(pruned.targets >= 0)
    targets, lengths = pruned.targets[rows, columns], attached[rows, columns]
    built = pruned.bases[rows].grafted(pruned.subtrees[rows], pruned.spares[rows], targets, lengths)
    assert scores[rows, columns] == pytest.approx(likelihood.lnl(built), abs=0.05)
    assert (scores[pruned.targets < 0] == -np.inf).all()


def test_ascertainment_makes_the_variable_patterns_sum_to_one():
    columns = np.array([c for c in np.ndindex(3, 3, 3, 3) if len(set(c)) > 1], np.uint8)
    patterns = compress(Alignment(names(4), columns.T.copy(), THREE_STATES))
    likelihood = Likelihood(dataset(patterns, "Mk+G3{0.8}+ASC"))
    batch = TreeBatch.of([random_tree(np.random.default_rng(9), 4)])
    assert np.exp(likelihood.pattern_lnl(batch)).sum() == pytest.approx(1)
    nudged = batch.with_lengths(batch.lengths + 1e-7 * np.eye(1, 7))
    slope = (likelihood.lnl(nudged) - likelihood.lnl(batch))[0] / 1e-7
    assert likelihood.derivatives(batch)[0][0, 0] == pytest.approx(slope, rel=1e-4)


def test_data_that_the_model_forbids_score_minus_infinity():
    likelihood, tree = build(10, DNA, "GTR{0,0,0,0,0}+FQ")
    batch = TreeBatch.of([tree])
    assert likelihood.lnl(batch)[0] == likelihood.fit(batch).scores[0] == -np.inf


@pytest.mark.parametrize("fault", [(0, 1), (0, 99), (11, DETACHED)])
def test_a_malformed_tree_is_refused(fault):
    likelihood, tree = build(11, *CASES[0])
    batch = TreeBatch.of([tree])
    batch.parents[0, fault[0]] = fault[1]
    with pytest.raises(ValueError, match="interior"):
        likelihood.fit(batch)


def test_the_environment_forces_a_path(monkeypatch):
    monkeypatch.setenv("TREESWEEP_CPU", "baseline")
    assert kernel.chosen_path() == "baseline"
    monkeypatch.setenv("TREESWEEP_CPU", "abacus")
    with pytest.raises(InputError, match="baseline"):
        kernel.chosen_path()
