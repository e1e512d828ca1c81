"""The strategies on data whose answer is known exactly, and the screen against the full fit."""

from dataclasses import replace

import numpy as np
import pytest

from phylo_core.data.patterns import compress
from phylo_core.models import parse_model
from phylo_core.scoring import LOOSE, TIGHT
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import Tree
from search.fitting.lengths import fit_trees
from search.fitting.model import fit_starting_tree, quick_tree
from search.kept import search_and_keep
from search.measures import findings_of, with_sample
from search.problem import Problem
from search.space.moves import count_cuts
from search.space.topologies import Space
from search.strategies import exhaustive, families, shortlist
from search.strategies.methods import STRATEGIES
from search.strategies.rearrangements import Cuts, Rearrange
from search.strategies.settings import Settings
from search.tasks import InlineExecutor
from tests.reference import dataset, expected_patterns, random_patterns, random_tree
from tests.support import EXAMPLES
from treesweep.inputs.sources import load_alignment
from treesweep.plans import search_space

MODEL = "HKY{4}+F{0.3,0.2,0.2,0.3}+G4{0.7}"


def problem_of(patterns, *, clock=False, model=MODEL, executor=None):
    return Problem.of(dataset(patterns, model), executor or InlineExecutor(), rooted=clock, clock=clock)


def found(problem, method, constraint=None, **settings):
    space, settings = (
        search_space(problem, constraint),
        Settings(**{"keep": 5, "starts": 2, "z": 3.75} | settings),
    )
    kept = search_and_keep(
        method, fit_starting_tree(problem, quick_tree(problem, space.may_join)), space, settings
    )
    return with_sample(replace(findings_of(method, kept), space=space.size), kept.problem, space, 1)


@pytest.fixture(scope="module")
def primates():
    """Seven primates at 300 sites, which leave real doubt."""
    data = load_alignment(EXAMPLES / "primates9.fasta")
    return compress(replace(data, taxa=data.taxa[:7], codes=data.codes[:7, :300].copy()))


class OneByOne:
    """Runs every unit as a batch of its own, and merges them backwards."""

    def run(self, phase):
        task, data, items = phase.task, phase.job.data, phase.items
        results = [task.run(data, items[k : k + 1]) for k in range(max(len(items), 1))]
        while task.any_order and len(results) > 1:
            results.append(task.merge([results.pop(), results.pop()]))
        return task.merge(results)


@pytest.mark.parametrize("method", STRATEGIES)
@pytest.mark.parametrize("clock", [False, True])
def test_exact_frequencies_give_back_the_tree_and_its_lengths(method, clock):
    rng = np.random.default_rng(3)
    true = random_tree(rng, 6 - clock, rooted=clock, clock=clock)
    patterns = expected_patterns(true, parse_model(MODEL, random_patterns(rng, 4, 9)))
    best = found(problem_of(patterns, clock=clock), method).kept.trees[0]
    assert best.parents.tolist() == true.parents.tolist()
    assert best.lengths == pytest.approx(true.lengths, abs=2e-5)


@pytest.mark.parametrize("method", STRATEGIES)
@pytest.mark.parametrize("clock", [False, True])
def test_every_method_keeps_a_constraint_that_the_data_dislike(primates, method, clock):
    taxa = ("ce_macaque", "gibbon", "human", "chimpanzee", "gorilla")
    constraint = Tree.from_clades(taxa, [0b00101])
    problem = problem_of(primates, clock=clock)
    kept = found(problem, method, constraint).kept
    assert search_space(problem, constraint).contains(TreeBatch.of(kept.trees)).all()
    assert len({tree.splits(rooted=clock) for tree in kept.trees}) == len(kept.trees)
    assert kept.lnl[0] < found(problem_of(primates, clock=clock), "stepwise").kept.lnl[0] - 1


@pytest.mark.parametrize("method", STRATEGIES)
def test_batch_boundaries_change_no_bit(primates, method):
    whole, split = (
        found(problem_of(primates, model="HKY+G4", executor=x), method) for x in (None, OneByOne())
    )
    assert (whole.ids, whole.model, whole.fitted) == (split.ids, split.model, split.fitted)
    assert whole.kept.pattern_lnl.tobytes() == split.kept.pattern_lnl.tobytes()


def every_score(problem):
    space = search_space(problem, None)
    batch = space.unrank(np.arange(space.size))
    return batch, fit_trees(problem, "", batch, TIGHT, starts=3).scores


def test_the_screen_keeps_the_best_trees_and_says_what_it_did(primates):
    problem = problem_of(primates)
    scores = np.sort(every_score(problem)[1])[::-1]
    screened, unscreened = (found(problem, "exhaustive", keep=20, screen=screen) for screen in (True, False))
    assert screened.kept.lnl == pytest.approx(scores[:20], abs=0.01)
    assert unscreened.kept.lnl == pytest.approx(scores[:20], abs=0.01)
    assert 20 < screened.fitted < 945 / 2
    assert (unscreened.fitted, unscreened.screening) == (945, None)
    assert screened.screening.audited > 0
    assert screened.histogram.counts.sum() == 945
    assert screened.histogram.approximate_below < scores[19]
    exact = np.histogram(scores, unscreened.histogram.edges)[0]
    assert np.abs(np.cumsum(unscreened.histogram.counts - exact)).max() <= 2
    assert len(screened.sample.trees) == 200


