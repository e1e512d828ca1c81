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
