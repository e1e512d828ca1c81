"""Score tree topologies by maximum likelihood, and test which trees the data reject."""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cluster.submission import JobInfo as JobInfo
    from phylo_core.errors import InputError as InputError
    from search.protocol import RefusedError as RefusedError
    from search.protocol import RunError as RunError
    from search.protocol import Stopped as Stopped
    from treesweep.ancestral import AncestorResult as AncestorResult
    from treesweep.ancestral import ancestors as ancestors
    from treesweep.checking import CheckResult as CheckResult
    from treesweep.checking import check as check
    from treesweep.choosing import ModelChoice as ModelChoice
    from treesweep.choosing import models as models
    from treesweep.evaluating import evaluate as evaluate
    from treesweep.jobs import cancel_job as cancel_job
    from treesweep.jobs import follow_job as follow_job
    from treesweep.jobs import list_jobs as list_jobs
    from treesweep.jobs import submit as submit
    from treesweep.monitoring import Status as Status
    from treesweep.monitoring import fetch as fetch
    from treesweep.monitoring import status as status
    from treesweep.output import load_result as load_result
    from treesweep.pairwise import DistanceResult as DistanceResult
    from treesweep.pairwise import distances as distances
    from treesweep.parsimonious import ParsimonyResult as ParsimonyResult
    from treesweep.parsimonious import parsimony as parsimony
    from treesweep.results import Result as Result
    from treesweep.searching import DryRun as DryRun
    from treesweep.searching import search as search
    from treesweep.simulating import simulate as simulate
    from treesweep.studies import StudyResult as StudyResult
    from treesweep.studies import study as study
    from treesweep.testing import test as test

__version__ = "0.1.0"

# Names load on first use, so that `treesweep --help` need not wait for NumPy.
_HOMES = {
    "JobInfo": "cluster.submission",
    "InputError": "phylo_core.errors",
    "RefusedError": "search.protocol",
    "RunError": "search.protocol",
    "Stopped": "search.protocol",
    "AncestorResult": "treesweep.ancestral",
    "ancestors": "treesweep.ancestral",
    "CheckResult": "treesweep.checking",
    "check": "treesweep.checking",
    "ModelChoice": "treesweep.choosing",
    "models": "treesweep.choosing",
    "evaluate": "treesweep.evaluating",
    "cancel_job": "treesweep.jobs",
    "follow_job": "treesweep.jobs",
    "list_jobs": "treesweep.jobs",
    "submit": "treesweep.jobs",
    "Status": "treesweep.monitoring",
    "fetch": "treesweep.monitoring",
    "status": "treesweep.monitoring",
    "load_result": "treesweep.output",
    "DistanceResult": "treesweep.pairwise",
    "distances": "treesweep.pairwise",
    "ParsimonyResult": "treesweep.parsimonious",
    "parsimony": "treesweep.parsimonious",
    "Result": "treesweep.results",
    "DryRun": "treesweep.searching",
    "search": "treesweep.searching",
    "simulate": "treesweep.simulating",
    "StudyResult": "treesweep.studies",
    "study": "treesweep.studies",
    "test": "treesweep.testing",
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
