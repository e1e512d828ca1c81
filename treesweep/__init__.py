"""Score tree topologies by maximum likelihood, and test which trees the data reject."""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cluster.backends.jobs import JobInfo as JobInfo
    from phylo_core.errors import InputError as InputError
    from search.tasks import RefusedError as RefusedError
    from search.tasks import RunError as RunError
    from search.tasks import Stopped as Stopped
    from treesweep.api.ancestors import ancestors as ancestors
    from treesweep.api.check import check as check
    from treesweep.api.distances import distances as distances
    from treesweep.api.evaluate import evaluate as evaluate
    from treesweep.api.jobs import cancel_job as cancel_job
    from treesweep.api.jobs import follow_job as follow_job
    from treesweep.api.jobs import list_jobs as list_jobs
    from treesweep.api.jobs import submit as submit
    from treesweep.api.models import models as models
    from treesweep.api.parsimony import parsimony as parsimony
    from treesweep.api.robustness import robustness as robustness
    from treesweep.api.search import search as search
    from treesweep.api.simulate import simulate as simulate
    from treesweep.api.status import fetch as fetch
    from treesweep.api.status import status as status
    from treesweep.api.study import study as study
    from treesweep.api.test import test as test
    from treesweep.results.ancestors import AncestorResult as AncestorResult
    from treesweep.results.check import CheckResult as CheckResult
    from treesweep.results.distances import DistanceResult as DistanceResult
    from treesweep.results.dry_run import DryRun as DryRun
    from treesweep.results.models import ModelChoice as ModelChoice
    from treesweep.results.parsimony import ParsimonyResult as ParsimonyResult
    from treesweep.results.result import Result as Result
    from treesweep.results.robustness import RobustnessResult as RobustnessResult
    from treesweep.results.status import Status as Status
    from treesweep.results.study import StudyResult as StudyResult
    from treesweep.runs.store import load_result as load_result

__version__ = "0.1.0"

# Names load on first use, so that `treesweep --help` need not wait for NumPy.
_HOMES = {
    "JobInfo": "cluster.backends.jobs",
    "InputError": "phylo_core.errors",
    "RefusedError": "search.tasks",
    "RunError": "search.tasks",
    "Stopped": "search.tasks",
    "AncestorResult": "treesweep.results.ancestors",
    "ancestors": "treesweep.api.ancestors",
    "CheckResult": "treesweep.results.check",
    "check": "treesweep.api.check",
    "ModelChoice": "treesweep.results.models",
    "models": "treesweep.api.models",
    "evaluate": "treesweep.api.evaluate",
    "cancel_job": "treesweep.api.jobs",
    "follow_job": "treesweep.api.jobs",
    "list_jobs": "treesweep.api.jobs",
    "submit": "treesweep.api.jobs",
    "Status": "treesweep.results.status",
    "fetch": "treesweep.api.status",
    "status": "treesweep.api.status",
    "load_result": "treesweep.runs.store",
    "DistanceResult": "treesweep.results.distances",
    "distances": "treesweep.api.distances",
    "ParsimonyResult": "treesweep.results.parsimony",
    "parsimony": "treesweep.api.parsimony",
    "Result": "treesweep.results.result",
    "DryRun": "treesweep.results.dry_run",
    "robustness": "treesweep.api.robustness",
    "RobustnessResult": "treesweep.results.robustness",
    "search": "treesweep.api.search",
    "simulate": "treesweep.api.simulate",
    "StudyResult": "treesweep.results.study",
    "study": "treesweep.api.study",
    "test": "treesweep.api.test",
}
__all__ = sorted(_HOMES)


def _refuse_clashes() -> None:
    """Two of our packages have names that scripts often have, and Python looks beside the script first."""
    for name in ("search", "cluster"):
        spec = importlib.util.find_spec(name)
        if (
            spec
            and spec.origin
            and not (Path(__file__).parents[1] / name / "__init__.py").samefile(spec.origin)
        ):
            raise ImportError(f"{spec.origin} hides treesweep's own package {name!r}; rename it")


_refuse_clashes()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'treesweep' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
