"""Parsimony's scores and changes against every history."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phylo_core.formats.newick import parse_newick
from phylo_core.parsimony.changes import count_changes, dynamic_costs, goldman_lnl, reweight
from phylo_core.parsimony.costs import Costs
from phylo_core.parsimony.scorer import Parsimony
from phylo_core.scoring import VERY_TIGHT
from phylo_core.trees.batch import TreeBatch
from search.space.moves import count_cuts, prune
from search.space.topologies import Space
from tests.histories import cheapest_histories, patterns_of, random_sequences
from tests.phylo_core.strategies import trees

small_trees = trees(fewest=3).filter(lambda tree: len(tree.parents) - len(tree.taxa) <= 4)
seeds = st.integers(0, 10**6)
LOPSIDED = np.array([[0, 1, 5, 0.5], [2, 0, 1, 3], [0.25, 4, 0, 1], [3, 1, 2, 0]])
any_costs = st.sampled_from(
    [Costs.fitch(4), Costs.transversions(2.5), Costs.camin_sokal(4), Costs.of(LOPSIDED)]
)


@given(small_trees, any_costs, seeds)
def test_scores_and_changes_are_those_of_the_cheapest_histories(tree, costs, seed):
    patterns = patterns_of(random_sequences(tree.taxa, "AAACCGGTTR-", 6, seed), "dna")
    allows, steps = patterns.alphabet.indicators(), []
    by_type, by_branch, by_pattern = np.zeros((4, 4)), np.zeros(tree.root), []
    for column, weight in zip(patterns.codes.T, patterns.weights, strict=True):
        least, histories = cheapest_histories(tree, costs, allows[column])
        old, new = histories[:, tree.parents[:-1]], histories[:, :-1]
        np.add.at(by_type, (old, new), (old != new) * weight / len(histories))
        by_branch += (old != new).mean(axis=0) * weight
        by_pattern.append((old != new).mean(axis=0).sum())
        steps.append(least)
    scorer, changes = Parsimony(patterns, costs), count_changes(patterns, costs, tree)
    assert -scorer.pattern_lnl(TreeBatch.of([tree]))[0] == pytest.approx(steps)
    assert -scorer.fit(TreeBatch.of([tree])).scores[0] == pytest.approx(patterns.weights @ steps)
    assert changes.branch_costs.sum() == pytest.approx(patterns.weights @ steps)
    assert changes.by_type == pytest.approx(by_type)
    assert changes.by_branch[:-1] == pytest.approx(by_branch)
    assert changes.by_pattern == pytest.approx(by_pattern)


@given(seeds, st.booleans(), st.integers(0, 3))
def test_packed_bits_agree_with_sankoff_on_whole_and_partial_trees(seed, rooted, steps):
    patterns = patterns_of(random_sequences("abcdef", "AAAAAAAACCCGN", 900, seed))
    constraint = parse_newick("((a,b),(c,d),e,f);") if seed % 2 else None
    space = Space.of(patterns.taxa, rooted=rooted, constraint=constraint)
    batch, scorer = space.unrank(np.arange(space.count(steps)), steps), Parsimony(patterns, Costs.fitch(4))
    assert scorer.fit(batch).scores.tolist() == (scorer.pattern_lnl(batch) @ patterns.weights).tolist()


def test_a_detached_subtree_adds_nothing():
    sequences = random_sequences("abcde", "ACGT", 50, 1)
    batch = TreeBatch(np.array([[5, 5, 5, 6, 6, -1, -2, -2, -2]], np.int32), np.zeros((1, 9)))
    three = patterns_of({name: sequences[name] for name in "abc"})
    for costs in (Costs.fitch(4), Costs.transversions(3)):
        alone = Parsimony(three, costs).fit(TreeBatch.of([parse_newick("(a,b,c);")])).scores
        assert Parsimony(patterns_of(sequences), costs).fit(batch).scores == alone


@pytest.mark.parametrize("costs", [Costs.fitch(4), Costs.camin_sokal(4)])
def test_placing_a_guest_scores_the_grown_tree(costs):
    scorer = Parsimony(patterns_of(random_sequences("abcde", "ACGT", 80, 2)), costs)
    space = Space(tuple(range(5)), costs.rooted)
    last, bases = space.steps[-1], space.unrank(np.arange(space.count(len(space.steps) - 1)), -1)
    targets = np.tile([*last.targets, -1], (len(bases), 1))
    scores = scorer.place(bases, np.full(len(bases), last.subtree), targets, VERY_TIGHT).scores.reshape(
        targets.shape
    )
    assert scores[:, :-1].ravel().tolist() == scorer.fit(space.unrank(np.arange(space.size))).scores.tolist()
    assert (scores[:, -1] == -np.inf).all()


@given(any_costs, st.integers(0, 10**4))
def test_placing_a_pruned_subtree_scores_the_rearranged_tree(costs, rank):
    scorer = Parsimony(patterns_of(random_sequences("abcdefg", "ACGTN", 70, rank)), costs)
    space, rooted = Space(tuple(range(7)), costs.rooted), costs.rooted
    cuts = range(count_cuts(7, rooted=rooted))
    cut = prune(space.unrank(np.array([rank % space.size]))[[0] * len(cuts)], cuts, 14, rooted=rooted)
    rows, columns = np.nonzero(cut.targets >= 0)
    moved = cut.bases[rows].grafted(cut.subtrees[rows], cut.spares[rows], cut.targets[rows, columns], None)
    scores = scorer.place(cut.bases, cut.subtrees, cut.targets, VERY_TIGHT).scores.reshape(cut.targets.shape)
    assert scores[rows, columns].tolist() == scorer.fit(moved).scores.tolist()


def test_constant_data_need_no_steps():
    scorer = Parsimony(patterns_of(dict.fromkeys("abcd", "ACGT")), Costs.fitch(4))
    assert scorer.fit(TreeBatch.of([parse_newick("(a,b,(c,d));")])).scores.tolist() == [0]


def test_dynamic_weights_favour_rare_changes_and_slow_sites():
    # On this tree: five sites with one A-G change, one with one A-C change, and one with two A-G changes.
    patterns = patterns_of({"a": "AAAAAAA", "b": "AAAAAAG", "c": "GGGGGCA", "d": "GGGGGCG"})
    costs = dynamic_costs(patterns, Costs.fitch(4), [parse_newick("(a,b,(c,d));")], positions=True)
    assert costs.changes[0].tolist() == [0, 8 / 2, 8 / 8, 8 / 1]
    assert costs.factors[patterns.site_patterns].tolist() == [1] * 6 + [1 / 4]


def test_reweighting_says_when_the_trees_never_settle():
    patterns = patterns_of(random_sequences("abcd", "ACGT", 20, 3))
    pair = [parse_newick(text).with_taxa(patterns.taxa) for text in ("(a,b,(c,d));", "(a,c,(b,d));")]
    turns = iter(pair * 10)
    assert reweight(patterns, lambda costs: [next(turns)])[1:] == (20, False)
    assert reweight(patterns, lambda costs: pair)[1:] == (3, True)


@pytest.mark.parametrize("states", [2, 4])
def test_goldmans_likelihood_is_the_maximum_over_p(states):
    p = np.linspace(1e-4, 1 - 1 / states, 20_001)
    for steps in (3, 17, 48):
        lnl = steps * np.log(p / (states - 1)) + (50 - steps) * np.log(1 - p) + 10 * np.log(1 / states)
        assert goldman_lnl(steps, 10, 5, states) == pytest.approx(lnl.max(), abs=1e-5)
