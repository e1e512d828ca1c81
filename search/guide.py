"""A guide tree for site profiles, where the user gives none: a quick best tree under one matrix."""

from dataclasses import replace

from phylo_core.scoring import LOOSE
from phylo_core.trees.batch import TreeBatch
from search.fitting.lengths import fit_trees
from search.fitting.model import fit_starting_tree, quick_tree
from search.fitting.profiles import without_mixtures
from search.problem import BestSoFar, Problem
from search.space.topologies import Space
from search.strategies.evaluation import given_trees
from search.strategies.freezing import frozen
from search.strategies.settings import Settings
from search.strategies.stepwise import climbed

_LABEL = "Finding a guide tree"


def guide_in_space(problem: Problem, space: Space, seed: int) -> TreeBatch:
    simple = _simple(problem)
    simple = fit_starting_tree(simple, quick_tree(simple, space.may_join))
    climber = climbed(*frozen(simple, space), Settings(1, seed), _LABEL)
    return (
        climber.problem.whole(climber.best.batch[:1]) if climber.best else quick_tree(simple, space.may_join)
    )


def guide_among(problem: Problem, batch: TreeBatch) -> TreeBatch:
    candidates = given_trees(_simple(problem), batch)
    trees = fit_trees(candidates.problem, _LABEL, candidates.trees.batch, LOOSE)
    problem.begin("model")
    return trees.batch[[int(trees.scores.argmax())]]


def _simple(problem: Problem) -> Problem:
    """Its trees are not under the user's model, so a stopped run must not report them."""
    return replace(without_mixtures(problem), best_so_far=BestSoFar())
