"""Mixtures, site profiles, codons, stems, correlated rates and changing composition, each held to a naive
restatement of its definition."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from scipy.special import logsumexp

import treesweep
from phylo_core.data.alphabet import DNA, PROTEIN
from phylo_core.data.genetic_codes import sense_codons
from phylo_core.formats.newick import write_newick
from phylo_core.likelihood import kernel
from phylo_core.likelihood.any_model import column_lnl, gradient
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.models import format_models, parse_model
from phylo_core.models.model import Parameter, gamma_rates
from phylo_core.models.parameters import Coordinates
from phylo_core.scoring import LOOSE
from phylo_core.trees.batch import TreeBatch
from tests.reference import dataset, model_lnl, pattern_lnl, random_patterns, random_tree, read_dataset

RNG = np.random.default_rng(1)
TREE = random_tree(RNG, 5)
BATCH, NEWICK = TreeBatch.of([TREE]), write_newick(TREE)
BASES, ACIDS = random_patterns(RNG, 5, 40), random_patterns(RNG, 5, 40, PROTEIN)
FREQUENCIES = np.array([0.1, 0.2, 0.3, 0.4])
F = "+F{0.1,0.2,0.3,0.4}"


def simulated(model, simulated_under, **options):
    alignment = treesweep.simulate(NEWICK, model=simulated_under, sites=40)
    return read_dataset(alignment, model, **options)


def with_profiles():
    data = read_dataset(treesweep.simulate(NEWICK, model="LG", sites=40), "LG+G4{0.6}", site_freqs=PROFILES)
    assert data.models[0].has_site_profiles
    return data


PROFILES = "\n".join(
    f"{site + 1} " + " ".join(map(str, row)) for site, row in enumerate(RNG.dirichlet([0.5] * 20, 40))
)
STEMS = {"structure": "()" * 40}
CASES = {
    **{
        model: lambda model=model: dataset(ACIDS, model)
        for model in ("C10+G2{0.7}", "WAG+C20+F+I{0.1}+R2", "LG+UDM0004LCLR", "LG4M", "LG4X", "EX2+G2", "CF4")
    },
    "MIX": lambda: dataset(BASES, f"MIX{{JC,HKY{{5}}{F}}}+G4{{0.5}}"),
    "site profiles": with_profiles,
    **{
        model: lambda model=model: simulated(model, "GY{0.5,2}+FQ")
        for model in ("GY{0.3,4}+F3X4+G2{1}", "MGK{0.3,4}+F1X4", "MG{2}+R2")
    },
    **{
        model: lambda model=model: simulated(model, "SH94+FQ", **STEMS)
        for model in ("SH94+G2{1}", "Muse95", "TC98")
    },
}


@pytest.mark.parametrize("case", CASES)
def test_every_path_gives_the_naive_values_and_one_maximum(case):
    data = CASES[case]()
    expected, maxima = model_lnl(TREE, data), []
    for path in kernel.available_paths():
        likelihood = Likelihood(data, path=path)
        assert likelihood.pattern_lnl(BATCH)[0] == pytest.approx(expected, abs=1e-7)
        rough = likelihood.fit(BATCH, LOOSE)  # in single precision
        assert rough.scores == pytest.approx(likelihood.lnl(rough.batch), abs=0.05)
        maxima += [*likelihood.fit(BATCH).scores]
    assert np.ptp(maxima) < 1e-3


def hky(kappa, frequencies):
    q = np.array([[kappa if (i - j) % 2 == 0 else 1.0 for j in range(4)] for i in range(4)]) * frequencies
    return scaled(q, frequencies)


def scaled(rates, frequencies, to=1):
    q = rates - np.diag(rates.sum(axis=1))
    return q * to / -(q.diagonal() @ frequencies)


@pytest.mark.parametrize("name", ["GY", "MGK"])
@pytest.mark.parametrize("code", [1, 2])
def test_a_codon_matrix_is_as_its_paper_defines_it(name, code):
    acids = sense_codons(code)
    data = simulated(f"{name}{{0.3,4}}+F1X4", "GY{0.5,2}+FQ") if code == 1 else None
    data = data or read_dataset({"a": "TGAAAACCG", "b": "TGGATTCCG"}, f"{name}{{0.3,4}}+F1X4", genetic_code=2)
    model = data.models[0]
    share = dict(zip("ACGT", model.matrix.frequencies.values, strict=True))
    root = np.array([np.prod([share[base] for base in codon]) for codon in acids])
    root, rates = root / root.sum(), np.zeros((len(acids),) * 2)
    for (i, one), (j, other) in itertools.product(enumerate(acids), repeat=2):
        changes = [(a, b) for a, b in zip(one, other, strict=True) if a != b]
        if len(changes) == 1:
            rates[i, j] = root[j] if name == "GY" else share[changes[0][1]]
            rates[i, j] *= 4 if set(changes[0]) in ({"A", "G"}, {"C", "T"}) else 1
            rates[i, j] *= 0.3 if acids[one] != acids[other] else 1
    assert len(acids) == {1: 61, 2: 60}[code]
    assert model.chain.q == pytest.approx(scaled(rates, root), abs=1e-10)


def test_muses_model_without_pairing_is_two_independent_sites():
    alignment = treesweep.simulate(NEWICK, model="SH94+FQ", sites=40)
    paired, apart = (
        read_dataset(alignment, f"Muse95{{3,1}}{F}", **STEMS),
        read_dataset(alignment, f"HKY{{3}}{F}"),
    )
    assert Likelihood(paired).lnl(BATCH) == pytest.approx(Likelihood(apart).lnl(BATCH), abs=1e-7)


def test_a_mismatch_is_one_state_of_tillier_and_collins():
    model = simulated("TC98{5,0.2,0.7}+FQ", "SH94+FQ", **STEMS).models[0]
    place = model.family.state_names.index
    rate = {to: model.chain.q[place("AT"), place(to)] for to in ("GT", "GC", "TA", "MM")}
    assert [rate[to] / rate["GC"] for to in ("GT", "TA", "MM")] == pytest.approx([5, 0.2, 0.7])


def normal_bins(rho, classes):
    cuts = np.clip(stats.norm.ppf(np.arange(classes + 1) / classes), -9, 9)
    normal = stats.multivariate_normal(cov=[[1, rho], [rho, 1]], abseps=1e-10, releps=1e-10, seed=1)
    below = np.array([[normal.cdf([a, b]) for b in cuts] for a in cuts])
    return classes * np.diff(np.diff(below, axis=0), axis=1)


@pytest.mark.parametrize("path", kernel.available_paths())
@pytest.mark.parametrize("term", ["+G3{0.5}+AC{0.6}", "+R3{0.5,0.2,0.3,1,0.2,3}+PATCH{0.7}"])
def test_correlated_rates_sum_over_every_sequence_of_classes(path, term, monkeypatch):
    monkeypatch.setenv(kernel.VARIABLE, path)
    patterns = random_patterns(np.random.default_rng(2), 5, 6)
    if "AC" in term:
        rates, shares, moves = gamma_rates(0.5, 3), np.full(3, 1 / 3), normal_bins(0.6, 3)
    else:
        rates, shares = np.array([0.2, 1, 3]), np.array([0.5, 0.3, 0.2])
        moves = 0.7 * np.eye(3) + 0.3 * shares
    codes, q = patterns.codes[:, patterns.site_patterns], hky(3, FREQUENCIES)
    lnl = np.array([pattern_lnl(TREE, codes, DNA, q, FREQUENCIES, [rate]) for rate in rates])
    every = [
        np.log(shares[own[0]] * moves[own[:-1], own[1:]].prod()) + lnl[own, range(6)].sum()
        for own in itertools.product(range(3), repeat=6)
    ]
    found = column_lnl(patterns, parse_model(f"HKY{{3}}{F}{term}", patterns), BATCH)
    assert found.sum() == pytest.approx(logsumexp(every), abs=1e-6)


@pytest.mark.parametrize("name", ["N1", "N2"])
def test_changing_composition_sums_over_every_assignment_of_states(name):
    rng = np.random.default_rng(3)
    tree, patterns = random_tree(rng, 4, rooted=True), random_patterns(rng, 4, 12, ambiguous=0)
    model, sets = parse_model(f"HKY{{3}}+{name}", patterns), rng.dirichlet([4] * 4, 6 if name == "N1" else 7)
    model = replace(model, composition=replace(model.composition, frequencies=Parameter.of(sets.ravel())))
    own = sets if name == "N2" else sets[[0, 1, 2, 3, 4, 4, 5]]
    moves = [expm(hky(3, own[node]) * tree.lengths[node]) for node in range(6)]

    def chance(states):
        steps = [moves[node][states[tree.parents[node]], states[node]] for node in range(6)]
        return own[6][states[6]] * np.prod(steps)

    inner = list(itertools.product(range(4), repeat=3))
    expected = [np.log(sum(chance((*column, *rest)) for rest in inner)) for column in patterns.codes.T]
    assert column_lnl(patterns, model, TreeBatch.of([tree])) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("text", ["HKY+G4+AC", "HKY+FO+R2+PATCH", "HKY+G2+N1", "MIX{JC,HKY}+I"])
def test_the_slope_of_a_full_model_matches_finite_differences(text):
    model = parse_model(text, BASES)
    tree = TreeBatch.of([random_tree(np.random.default_rng(4), 5, rooted=model.rooted)])

    def lnl(own):
        values = column_lnl(BASES, own, tree)
        return values.sum() if model.site_rates.correlated else values @ BASES.weights

    coordinates = Coordinates(model)
    steps = map(coordinates.nudged, range(len(coordinates.start)))
    expected = [(lnl(up) - lnl(down)) / distance for up, down, distance in steps]
    slope = gradient(BASES, model, tree, range(len(BASES)), False).slope
    assert slope[-len(expected) :] == pytest.approx(expected, rel=5e-3, abs=5e-3)


@pytest.mark.parametrize("case", [case for case in CASES if case != "site profiles"])
def test_a_model_survives_being_spelled(case):
    data = CASES[case]()
    again = dataset(data.patterns[0], format_models(data.models))
    assert Likelihood(again).lnl(BATCH) == pytest.approx(Likelihood(data).lnl(BATCH), abs=1e-3)
