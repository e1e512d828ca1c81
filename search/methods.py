"""The search methods by name. A new one needs a function of a problem and settings, and an entry here."""

from collections.abc import Callable

from search.exhaustive import exhaustive
from search.findings import Method
from search.problem import Outcome, Problem, Settings
from search.star import star
from search.stepwise import stepwise

METHODS: dict[Method, Callable[[Problem, Settings], Outcome]] = {
    "exhaustive": exhaustive,
    "star": star,
    "stepwise": stepwise,
}

_CHEAP = 5e10
"""The most topologies x taxa x patterns that count as cheap: a few minutes of one core."""


def automatic(problem: Problem) -> Method:
    """Choose from the sizes alone, so that every machine chooses alike."""
    effort = problem.effort_per_tree * (1 if problem.scorer.places else 8)
    return "exhaustive" if problem.space.size <= max(_CHEAP / effort, 105) else "stepwise"
