"""The kernel against a naive reference, on every CPU path that this machine has."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phylo_core import kernel
from phylo_core.alignment import Alignment, Partition
from phylo_core.alphabet import DNA, PROTEIN, Alphabet
from phylo_core.errors import InputError
from phylo_core.likelihood import Likelihood
from phylo_core.models import parse_models
from phylo_core.patterns import compress
from phylo_core.scoring import EXACT, FULL, ROUGH, Effort, Forest
from phylo_core.tree import DETACHED
from search.moves import prune
from tests.reference import model_lnl, names, pattern_lnl, random_patterns, random_tree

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
    return Likelihood(patterns, parse_models(model, patterns), path=path, clock=clock), tree


@on_every_path
@pytest.mark.parametrize(("alphabet", "model"), CASES)
@pytest.mark.parametrize("shape", [{}, {"rooted": True}, {"polytomies": True, "taxa": 21}])
def test_values_match_the_naive_reference(path, alphabet, model, shape):
    likelihood, tree = build(1, alphabet, model, path, **shape)
    expected = model_lnl(tree, likelihood.patterns, likelihood.models)
    assert likelihood.pattern_lnl(Forest.of([tree]))[0] == pytest.approx(expected, abs=1e-9)


@on_every_path
def test_plain_bases_take_the_narrow_tables(path):
    rng = np.random.default_rng(2)
    patterns, tree = random_patterns(rng, 6, 90, ambiguous=0), random_tree(rng, 6)
    models = parse_models(GTR, patterns)
    values = Likelihood(patterns, models, path=path).pattern_lnl(Forest.of([tree]))[0]
    assert values == pytest.approx(model_lnl(tree, patterns, models), abs=1e-10)


@on_every_path
def test_each_partition_has_its_own_model_and_rate(path):
    rng = np.random.default_rng(3)
    parts = [Partition("a", np.arange(0, 60, 3)), Partition("b", np.flatnonzero(np.arange(60) % 3))]
    patterns, tree = random_patterns(rng, 6, 60, partitions=parts), random_tree(rng, 6)
    models = parse_models(f"JC+B{{2.5}};{GTR}+G4{{0.5}}+B{{0.25}}", patterns)
    values = Likelihood(patterns, models, path=path).pattern_lnl(Forest.of([tree]))[0]
    jc = pattern_lnl(
        tree, patterns.codes[:, patterns.slices[0]], DNA, (1 - 4 * np.eye(4)) / 3, [0.25] * 4, [2.5]
    )
    assert values[patterns.slices[0]] == pytest.approx(jc, abs=1e-10)
    assert values == pytest.approx(model_lnl(tree, patterns, models), abs=1e-10)


@on_every_path
@pytest.mark.parametrize(("alphabet", "model"), CASES)
@pytest.mark.parametrize("taxa", [6, 24])
def test_derivatives_match_finite_differences(path, alphabet, model, taxa):
    likelihood, tree = build(4, alphabet, model, path, taxa=taxa, polytomies=True)
    forest, step, branches = Forest.of([tree]), 2e-5, len(tree.parents) - 1
    many, nudges = forest[[0] * branches], step * np.eye(branches, forest.parents.shape[1])
    up, down = (likelihood.lnl(many.with_lengths(many.lengths + sign * nudges)) for sign in (1, -1))
    slope, bend = (up - down) / (2 * step), (up + down - 2 * likelihood.lnl(forest)) / step**2
    for exact, error in ((True, 1e-3), (False, 2e-2)):
        first, second = likelihood.derivatives(forest, exact=exact)
        assert first[0, :branches] == pytest.approx(slope, rel=error / 10, abs=error)
        assert second[0, :branches] == pytest.approx(bend, rel=error, abs=0.1)


@on_every_path
def test_two_thousand_taxa_do_not_underflow(path):
    rng = np.random.default_rng(5)
    patterns, tree = random_patterns(rng, 2000, 12), random_tree(rng, 2000)
    models = parse_models(f"{GTR}+G2{{0.5}}", patterns)
    likelihood, forest = Likelihood(patterns, models, path=path), Forest.of([tree])
    values = likelihood.pattern_lnl(forest)[0]
    assert values.max() < -1000
    if path == "baseline":  # the reference is slow, so the other paths are held to this one
        assert values == pytest.approx(model_lnl(tree, patterns, models), rel=1e-10)
    assert values == pytest.approx(
        Likelihood(patterns, models, path="baseline").pattern_lnl(forest)[0], rel=1e-12
    )
    assert likelihood.fit(forest, Effort(1e-3, 10, exact=True)).scores[0] > likelihood.lnl(forest)[0] + 100


@given(seeds, st.sampled_from(CASES), st.sampled_from([1e-5, 0.1, 4.0]), st.booleans())
def test_a_fit_ends_at_a_maximum_and_never_below_its_start(seed, case, scale, polytomies):
    likelihood, tree = build(seed, *case, taxa=6, scale=scale, polytomies=polytomies)
    start = Forest.of([tree])
    fitted = likelihood.fit(start)
    assert fitted.scores[0] >= likelihood.lnl(start)[0]
    assert fitted.scores[0] == pytest.approx(likelihood.lnl(fitted.forest)[0], abs=1e-8)
    many = fitted.forest[[0] * 11]
    for factor in (0.98, 1.02):
        nudged = np.clip(many.lengths * np.where(np.eye(11), factor, 1), 1e-6, 10)
        assert likelihood.lnl(many.with_lengths(nudged)).max() < fitted.scores[0] + 1e-3
    assert likelihood.fit(fitted.forest, FULL).scores[0] >= fitted.scores[0] - 1e-9


@given(seeds, st.booleans())
def test_a_clock_fit_keeps_all_tips_at_one_height(seed, polytomies):
    likelihood, tree = build(seed, *CASES[1], clock=True, rooted=True, polytomies=polytomies)
    fitted = likelihood.fit(Forest.of([tree]))
    (result,) = fitted.forest.trees(tree.taxa, rooted=True)
    depths = np.zeros(len(result.parents))
    for node in reversed(range(result.root)):
        depths[node] = depths[result.parents[node]] + result.lengths[node]
    assert np.ptp(depths[: len(tree.taxa)]) < 1e-9
    assert fitted.scores[0] >= likelihood.lnl(Forest.of([tree]))[0]


@pytest.mark.parametrize(("alphabet", "model"), CASES)
def test_all_paths_reach_the_same_maximum(alphabet, model):
    built = [build(6, alphabet, model, path, taxa=12) for path in kernel.available_paths()]
    scores = [likelihood.fit(Forest.of([tree])).scores[0] for likelihood, tree in built]
    assert np.ptp(scores) < 1e-3


def test_a_score_does_not_depend_on_the_rest_of_its_batch():
    likelihood, _ = build(7, *CASES[1])
    rng = np.random.default_rng(7)
    forest = Forest.of([random_tree(rng, 7, polytomies=bool(k % 2)) for k in range(12)])
    for effort in (ROUGH, EXACT):
        together = likelihood.fit(forest, effort)
        alone = [likelihood.fit(forest[[row]], effort) for row in range(12)]
        assert together.scores.tolist() == [fit.scores[0] for fit in alone]
        assert (together.forest.lengths == np.concatenate([fit.forest.lengths for fit in alone])).all()


@on_every_path
@pytest.mark.parametrize(("alphabet", "model"), [CASES[1], CASES[4], CASES[5]])
@pytest.mark.parametrize("taxa", [7, 20])
def test_a_placement_scores_the_tree_that_it_describes(path, alphabet, model, taxa):
    likelihood, tree = build(8, alphabet, model, path, taxa=taxa)
    cuts = range(3 * taxa - 2)
    pruned = prune(likelihood.fit(Forest.of([tree])).forest[[0] * len(cuts)], cuts, 5, rooted=False)
    scores, joints = likelihood.place(pruned.hosts, pruned.guests, pruned.targets, Effort(1e-3, 40))
    rows, columns = np.nonzero(pruned.targets >= 0)
    targets, lengths = pruned.targets[rows, columns], joints[rows, columns]
    built = pruned.hosts[rows].grafted(pruned.guests[rows], pruned.joints[rows], targets, lengths)
    assert scores[rows, columns] == pytest.approx(likelihood.lnl(built), abs=0.05)
    assert (scores[pruned.targets < 0] == -np.inf).all()


def test_ascertainment_makes_the_variable_patterns_sum_to_one():
    columns = np.array([c for c in np.ndindex(3, 3, 3, 3) if len(set(c)) > 1], np.uint8)
    patterns = compress(Alignment(names(4), columns.T.copy(), THREE_STATES))
    likelihood = Likelihood(patterns, parse_models("Mk+G3{0.8}+ASC", patterns))
    forest = Forest.of([random_tree(np.random.default_rng(9), 4)])
    assert np.exp(likelihood.pattern_lnl(forest)).sum() == pytest.approx(1)
    nudged = forest.with_lengths(forest.lengths + 1e-7 * np.eye(1, 7))
    slope = (likelihood.lnl(nudged) - likelihood.lnl(forest))[0] / 1e-7
    assert likelihood.derivatives(forest)[0][0, 0] == pytest.approx(slope, rel=1e-4)


def test_data_that_the_model_forbids_score_minus_infinity():
    likelihood, tree = build(10, DNA, "GTR{0,0,0,0,0}+FQ")
    forest = Forest.of([tree])
    assert likelihood.lnl(forest)[0] == likelihood.fit(forest).scores[0] == -np.inf


@pytest.mark.parametrize("fault", [(0, 1), (0, 99), (11, DETACHED)])
def test_a_malformed_tree_is_refused(fault):
    likelihood, tree = build(11, *CASES[0])
    forest = Forest.of([tree])
    forest.parents[0, fault[0]] = fault[1]
    with pytest.raises(ValueError, match="interior"):
        likelihood.fit(forest)


def test_the_environment_forces_a_path(monkeypatch):
    monkeypatch.setenv("TREESWEEP_CPU", "baseline")
    assert kernel.chosen_path() == "baseline"
    monkeypatch.setenv("TREESWEEP_CPU", "abacus")
    with pytest.raises(InputError, match="baseline"):
        kernel.chosen_path()
