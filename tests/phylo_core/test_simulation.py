"""Simulated pattern frequencies against the exact ones."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import roots_genlaguerre
from scipy.stats import chisquare

from phylo_core.errors import InputError
from phylo_core.formats.newick import parse_newick
from phylo_core.simulation import evolve, parse_process
from tests.histories import history_chances, poisson_chance

TREE = parse_newick("((a:0.1,b:0.45):0.15,c:0.3);")
SITES = 60_000
LEVEL = 1e-3


def goodness_of_fit(alignment, chances):
    """Return Pearson's p. `chances` has an axis for each tip; rare patterns and any others are pooled."""
    inside = (alignment.codes < len(chances)).all(axis=0)
    cells = np.ravel_multi_index(alignment.codes[:, inside], chances.shape)
    observed, expected = np.bincount(cells, minlength=chances.size), chances.ravel() * alignment.sites
    common = expected >= 10
    observed, expected = observed[common], expected[common]
    if (rest := alignment.sites - expected.sum()) > 1e-3:
        observed, expected = np.append(observed, alignment.sites - observed.sum()), np.append(expected, rest)
    return chisquare(observed, expected).pvalue


def exact_chances(model, classes=None):
    """Return the chance of each pattern of `TREE`."""
    size = len(model.chain.q)
    rates, shares = classes or model.rate_classes
    a, b, c, inner = (np.array([expm(model.chain.q * t * r) for r in rates]) for t in TREE.lengths[:-1])
    chances = np.einsum("k,r,kri,kia,kib,krc->abc", shares, model.chain.root, inner, a, b, c, optimize=True)
    assert chances[0, 1, 1] == pytest.approx(
        history_chances(TREE, model, np.eye(size)[[0, 1, 1]], classes).sum()
    )
    return chances


def simulated(text, **options):
    process = parse_process(text, **options)
    return process.model, evolve(TREE, process, SITES, np.random.default_rng(1))


@pytest.mark.parametrize(
    "text",
    [
        "JC",
        "F84{3}+F{.1,.2,.3,.4}",
        "GTR{1,4,2,.5,6}+F{.3,.2,.1,.4}+I{.2}+G4{.5}",
        "K80{4}+R2{.7,.4,.3,2.4}+B{2}",
        "RN8{2,5,3,8,.5,1.5,2}",
        "LG+G2{1}",
    ],
)
def test_patterns_have_their_exact_frequencies(text):
    model, alignment = simulated(text)
    assert goodness_of_fit(alignment, exact_chances(model)) > LEVEL


def test_a_continuous_gamma_fits_its_integral_and_not_four_classes():
    model, alignment = simulated("K80{6}+I{.25}+G4{.5}", continuous=True)
    points, weights = roots_genlaguerre(60, 0.5 - 1)
    integral = np.append(points / 0.5 / 0.75, 0), np.append(0.75 * weights / weights.sum(), 0.25)
    assert goodness_of_fit(alignment, exact_chances(model, integral)) > LEVEL
    assert goodness_of_fit(alignment, exact_chances(model)) < LEVEL


def test_without_constant_characters_the_others_keep_their_proportions():
    model, alignment = simulated("Mk+ASC", states=3)
    chances = exact_chances(model)
    chances[np.diag_indices(3, 3)] = 0
    assert (alignment.codes != alignment.codes[0]).any(axis=0).all()
    assert goodness_of_fit(alignment, chances / chances.sum()) > LEVEL


@pytest.mark.parametrize("text", ["IRR", "IRRSUM"])
def test_ordered_characters_take_poisson_steps(text):
    chances = np.zeros((5, 5, 5))
    for column in product(range(5), repeat=3):
        if text == "IRR" or min(column) == 0:
            chances[column] = poisson_chance(TREE, column, range(-8 * (text != "IRR"), 1))
    assert goodness_of_fit(simulated(text)[1], chances) > LEVEL


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("K80", {}, "give the rates"),
        ("JC+G4", {}, "give the gamma shape"),
        ("HKY{2}", {}, "give the frequencies"),
        ("JC", {"continuous": True}, "no gamma"),
        ("JC", {"states": 3}, "only with Mk"),
        ("Mk", {"states": 1}, "from 2 to 32"),
    ],
)
def test_a_model_must_have_its_values(text, options, words):
    with pytest.raises(InputError, match=words):
        parse_process(text, **options)


@pytest.mark.parametrize(
    ("newick", "text", "words"),
    [("(a:0,b:0);", "Mk+ASC", "almost no character varies"), ("(a:90,b:1);", "IRR", "shorten")],
)
def test_a_tree_that_cannot_give_the_data_is_refused(newick, text, words):
    with pytest.raises(InputError, match=words):
        evolve(parse_newick(newick), parse_process(text), 10, np.random.default_rng(1))