def test_trees_that_passed_the_screen_before_the_set_was_full_do_not_count_as_audited(primates):
    few, many = (found(problem_of(primates), "exhaustive", keep=20, max_keep=most) for most in (20, 500))
    assert many.limit == "max-keep" and many.fitted > few.fitted + 400
    assert 0 < many.screening.audited <= few.screening.audited


@pytest.mark.parametrize("error", [5, 1000])
def test_the_audit_finds_good_trees_whose_cheap_scores_are_far_too_low(primates, monkeypatch, error):
    problem, honest = problem_of(primates), exhaustive.Sweep._sweep
    scores = every_score(problem)[1]
    victims = np.argsort(-scores)[[30, 50, 55]]

    def faulty(sweep, scorer, blocks):
        swept = honest(sweep, scorer, blocks)
        struck = np.isin(swept.reserve.keys, victims)
        swept.reserve.placements.scores[struck] -= error
        swept.reserve.placements.leads.delta[struck] += error
        return swept

    monkeypatch.setattr(exhaustive.Sweep, "_sweep", faulty)
    monkeypatch.setattr(exhaustive, "first_margins", lambda *_: shortlist.Margins())
    monkeypatch.setattr(shortlist, "SAFETY", 1.0 if error == 1000 else 2.0)
    findings = found(problem, "exhaustive", keep=60, z=None)
    assert findings.kept.lnl == pytest.approx(np.sort(scores)[:-61:-1], abs=0.01)
    assert findings.screening.margin >= error
    assert findings.screening.widenings >= (error == 1000)


def test_the_checks_recover_families_that_were_dropped_wrongly(primates, monkeypatch):
    whole = found(problem_of(primates), "exhaustive", max_keep=945)
    honest = families.Shortlist.sought
    monkeypatch.setattr(families.Shortlist, "sought", lambda own: honest(own)[1:])
    careless = found(problem_of(primates), "families", max_keep=945)
    assert careless.families.widenings >= 1 and careless.limit == "checks"
    assert careless.kept.lnl[:40] == pytest.approx(whole.kept.lnl[:40], abs=1e-3)
    assert np.isnan(careless.families.closest[0])


def test_a_wider_descent_finds_the_lost_family_itself_and_fits_no_whole_tree_again(primates, monkeypatch):
    whole, honest = found(problem_of(primates), "exhaustive", max_keep=945), families.Shortlist.sought
    lines, fitted, store = [], [], families.Shortlist._store

    def careless_at_first(own):
        lines.append(own.rule.z)
        return honest(own)[int(own.rule.z == lines[0]) :]

    def watched(own, trees):
        if "7 of 7" in own._label:
            fitted.extend(trees.trees.batch.fingerprints(rooted=False))
        store(own, trees)

    monkeypatch.setattr(families.Shortlist, "sought", careless_at_first)
    monkeypatch.setattr(families.Shortlist, "_store", watched)
    wider = found(problem_of(primates), "families", max_keep=945)
    assert (wider.families.widenings, wider.limit) == (1, None)
    assert wider.kept.lnl[:40] == pytest.approx(whole.kept.lnl[:40], abs=1e-3)
    assert np.isfinite(wider.families.closest[0])
    assert len(set(fitted)) == len(fitted) == wider.fitted


@pytest.mark.parametrize("method", ["exhaustive", "families"])
def test_a_clade_gets_the_best_tree_of_each_side_even_if_it_is_not_kept(primates, method):
    problem = problem_of(primates)
    clade = sum(1 << primates.taxa.index(name) for name in ("human", "ce_macaque"))
    batch, scores = every_score(problem)
    has = search_space(problem, None).have_clade(batch, clade)
    findings = found(problem, method, keep=2, clades=(clade,))
    (sides,) = findings.clades
    assert scores[has].max() < findings.kept.lnl[-1] - 1
    assert sides.best_with.lnl[0] == pytest.approx(scores[has].max(), abs=0.01)
    assert sides.best_without.lnl[0] == pytest.approx(scores[~has].max(), abs=0.01)
    assert np.sort(sides.sample_with.lnl) == pytest.approx(np.sort(scores[has]), abs=0.05)
    assert not search_space(problem, None).have_clade(TreeBatch.of(sides.sample_without.trees), clade).any()


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("reach", [3, 12])
def test_rearrangements_do_not_depend_on_their_batches(rooted, reach):
    rng = np.random.default_rng(0)
    data = dataset(random_patterns(rng, 50, 60), "JC")
    problem, space = Problem.of(data, InlineExecutor(), rooted=rooted), Space.of(data.taxa, rooted=rooted)
    trees = problem.scorer.fit(TreeBatch.of([random_tree(rng, 50, rooted=rooted) for _ in range(2)]), LOOSE)
    count = count_cuts(50, rooted=rooted) // 8
    sources = np.repeat([0, 1], count)
    items = Cuts(trees[sources], sources, np.tile(np.arange(8 * count).reshape(count, 8), (2, 1)))
    task = Rearrange(problem.criterion, space, reach, not rooted, 20)
    whole = task.run(problem.job.data, items)
    apart = task.merge([task.run(problem.job.data, items[[k]]) for k in reversed(range(len(items)))])
    assert (len(whole.best), whole.moves) == (40, apart.moves)
    assert (whole.best.trees.scores == apart.best.trees.scores).all()
    assert (whole.best.trees.batch.parents == apart.best.trees.batch.parents).all()
    assert (whole.best.trees.batch.lengths == apart.best.trees.batch.lengths).all()
