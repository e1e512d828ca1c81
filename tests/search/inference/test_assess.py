"""Which trees each test sees, twins, and the answers about clades."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import treesweep
from phylo_core.stats import normal, rell
from search.findings import CladeSides
from search.inference.assess import RESAMPLED_COLUMNS
from tests.findings import concluded, make_findings, make_fits, make_sites, random_findings, random_values

TREES = ["((A,B),C,(D,E));", "((A,B),D,(C,E));", "((A,C),B,(D,E));", "((A,E),B,(C,D));"]
P_VALUES = ("p_kh_normal", *RESAMPLED_COLUMNS)


def four_trees(last_trails_by=0.0, **changes):
    values, sites = random_values(4, spread=1)
    values[3] -= last_trails_by
    return make_findings(values, sites, TREES, **changes), sites


def test_a_twin_changes_nothing_and_shows_its_groups_values():
    values, sites = random_values(5)
    rows = [0, 0, 1, 2, 2, 3, 4]
    twinned = values[rows] - np.array([0, 1, 0, 0, 1, 0, 0])[:, None] * 9e-4 * (sites.weights < 100)
    alone, result = (concluded(make_findings(each, sites), sites) for each in (values, twinned))
    assert result.twins == (("1", "2"), ("4", "5"))
    for name in RESAMPLED_COLUMNS:
        np.testing.assert_array_equal(getattr(result, name), getattr(alone, name)[rows])
    assert "2" in result.confidence_set
    assert result.in_mcb[1] and result.in_smcb[1] and result.p_kh_normal[1] >= 0.5


@given(
    st.integers(1, 4), st.integers(1, 5), st.sampled_from([0, 1e-5, 0.5]), st.booleans(), st.integers(0, 99)
)
def test_tiny_and_constant_inputs_give_no_nan(trees, sites, spread, same_at_every_site, seed):
    noise = np.random.default_rng(seed).uniform(0, spread, (trees, 1 if same_at_every_site else sites))
    result = treesweep.test(np.full((trees, sites), -2.0) - noise, replicates=100, workers=1)
    p = np.array([getattr(result, name) for name in P_VALUES])
    assert ((p >= 0) & (p <= 1)).all()
    assert result.ids[0] in result.confidence_set
    assert "nan" not in str(result).lower().split()
    if spread < 0.001:
        assert (p == 1).all()


def test_homogeneity_and_u_see_the_sample():
    findings, sites = four_trees(method="exhaustive", topologies=15)
    wide = findings.kept.pattern_lnl[0] + np.random.default_rng(1).normal(-0.1, 1, (6, len(sites.weights)))
    result = concluded(replace(findings, sample=make_fits(wide, sites)), sites, replicates=0)
    assert result.homogeneity == normal.homogeneity(wide, sites)
    largest = normal.standard_errors(wide, findings.kept.pattern_lnl[0], sites).max()
    assert result.mcb.u == largest / sites.count > result.se.max() / sites.count
    assert result.mcb.z == pytest.approx(2.91373, abs=1e-5)
    assert "Homogeneity, over a uniform sample of 6 topologies" in " ".join(result.summary(full=True).split())


@pytest.mark.parametrize("method", ["star", "stepwise"])
def test_heuristic_searches_have_no_homogeneity_test(method):
    result = concluded(*four_trees(method=method), replicates=0)
    assert result.homogeneity is None
    assert "compare only the trees that this search found" in str(result)


@pytest.mark.parametrize(("topologies", "trails_by", "cut"), [(15, 0, True), (15, 1, False), (4, 0, False)])
def test_a_set_that_reaches_the_last_kept_tree_is_cut_short(topologies, trails_by, cut):
    result = concluded(*four_trees(trails_by, topologies=topologies), alpha=0.001)
    assert result.cut_short == cut
    assert ("Raise --keep" in " ".join(result.summary(full=True).split())) == cut


def test_star_decomposition_cannot_keep_more():
    text = " ".join(
        concluded(*four_trees(method="star", topologies=14), alpha=0.001).summary(full=True).split()
    )
    assert "cut short" in text and "Use another --method" in text and "--keep" not in text


def test_twins_alone_give_no_supports():
    values, sites = random_values(1)
    result = concluded(make_findings(values[[0, 0]], sites, TREES[:2]), sites)
    assert (result.supports, result.consensus) == ((), "((A,B),C,D,E);")
    assert "all the kept trees are its twins" in " ".join(result.summary(full=True).split())


def test_a_splits_support_is_that_of_the_trees_that_have_it():
    result = concluded(*four_trees(), replicates=2000)
    supports = {split.taxa: split for split in result.supports}
    assert supports["A", "B"].bp == pytest.approx(result.bp[[0, 1]].sum())
    assert supports["D", "E"].bp == pytest.approx(result.bp[[0, 2]].sum())


def test_a_split_of_one_tree_alone_has_that_trees_au():
    values, sites = random_values(2)
    result = concluded(make_findings(values, sites, TREES[:2]), sites, replicates=2000)
    supports = {split.taxa: split for split in result.supports}
    assert supports["D", "E"].p_au == pytest.approx(result.p_au[0], abs=1e-12)
    assert supports["A", "B"].status == "untested" and np.isnan(supports["A", "B"].p_au)


def test_the_consensus_is_of_the_set_alone():
    values, sites = random_values(4)
    values[2:] -= 1
    result = concluded(make_findings(values, sites, TREES), sites, alpha=0.001)
    assert (result.confidence_set, result.consensus) == (("1", "2"), "((A,B),C,D,E);")


def test_a_clades_contrast_sets_mean_against_mean():
    result = concluded(*four_trees(), replicates=0, clades=(("E", "D"),), contrasts=((0.5, -0.5, 0.5, -0.5),))
    (answer,) = result.clades
    assert vars(answer.contrast) == pytest.approx(vars(result.contrasts[0].contrast))
    assert (answer.having.lnl, answer.lacking.lnl) == tuple(result.lnl[:2])
    assert (answer.difference.estimate, answer.difference.se) == pytest.approx(
        (result.delta[1], result.se[1])
    )
    assert "rests on the kept trees alone" in " ".join(result.summary(full=True).split())


def test_a_search_answers_for_a_clade_from_its_samples():
    findings, sites = four_trees(method="exhaustive", topologies=15)
    values, trees = random_values(6, seed=4)[0], findings.kept.trees
    spans = (slice(0, 2), slice(2, 4), slice(4, 5), slice(5, 6))
    sides = CladeSides(("B", "D"), *(make_fits(values[s], sites, trees[: s.stop - s.start]) for s in spans))
    result = concluded(replace(findings, clades=(sides,)), sites, replicates=0, clades=(("D", "B"),))
    (answer,) = result.clades
    assert answer.whole_space
    assert answer.contrast.estimate == pytest.approx((values[:2] - values[2:4]).mean(axis=0) @ sites.weights)
    assert answer.difference.estimate == pytest.approx((values[4] - values[5]) @ sites.weights)


def test_a_clade_that_no_kept_tree_has():
    result = concluded(*four_trees(), replicates=0, clades=(("B", "D"),))
    assert result.clades[0].having is result.clades[0].contrast is None
    assert "no kept tree has it" in str(result)


def test_contrasts_follow_the_input_for_given_trees_and_the_rank_for_a_search():
    for method, sign in (("evaluate", -1), ("exhaustive", 1)):
        result = concluded(*four_trees(method=method, ids=tuple("2134")), replicates=0, contrasts=((1, -1),))
        assert result.contrasts[0].contrast.estimate == pytest.approx(sign * result.delta[1])


def test_a_contrast_on_a_tree_that_was_not_kept_is_left_out_with_a_note():
    result = concluded(*four_trees(ids=tuple("1345"), topologies=5), replicates=0, contrasts=((1, -1),))
    assert not result.contrasts
    assert "tree 2 is not among the kept trees" in result.notes[0]


def test_the_partitions_leads_add_up():
    findings, pooled = random_findings()
    sites = make_sites(pooled.weights, (0, 10, 25, 40), ("one", "two", "three"))
    result = concluded(findings, sites)
    support, values = result.assessment.partitions, findings.kept.pattern_lnl
    np.testing.assert_allclose(support.lead.sum(axis=1), -result.delta[:5], atol=1e-9)
    assert support.lead[2, 1] == pytest.approx((values[2] - values[0])[10:25] @ sites.weights[10:25])
    assert "drawn within each of the 3 partitions" in " ".join(result.summary(full=True).split())


def test_the_summary_says_why_the_weighted_tests_are_missing():
    values, sites = random_values(rell.WEIGHTED_LIMIT + 1)
    text = " ".join(concluded(make_findings(values, sites), sites, replicates=100).summary(full=True).split())
    assert "The weighted tests are NA: they need every pair of trees, and stop at 1,000" in text
