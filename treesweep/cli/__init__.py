"""The command line. It imports the API only when a command runs."""

import sys

from phylo_core.errors import InputError
from search.tasks import RefusedError, RunError, Stopped
from treesweep.cli import analyses, cluster  # noqa: F401 (they register their commands)
from treesweep.cli.app import app
from treesweep.cli.habits import check_habits

BAD_INPUT, FAILED, STOPPED = 2, 1, 3


def main() -> None:
    try:
        check_habits(sys.argv[1:])
        app(prog_name="treesweep")
    except (InputError, RunError) as error:
        print(f"treesweep: error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError | RefusedError) else FAILED)
    except Stopped as stop:
        print(f"treesweep: {stop}", file=sys.stderr)
        sys.exit(STOPPED)
