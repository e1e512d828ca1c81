"""The command line. Each module here registers its commands, and imports the API only when one runs."""

import importlib
import pkgutil
import sys

from phylo_core.errors import InputError
from search.protocol import RefusedError, RunError, Stopped
from treesweep.cli.app import app

BAD_INPUT, FAILED, STOPPED = 2, 1, 3

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
_FIRST = ["search", "evaluate", "test", "check", "models", "status"]
app.registered_commands.sort(key=lambda c: [*_FIRST, name := getattr(c.callback, "__name__", "")].index(name))


def main() -> None:
    try:
        app(prog_name="treesweep")
    except (InputError, RunError) as error:
        print(f"treesweep: error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError | RefusedError) else FAILED)
    except Stopped as stop:
        print(f"treesweep: {stop}", file=sys.stderr)
        sys.exit(STOPPED)
