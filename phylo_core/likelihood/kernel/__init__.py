"""Chooses the build of the C++ kernel that suits this CPU."""

import importlib
import importlib.util
import os
from functools import cache
from types import ModuleType

from phylo_core.errors import InputError

VARIABLE = "TREESWEEP_CPU"


@cache
def available_paths() -> tuple[str, ...]:
    """Return the CPU paths that were built and that this machine can run, slowest first."""
    return tuple(
        path for path in load("baseline").cpu_paths() if importlib.util.find_spec(f"{__name__}._{path}")
    )


def chosen_path() -> str:
    """Return the fastest path, or the one that the environment forces."""
    path = os.environ.get(VARIABLE) or available_paths()[-1]
    if path not in available_paths():
        choices = ", ".join(available_paths())
        raise InputError(
            f"{VARIABLE} is {path!r}, which this CPU cannot run: unset it, or use one of {choices}"
        )
    return path


@cache
def load(path: str) -> ModuleType:
    return importlib.import_module(f"{__name__}._{path}")
