"""What `--method auto` chooses. It looks at the data alone, so that every machine chooses alike."""

from search.findings import Method
from search.forecast import Survey, search_seconds, survey
from search.inference.questions import Questions
from search.problem import Problem
from search.space.topologies import Space
from search.strategies.settings import Settings

_CHEAP = 1e10
"""The most topologies x lineages x patterns that count as cheap: about a minute of one core."""
_CHEAP_PARSIMONY = 5e10
_CHEAP_WEIGHTED = 2e9
"""The same under parsimony, and where its changes differ in cost."""
_FEW_STEPS, _MOST_STEPS = 9, 17
"""Those of 12 and of 20 lineages around one node."""
_MOST_CONTENDERS = 100_000
_MOST_SECONDS = 4000


def automatic_method(problem: Problem, space: Space, z: float) -> Method:
    work = problem.work_per_tree * (1 if problem.places else 8)
    if space.size <= max(_CHEAP / work * (1 if problem.clock else space.taxa / len(space.lineages)), 105):
        return "exhaustive"
    if any(model.variable_only for model in problem.data.models) or len(space.steps) > _MOST_STEPS:
        return "stepwise"
    if len(space.steps) <= _FEW_STEPS:
        return "families"
    seen = Survey(survey(problem, space, z).contenders)
    seconds = search_seconds("families", problem, space, Settings(z=z), Questions(), seen)["search"]
    return "families" if seen.contenders <= _MOST_CONTENDERS and seconds <= _MOST_SECONDS else "stepwise"


def automatic_parsimony_method(problem: Problem, space: Space, *, weighted: bool) -> Method:
    cheap = _CHEAP_WEIGHTED if weighted else _CHEAP_PARSIMONY
    return "exhaustive" if space.size <= max(cheap / problem.work_per_tree, 105) else "stepwise"
