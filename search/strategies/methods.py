"""The search methods by name. A new one needs a `Strategy`, and an entry here."""

from collections.abc import Callable

from search.findings import Method
from search.problem import Problem
from search.space.topologies import Space
from search.strategies.exhaustive import exhaustive
from search.strategies.settings import Candidates, Settings
from search.strategies.star import star
from search.strategies.stepwise import stepwise

Strategy = Callable[[Problem, Space, Settings], Candidates]

STRATEGIES: dict[Method, Strategy] = {"exhaustive": exhaustive, "star": star, "stepwise": stepwise}

_CHEAP = 5e10
"""The most topologies x taxa x patterns that count as cheap: a few minutes of one core."""
_CHEAP_WEIGHTED = 2e9
"""The same under parsimony, where changes differ in cost."""


def automatic_method(problem: Problem, space: Space, *, weighted: bool = False) -> Method:
    """Choose from the sizes alone, so that every machine chooses alike."""
    work = problem.work_per_tree * (1 if problem.scorer.places else 8)
    return (
        "exhaustive"
        if space.size <= max((_CHEAP_WEIGHTED if weighted else _CHEAP) / work, 105)
        else "stepwise"
    )
