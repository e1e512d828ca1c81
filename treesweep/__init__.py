"""Score tree topologies by maximum likelihood, and test which trees the data reject."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from phylo_core.errors import InputError as InputError
    from treesweep.checking import CheckResult as CheckResult
    from treesweep.checking import check as check
    from treesweep.output import load_result as load_result
    from treesweep.results import Result as Result
    from treesweep.testing import test as test

__version__ = "0.1.0"

# Names load on first use, so that `treesweep --help` need not wait for NumPy.
_HOMES = {
    "CheckResult": "treesweep.checking",
    "check": "treesweep.checking",
    "InputError": "phylo_core.errors",
    "load_result": "treesweep.output",
    "Result": "treesweep.results",
    "test": "treesweep.testing",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'treesweep' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
