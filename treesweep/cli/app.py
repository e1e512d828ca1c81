"""The application that the commands join."""

import sys
from typing import Annotated

import typer

import treesweep

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def show(result: object) -> None:
    """Print a result, whatever its taxa are called and whatever the terminal can encode."""
    encoding = sys.stdout.encoding or "utf-8"
    print(str(result).encode(encoding, "backslashreplace").decode(encoding))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"treesweep {treesweep.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Score tree topologies by maximum likelihood, and test which trees the data reject."""
