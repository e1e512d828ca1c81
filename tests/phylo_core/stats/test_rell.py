"""The tallies, held to CONSEL's definitions on the very same replicates."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phylo_core.stats import long_alignments, rell
from phylo_core.stats.replicates import FULL_SCALE
from tests.findings import make_sites, random_values

REPLICATES = 250


def plan_for(values, sites, seed=1):
    return rell.design(values, np.arange(len(values)), sites, replicates=REPLICATES, seed=seed)


def naive(values, sites, scores):
    totals, x = values @ sites.weights, values[:, sites.site_patterns]
    centred, shares = scores - totals, np.exp(scores - scores.max(axis=1, keepdims=True))
    found = {name: [] for name in ("p_kh", "p_sh", "p_wkh", "p_wsh")}
    for tree in range(len(values)):
        others = np.delete(np.arange(len(values)), tree)
        for prefix, scale in (("p_", 1), ("p_w", (x[others] - x[tree]).std(axis=1))):
            seen = (totals[others] - totals[tree]) / scale
            drawn = (centred[:, others] - centred[:, [tree]]) / scale
            found[prefix + "kh"].append((drawn[:, seen.argmax()] >= seen.max()).mean())
            found[prefix + "sh"].append((drawn.max(axis=1) >= seen.max()).mean())
    found["bp"] = np.bincount(scores.argmax(axis=1), minlength=len(values)) / len(scores)
    found["elw"] = (shares / shares.sum(axis=1, keepdims=True)).mean(axis=0)
    return found


@settings(max_examples=20)
@given(st.integers(2, 10), st.integers(0, 999))
def test_every_p_value_is_its_definition(trees, seed):
    values, sites = random_values(trees, seed=seed)
    plan = plan_for(values, sites)
    counts = np.concatenate([plan.block(k) for k in range(plan.blocks)], axis=1)
    assert counts.shape[1] == REPLICATES
    scores = counts.astype(float) @ values.T
    found = rell.summarise(plan, rell.tally_blocks(plan, 0, plan.blocks))
    for name, expected in naive(values, sites, scores[FULL_SCALE]).items():
        np.testing.assert_allclose(getattr(found, name), expected, atol=1e-5, err_msg=name)
    assert found.wins.tolist() == [
        np.bincount(own.argmax(axis=1), minlength=trees).tolist() for own in scores
    ]


@pytest.mark.parametrize("cut", [1, 2])
def test_tallies_do_not_depend_on_batches(cut):
    plan = plan_for(*random_values(7))
    parts = rell.add_tallies(rell.tally_blocks(plan, cut, plan.blocks), rell.tally_blocks(plan, 0, cut))
    np.testing.assert_equal(parts, rell.tally_blocks(plan, 0, plan.blocks))


def test_the_seed_chooses_the_replicates():
    first, again, other = (rell.tally_blocks(plan_for(*random_values(7), seed), 0, 1) for seed in (1, 1, 2))
    np.testing.assert_equal(first, again)
    assert (first["elw"] != other["elw"]).any()


def test_differences_between_partitions_are_not_resampled():
    values = np.array([[-1.0, -2.0], [-2.0, -1.1]])
    pooled, apart = make_sites([50, 50]), make_sites([50, 50], (0, 1, 2), ("one", "two"))
    plans = [plan_for(values, sites) for sites in (pooled, apart)]
    bp = [rell.summarise(plan, rell.tally_blocks(plan, 0, plan.blocks)).bp[0] for plan in plans]
    assert 0.6 < bp[0] < 0.8
    assert bp[1] == 1


def summary_of(values, sites, replicates, seed=1, rows=None):
    rows = np.arange(len(values)) if rows is None else rows
    plan = rell.design(values, rows, sites, replicates=replicates, seed=seed)
    return rell.summarise(plan, rell.tally_blocks(plan, 0, plan.blocks))


def test_the_error_of_au_is_its_spread_over_seeds():
    values, sites = random_values(12, spread=0.5)
    runs = [summary_of(values, sites, 2000, seed) for seed in range(40)]
    p, errors = np.array([run.p_au for run in runs]), np.mean([run.se_au for run in runs], axis=0)
    ratios = (p.std(axis=0, ddof=1) / errors)[p.mean(axis=0) > 0.02]
    assert len(ratios) >= 5
    assert 0.8 < np.median(ratios) < 1.25


def long_alignment():
    """Two partitions that disagree, and a few sites that outweigh thousands."""
    rng = np.random.default_rng(1)
    sites = make_sites(rng.choice([1, 1, 1, 3], 3000), (0, 1000, 3000), ("one", "two"))
    values = rng.normal(0, 0.03, (8, 4)) @ rng.normal(size=(4, 3000)) - 9
    values[:, :1000] += rng.normal(0, 0.05, (8, 1))
    values[:, rng.integers(3000, size=12)] += rng.exponential(2.5, (8, 12)) * (rng.random((8, 12)) < 0.15)
    values -= (values @ sites.weights + 3 * np.arange(8))[:, None] / sites.count + 9
    return values, sites


def test_normal_replicates_agree_with_plain_ones(monkeypatch):
    values, sites = long_alignment()
    plain = summary_of(values, sites, 10_000)
    monkeypatch.setattr(long_alignments, "LEAST_PATTERNS", 1000)
    quick = summary_of(values, sites, 10_000)
    assert (quick.bp != plain.bp).any()
    for name in ("bp", "p_kh", "p_sh", "p_wkh", "p_wsh", "elw"):
        np.testing.assert_allclose(getattr(quick, name), getattr(plain, name), atol=0.02, err_msg=name)
    assert (np.abs(quick.p_au - plain.p_au) <= 3.5 * np.hypot(quick.se_au, plain.se_au) + 1e-3).all()


@pytest.mark.parametrize("least_patterns", [1000, 10**6])
def test_a_hopeless_tree_changes_no_other_trees_replicates(least_patterns, monkeypatch):
    monkeypatch.setattr(long_alignments, "LEAST_PATTERNS", least_patterns)
    values, sites = long_alignment()
    values = np.vstack([values, values[3] - 0.5])
    some, every = summary_of(values, sites, 500, rows=np.arange(8)), summary_of(values, sites, 500)
    np.testing.assert_allclose(every.bp[:8], some.bp, atol=0.003)
