"""The strategies on data whose answer is known exactly, and the screen against the full fit."""

from dataclasses import replace

import numpy as np
import pytest

from phylo_core.data.patterns import compress
from phylo_core.models import parse_model
from phylo_core.scoring import TIGHT
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import Tree
from search.fitting.lengths import fit_trees
from search.fitting.model import fit_starting_tree
from search.kept import findings_of, keep_best, refit_candidates
from search.problem import Problem
from search.strategies import exhaustive
from search.strategies.methods import STRATEGIES
from search.strategies.settings import Settings
from search.tasks import InlineExecutor
from tests.reference import dataset, expected_patterns, random_patterns, random_tree
from tests.support import EXAMPLES
from treesweep.inputs.sources import load_alignment
from treesweep.plans import search_space

MODEL = "HKY{4}+F{0.3,0.2,0.2,0.3}+G4{0.7}"


def problem_of(patterns, *, clock=False, model=MODEL, executor=None):
    data = dataset(patterns, model)
    return fit_starting_tree(Problem.of(data, executor or InlineExecutor(), rooted=clock, clock=clock))


def found(problem, method, constraint=None, **settings):
    settings = Settings(**{"keep": 5, "starts": 2} | settings)
    candidates = refit_candidates(STRATEGIES[method](problem, search_space(problem, constraint), settings))
    kept = keep_best(candidates.problem, candidates.trees, settings.keep, own_models=False)
    return findings_of(method, candidates, kept, branch_tests=False)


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
    batch = space.unrank(np.arange(space.size)).with_lengths(problem.start_lengths)
    return batch, fit_trees(problem, "", batch, TIGHT).scores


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


@pytest.mark.parametrize("raised", [0, 4, 1000])
def test_the_audit_repairs_a_screen_that_is_too_tight(primates, monkeypatch, raised):
    problem, honest = problem_of(primates), exhaustive.pilot

    def reckless(*arguments):
        guess = honest(*arguments)
        return replace(guess, margin=0.0, last_kept=guess.last_kept + raised)

    monkeypatch.setattr(exhaustive, "pilot", reckless)
    findings = found(problem, "exhaustive", keep=60)
    assert findings.screening.widenings >= 1
    assert findings.histogram.approximate_below is not None
    assert findings.kept.lnl == pytest.approx(np.sort(every_score(problem)[1])[:-61:-1], abs=0.01)


def test_a_clade_gets_the_best_tree_of_each_side_even_if_it_is_not_kept(primates):
    problem = problem_of(primates)
    clade = sum(1 << primates.taxa.index(name) for name in ("human", "ce_macaque"))
    batch, scores = every_score(problem)
    has = search_space(problem, None).have_clade(batch, clade)
    findings = found(problem, "exhaustive", keep=2, clades=(clade,))
    (sides,) = findings.clades
    assert scores[has].max() < findings.kept.lnl[-1] - 1
    assert sides.best_with.lnl[0] == pytest.approx(scores[has].max(), abs=0.01)
    assert sides.best_without.lnl[0] == pytest.approx(scores[~has].max(), abs=0.01)
    assert np.sort(sides.sample_with.lnl) == pytest.approx(np.sort(scores[has]), abs=0.05)
    assert not search_space(problem, None).have_clade(TreeBatch.of(sides.sample_without.trees), clade).any()
