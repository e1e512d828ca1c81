"""The searches under parsimony, whose weights may be fixed or dynamic."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from phylo_core.parsimony.changes import reweight
from phylo_core.parsimony.costs import Costs
from phylo_core.trees.batch import ScoredTrees
from phylo_core.trees.tree import Tree
from search.problem import BestSoFar, Problem
from search.strategies.settings import Candidates

_MOST_TIES = 100
"""How many of the trees that tie for best set the next weights."""


@dataclass(frozen=True, eq=False)
class Parsimonious:
    candidates: Candidates
    """Best first."""
    costs: Costs
    """Those under which the candidates were scored."""
    searches: int = 1
    stable: bool = True


def most_parsimonious(
    problem: Problem, costs: Costs | None, search: Callable[[Problem], Candidates]
) -> Parsimonious:
    """Search under these costs or, without any, again and again under dynamic weights."""
    found = []

    def search_under(costs: Costs) -> Candidates:
        candidates = search(replace(problem, costs=costs, best_so_far=BestSoFar()))
        return replace(candidates, trees=candidates.trees.best(None))

    def best_trees(costs: Costs) -> list[Tree]:
        found.append(search_under(costs))
        return tied_for_best(found[-1].trees)[:_MOST_TIES].batch.trees(problem.taxa, rooted=False)

    if costs is not None:
        return Parsimonious(search_under(costs), costs)
    costs, searches, stable = reweight(problem.data.patterns[0], best_trees)
    return Parsimonious(found[-1], costs, searches, stable)


def tied_for_best(scored: ScoredTrees, tolerance: float = 0.0) -> ScoredTrees:
    return scored[scored.scores >= scored.scores.max() - tolerance]
