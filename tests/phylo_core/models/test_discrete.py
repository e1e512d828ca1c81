"""The models of discrete characters against sums over every history."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phylo_core.formats.newick import parse_newick
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.models import parse_models
from phylo_core.trees.batch import TreeBatch
from tests.histories import FELSENSTEIN, history_chances, patterns_of, poisson_chance
from tests.reference import dataset

TREE = parse_newick("((s1:0.5,s2:0.5):0.3,s3:0.8,s4:0.8);")
BELOW_THE_DATA = range(-14, 4)

columns = st.lists(st.sampled_from([0, 0, 1, 2, 3, None]), min_size=4, max_size=4).filter(
    lambda column: len(set(column) - {None}) > 1
)


def chance_of(column, text, tree=TREE):
    symbols = ("?" if state is None else str(state) for state in column)
    patterns = patterns_of(dict(zip(tree.taxa, symbols, strict=True)), "standard")
    return np.exp(Likelihood(dataset(patterns, text)).lnl(TreeBatch.of([tree]))[0])


def test_felsensteins_tree_a_has_the_printed_likelihood():
    patterns = patterns_of(FELSENSTEIN)
    tree = parse_newick("((s1:.96,s3:.96):.14,s2:1.10,s4:1.10);").with_taxa(patterns.taxa)
    lnl = Likelihood(dataset(patterns, "IRR")).lnl(TreeBatch.of([tree]))[0]
    assert np.exp(lnl) == pytest.approx(1.33442e-8, abs=1e-13)


@given(columns)
def test_the_irreversible_model_is_equation_5(column):
    chance = poisson_chance(TREE, column)
    constant = sum(poisson_chance(TREE, [state] * 4) for state in range(12))
    assert chance_of(column, "IRR") == pytest.approx(chance, rel=1e-8)
    assert chance_of(column, "IRR+ASC") == pytest.approx(chance / (1 - constant), rel=1e-8)


@given(columns)
def test_the_sum_over_root_states_is_equation_11(column):
    chance = poisson_chance(TREE, column, BELOW_THE_DATA)
    constant = poisson_chance(TREE, [0] * 4, BELOW_THE_DATA)
    assert chance_of(column, "IRRSUM") == pytest.approx(chance, rel=1e-8)
    assert chance_of(column, "IRRSUM+ASC") == pytest.approx(chance / (1 - constant), rel=1e-8)


def test_only_differences_count_in_the_sum_over_root_states():
    assert chance_of([0, 1, 3, 1], "IRRSUM") == pytest.approx(chance_of([4, 5, 7, 5], "IRRSUM"), rel=1e-9)


def test_rate_classes_mix_under_the_irreversible_model():
    mixed = 0.75 * poisson_chance(TREE, [2, 1, 0, 3], rate=0.5) + 0.25 * poisson_chance(
        TREE, [2, 1, 0, 3], rate=2.5
    )
    assert chance_of([2, 1, 0, 3], "IRR+R2{.75,.5,.25,2.5}") == pytest.approx(mixed, rel=1e-8)


@pytest.mark.parametrize("rates", ["", "+G4{0.7}"])
def test_mk_with_ambiguous_states_with_and_without_constant_characters(rates):
    patterns = patterns_of({"s1": "0{01}2", "s2": "12?", "s3": "10{12}", "s4": "200"}, "standard")
    (model,), allows = parse_models("Mk" + rates, [patterns]), patterns.alphabet.indicators()
    chances = np.array([history_chances(TREE, model, allows[column]).sum() for column in patterns.codes.T])
    constant = sum(history_chances(TREE, model, allows[[state] * 4]).sum() for state in range(3))
    assert model.chain.q == pytest.approx((1 - 3 * np.eye(3)) / 2)
    for text, expected in ((f"Mk{rates}", chances), (f"Mk{rates}+ASC", chances / (1 - constant))):
        found = Likelihood(dataset(patterns, text)).pattern_lnl(TreeBatch.of([TREE]))[0]
        assert np.exp(found) == pytest.approx(expected, rel=1e-8)
