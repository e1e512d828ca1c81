"""The commands that analyse data. Each calls the Python function of its name, and prints the result."""

import inspect
import json
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

import treesweep
from phylo_core.errors import InputError
from treesweep.cli.app import Json, app, show
from treesweep.options.command_line import add_command
from treesweep.options.commands import COMMANDS

_JSON = inspect.Parameter("as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Json)
_FULL = inspect.Parameter(
    "full",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[
        bool, typer.Option("--full", help="Print every table, and not only the short summary.")
    ],
)
_TESTING = ("search", "evaluate", "test")


def _printing(name: str) -> Callable[..., None]:
    def action(full: bool = False, **keywords: Any) -> None:
        if name in (*_TESTING, "robustness") and keywords["output"] is None and not keywords.get("dry_run"):
            raise InputError("there is no folder for the results; name one with -o DIR")
        result = getattr(treesweep, name)(**keywords)
        show(result.summary(full=True) if full and not keywords.get("dry_run") else result)

    return action


def _check(as_json: bool, **keywords: Any) -> None:
    result = treesweep.check(**keywords)
    show(json.dumps(result.to_dict(), indent=2) if as_json else result)


def _models(as_json: bool, **keywords: Any) -> None:
    choice = treesweep.models(**keywords)
    show(choice.to_json() if as_json else choice)


def _simulate(**keywords: Any) -> None:
    from phylo_core.formats.fasta import write_fasta

    alignment = treesweep.simulate(**keywords)
    if keywords["output"] is None:
        sys.stdout.buffer.write(write_fasta(alignment).encode())


_OWN_ACTIONS: dict[str, Callable[..., None]] = {"check": _check, "models": _models, "simulate": _simulate}

for _name in COMMANDS:
    _extra = [_JSON] if _name in ("check", "models") else [_FULL] if _name in _TESTING else []
    add_command(app, _name, _OWN_ACTIONS.get(_name) or _printing(_name), *_extra)
