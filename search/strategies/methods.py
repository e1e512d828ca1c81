"""The search methods by name. A new one needs a `Strategy`, and an entry here."""

from collections.abc import Callable

from search.findings import Method
from search.problem import Problem
from search.space.topologies import Space
from search.strategies.exhaustive import exhaustive
from search.strategies.families import families
from search.strategies.settings import Candidates, Settings
from search.strategies.star import star
from search.strategies.stepwise import stepwise

Strategy = Callable[[Problem, Space, Settings], Candidates]

STRATEGIES: dict[Method, Strategy] = {
    "exhaustive": exhaustive,
    "families": families,
    "star": star,
    "stepwise": stepwise,
}

_CHEAP = 1e10
"""The most topologies x lineages x patterns that count as cheap: about a minute of one core."""
_CHEAP_PARSIMONY = 5e10
_CHEAP_WEIGHTED = 2e9
"""The same under parsimony, and where its changes differ in cost."""
_MOST_STEPS = 17
"""Families are for up to 20 lineages around one node."""


def automatic_method(problem: Problem, space: Space, *, weighted: bool = False) -> Method:
    """Choose from the data alone, so that every machine chooses alike."""
    work = problem.work_per_tree * (1 if problem.scorer.places else 8)
    if problem.costs:
        cheap = _CHEAP_WEIGHTED if weighted else _CHEAP_PARSIMONY
        return "exhaustive" if space.size <= max(cheap / work, 105) else "stepwise"
    if not problem.clock:
        work *= len(space.lineages) / space.taxa
    if space.size <= max(_CHEAP / work, 105):
        return "exhaustive"
    conditioned = any(model.variable_only for model in problem.data.models)
    return "stepwise" if conditioned or len(space.steps) > _MOST_STEPS else "families"
