"""Declared options as the words of a command line, in both directions."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING
from typing import Annotated, Any

import typer

from phylo_core.errors import InputError
from treesweep.options.commands import COMMANDS
from treesweep.options.declaration import Declared


def add_command(app: typer.Typer, name: str, action: Callable[..., None], *extra: inspect.Parameter) -> None:
    """Add the command of this name. `action` gets its options as the keywords of the Python function."""

    def command(**keywords: Any) -> None:
        if "progress" in keywords:
            keywords["progress"] = not keywords["progress"]  # its flag is --quiet
        action(**keywords)

    parameters = [*map(_parameter, COMMANDS[name].declared()), *extra]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=COMMANDS[name].__doc__)(command)


def parse_words(name: str, words: Sequence[str]) -> dict[str, Any]:
    """Return the options that the words set, as the command itself would read them."""
    app = typer.Typer(add_completion=False)
    add_command(app, name, print)
    try:
        context: Any = typer.main.get_command(app).make_context(name, list(words))
    except Exception as error:  # Typer does not export the class of its usage errors
        if not hasattr(error, "format_message"):
            raise
        raise InputError(f"{error.format_message().rstrip('.')}; see `treesweep {name} --help`") from None
    return {
        key: value
        for key, value in context.params.items()
        if context.get_parameter_source(key).name == "COMMANDLINE"
    }


def as_words(name: str, given: Mapping[str, object]) -> Iterator[str]:
    """Undo `parse_words`."""
    known = {each.name: each for each in COMMANDS[name].declared()}
    for key in given.keys() - known.keys():
        raise InputError(f"`treesweep {name}` has no option {key!r}; see its --help")
    for each in (each for key, each in known.items() if given.get(key) is not None):
        value, flag = given[each.name], each.flags[-1]
        values = value if isinstance(value, Sequence) and not isinstance(value, str) else [value]
        if each.default is MISSING:
            yield from map(str, values)
        elif each.option.kind is bool:
            yield from flag.split("/")[:1] if value else flag.split("/")[1:]
        else:
            yield from (f"{flag}={item}" for item in values)


def _parameter(each: Declared) -> inspect.Parameter:
    option, default = each.option, each.default
    kind: Any = option.kind
    if default is MISSING:
        hint = Annotated[kind, typer.Argument(metavar=option.metavar, help=option.help)]
        return inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, annotation=hint)
    hint = Annotated[kind | None, typer.Option(*each.flags, metavar=option.metavar, help=option.help)]  # type: ignore[misc]
    shown = str(default) if kind is str and default is not None else default
    return inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=shown, annotation=hint)
