"""The searches under parsimony, whose weights may be fixed or dynamic."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from phylo_core.changes import reweight
from phylo_core.parsimony import Costs
from phylo_core.tree import Tree
from search.findings import Method
from search.methods import automatic
from search.problem import Outcome, Problem, Scored, parsimony_criterion

_CHEAP_WEIGHTED = 2e9
"""The most topologies x taxa x patterns that count as cheap where changes differ in cost."""
_MOST_TIES = 100
"""How many of the trees that tie for best set the next weights."""


@dataclass(frozen=True, eq=False)
class Parsimonious:
    outcome: Outcome
    costs: Costs
    """Those under which the outcome's trees were scored."""
    searches: int = 1
    stable: bool = True


def automatic_method(problem: Problem, *, weighted: bool) -> Method:
    if weighted and problem.space.size > max(_CHEAP_WEIGHTED / problem.effort_per_tree, 105):
        return "stepwise"
    return automatic(problem)


def most_parsimonious(
    problem: Problem, costs: Costs | None, search: Callable[[Problem], Outcome]
) -> Parsimonious:
    """Search under these costs or, without any, again and again under dynamic weights."""
    outcomes = []

    def search_under(costs: Costs) -> Outcome:
        problem.criterion, problem.so_far = parsimony_criterion(costs), None
        outcome = search(problem)
        return replace(outcome, candidates=outcome.candidates.best(len(outcome.candidates)))

    def best_trees(costs: Costs) -> list[Tree]:
        outcomes.append(search_under(costs))
        return tied_for_best(outcomes[-1].candidates)[:_MOST_TIES].forest.trees(
            problem.patterns.taxa, rooted=False
        )

    if costs is not None:
        return Parsimonious(search_under(costs), costs)
    costs, searches, stable = reweight(problem.patterns, best_trees)
    return Parsimonious(outcomes[-1], costs, searches, stable)


def tied_for_best(scored: Scored, tolerance: float = 0.0) -> Scored:
    return scored[scored.scores >= scored.scores.max() - tolerance]
