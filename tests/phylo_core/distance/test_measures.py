"""Distances against their textbook formulas, exact frequencies and repeated sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from phylo_core.data.alphabet import DNA
from phylo_core.data.patterns import compress
from phylo_core.distance import formulas, pairs
from phylo_core.distance.fitted import FittedDistance
from phylo_core.distance.interior import Quartets, branch_lengths
from phylo_core.distance.measures import Distance, transition_ratio
from phylo_core.distance.pairs import Comparison
from phylo_core.formats.newick import parse_newick
from phylo_core.models import parse_models
from phylo_core.simulation import evolve, parse_process
from search.space.topologies import Space
from tests.histories import history_chances, patterns_of

SIX = parse_newick("((a:.05,b:.2):.04,(c:.1,d:.15):.03,(e:.2,f:.02):.06);")


def pair_with(same, transitions, transversions):
    second = "A" * same + "G" * transitions + "C" * transversions
    return patterns_of({"a": "A" * len(second) + "-A", "b": second + "C-"}, "dna")


def measured(patterns, measure):
    comparison = Comparison([patterns], measure)
    return comparison.distances[0, 0, 1], comparison.errors[0, 0, 1]


def simulated(seed, sites=400):
    return compress(evolve(SIX, parse_process("K80{6}"), sites, np.random.default_rng(seed)))


@given(st.integers(200, 900), st.integers(0, 60), st.integers(0, 40))
def test_formulas_and_variances(same, transitions, transversions):
    patterns, n = pair_with(same, transitions, transversions), same + transitions + transversions
    p, q, d = transitions / n, transversions / n, (transitions + transversions) / n

    def check(measure, distance, by_p, by_q):
        variance = (by_p**2 * p + by_q**2 * q - (by_p * p + by_q * q) ** 2) / n
        assert measured(patterns, measure) == pytest.approx((distance, variance**0.5))

    w, w1, w2 = 1 - 4 * d / 3, 1 - 2 * p - q, 1 - 2 * q
    check(Distance("p").measure(patterns), d, 1, 1)
    check(Distance("JC").measure(patterns), -0.75 * np.log(w), 1 / w, 1 / w)
    check(Distance("JC", 0.5).measure(patterns), 0.375 * (w**-2 - 1), w**-3, w**-3)
    check(Distance("K80").measure(patterns), -np.log(w1) / 2 - np.log(w2) / 4, 1 / w1, (1 / w1 + 1 / w2) / 2)
    check(
        Distance("K80", 0.5).measure(patterns), (w1**-2 + w2**-2 / 2 - 1.5) / 4, w1**-3, (w1**-3 + w2**-3) / 2
    )
    # Tateno et al. (1994), A7 and A8, for the frequencies 0.1, 0.2, 0.3 and 0.4.
    a, b, c = 0.08 / 0.6 + 0.03 / 0.4, 0.08 + 0.03, 0.6 * 0.4
    below = a * c - c * p / 2 - (a - b) * q / 2
    a7 = -2 * a * np.log(below / (a * c)) + 2 * (a - b - c) * np.log(1 - q / (2 * c))
    check(
        formulas.f84(np.arange(1, 5) / 10), a7, a * c / below, a * (a - b) / below - (a - b - c) / (c - q / 2)
    )


@given(st.integers(100, 900), st.integers(0, 200), st.sampled_from([None, 0.5, 2.0]))
def test_a_preset_ratio_of_a_half_is_jukes_cantor(same, differing, gamma):
    patterns = pair_with(same, differing // 3, differing - differing // 3)
    expected = measured(patterns, Distance("JC", gamma).measure(patterns))
    assert measured(patterns, Distance("K80", gamma, 0.5).measure(patterns)) == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.parametrize("distance", [0.01, 0.4, 2.5])
def test_f84_with_a_gamma_recovers_the_distance_from_exact_frequencies(distance):
    model = parse_process("F84{3}+F{.1,.2,.3,.4}+G{.7}").model
    values, vectors = np.linalg.eig(model.chain.q)
    moves = vectors * (1 - values * distance / 0.7) ** -0.7 @ np.linalg.inv(vectors)
    counts = np.zeros((1, 1, 15, 15))
    counts[0, 0, :4, :4] = 1000 * model.chain.root[:, None] * moves
    a, b, c = formulas.f84_terms(model.chain.root)
    assert transition_ratio(model) == pytest.approx((3 * a + b) / c)
    for measure in (formulas.f84(model.chain.root, 0.7), FittedDistance(DNA, (model,), continuous=True)):
        assert measure(counts)[0][0] == pytest.approx(distance, rel=1e-6)


@pytest.mark.parametrize("text", ["GTR{1,4,2,.5,6}+F{.3,.2,.1,.4}+I{.2}+G4{.5}", "RN8{2,5,3,8,.5,1.5,2}"])
def test_the_ml_distance_maximises_the_likelihood_of_the_pair(text):
    patterns = patterns_of({"a": "AAAACCCCGGGTTTTTRYAC-G", "b": "AAAGCCCTGGGTTTTAATNYAG"})
    models, allows = parse_models(text, [patterns]), DNA.indicators()

    def loss(distance):
        tree = parse_newick(f"(a:{distance / 2},b:{distance / 2});")
        chances = [history_chances(tree, models[0], allows[column]).sum() for column in patterns.codes.T]
        return -patterns.weights @ np.log(chances)

    best = minimize_scalar(loss, bounds=(1e-3, 3), options={"xatol": 1e-7}).x
    assert measured(patterns, FittedDistance(DNA, models))[0] == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("kind", [Distance("JC"), Distance("K80", 1.0), Distance("K80", None, 2.0)])
def test_saturated_and_empty_pairs_are_told_apart(kind):
    patterns = patterns_of({"a": "AAAA----", "b": "CCTT----", "c": "----ACGT"})
    distances = Comparison([patterns], kind.measure(patterns)).distances[0]
    assert distances[0, 1] == np.inf
    assert np.isnan(distances[0, 2])


@given(st.integers(0, 104))
def test_interior_lengths_are_those_of_least_squares(rank):
    patterns = simulated(rank)
    (tree,) = Space.of(SIX.taxa, rooted=False).unrank(np.array([rank])).trees(SIX.taxa, rooted=False)
    comparison, (i, j) = Comparison([patterns], Distance("K80").measure(patterns)), np.triu_indices(6, 1)
    design = np.array([(clade >> i ^ clade >> j) & 1 for clade in tree.clades()[:-1]]).T
    quartets = Quartets.of([(tree, node) for node in tree.interior_branches], 6)
    expected = np.linalg.lstsq(design, comparison.distances[0, i, j])[0][6:]
    assert branch_lengths(comparison, quartets)[0][:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("kind", [Distance("K80"), Distance("K80", None, 9.0)])
def test_standard_errors_are_the_spread_over_repeated_samples(kind):
    each = [simulated(seed) for seed in range(400)]
    comparison, tree = Comparison(each, kind.measure(each[0]), apart=True), SIX.unrooted()
    lengths, errors = branch_lengths(comparison, Quartets.of([(tree, n) for n in tree.interior_branches], 6))
    # Three standard errors of a standard deviation from 400 samples are 11%.
    assert errors.mean(axis=1) == pytest.approx(lengths.std(axis=1), rel=0.11)
    assert comparison.errors[:, 0, 1:].mean(axis=0) == pytest.approx(
        comparison.distances[:, 0, 1:].std(axis=0), rel=0.11
    )


def test_blocks_of_pairs_change_nothing(monkeypatch):
    patterns, tree = simulated(1), SIX.unrooted()
    quartets, measure = Quartets.of([(tree, 6)], 6), Distance("F84").measure(patterns)
    whole = Comparison([patterns], measure)
    monkeypatch.setattr(pairs, "_BLOCK_CELLS", 4000)
    parted = Comparison([patterns], measure)
    assert len(list(parted.blocks())) > 1
    assert parted.errors == pytest.approx(whole.errors)
    assert np.array(branch_lengths(parted, quartets)) == pytest.approx(
        np.array(branch_lengths(whole, quartets))
    )
