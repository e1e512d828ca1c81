"""How an option is declared: once, for the Python function, the command line and the run's identity."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, dataclass, fields
from enum import Enum
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from phylo_core.errors import InputError

Check = Callable[[Any, str], Any]
"""Takes a value and its flag. Returns the value in its one standard form, or raises `InputError`."""


class Role(Enum):
    """What a change of the option means for a run folder."""

    IDENTITY = "it makes another run"
    TESTS = "the search is reused, and its trees are tested again"
    READING = "it counts only through what is then read"
    EXECUTION = "it changes no result"


@dataclass(frozen=True)
class Option:
    """Annotates a field of `Options`, which gives it its name and default."""

    help: str
    metavar: str | None = None
    kind: object = str
    """The type that the command line reads."""
    check: Check | None = None
    role: Role = Role.IDENTITY
    flags: tuple[str, ...] = ()
    """By default the field's name with dashes."""
    is_file: bool = False
    """Whether it may name a file, which a submitted job must take along."""


@dataclass(frozen=True)
class Declared:
    name: str
    default: object
    """`dataclasses.MISSING` for an argument that must be given."""
    option: Option

    @property
    def flags(self) -> tuple[str, ...]:
        return self.option.flags or ("--" + self.name.replace("_", "-"),)


@dataclass(frozen=True)
class Options:
    """The checked options of one call. The first line of a subclass's docstring is its command's help."""

    def __post_init__(self) -> None:
        for each in self.declared():
            value = getattr(self, each.name)
            if each.option.check and not (value is None and each.default is None):
                object.__setattr__(self, each.name, each.option.check(value, each.flags[-1].split("/")[0]))

    @classmethod
    def declared(cls) -> Iterator[Declared]:
        """Yield a class's own options first, and then those of each group that it takes in."""
        by_name = {field.name: field for field in fields(cls)}
        for name in dict.fromkeys(name for group in cls.__mro__ for name in inspect.get_annotations(group)):
            if name in by_name:  # the mark KW_ONLY is no field
                hint: Any = by_name[name].type
                yield Declared(name, by_name[name].default, hint.__metadata__[0])

    def values(self, role: Role) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in self.declared() if each.option.role is role}

    def left_at_default(self) -> dict[str, Any]:
        """Return the options that bear on the results and have their default values."""
        bearing = (each for each in self.declared() if each.option.role in (Role.IDENTITY, Role.TESTS))
        own = ((each.name, each.default, getattr(self, each.name)) for each in bearing)
        return {
            name: default
            for name, default, value in own
            if default is not MISSING and type(value) is type(default) and value == default
        }


def _by_field(options: type[Options], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Let an option also go by the name of its flag: `clade` for `clades`, `quiet` or `no_screen`."""
    declared, found = {each.name: each for each in options.declared()}, dict[str, Any]()
    flags = {
        flag.lstrip("-").replace("-", "_"): each
        for each in declared.values()
        for flag in "/".join(each.flags).split("/")
        if flag.startswith("--")
    }
    for key, value in keywords.items():
        if key not in declared and key in flags:
            check, opposite = flags[key].option.check, key == "quiet" or key.startswith("no_")
            key, value = flags[key].name, not check(value, f"--{key}") if check and opposite else value
        if key in found:
            raise InputError(f"{key} is given under two names; leave one out")
        found[key] = value
    return found


Arguments = ParamSpec("Arguments")
OwnOptions = TypeVar("OwnOptions", bound=Options)
Returned = TypeVar("Returned")


def takes(
    options: Callable[Arguments, OwnOptions],
) -> Callable[[Callable[[OwnOptions], Returned]], Callable[Arguments, Returned]]:
    """Turn a function of one options object into a public one, whose arguments are those options."""

    def decorate(function: Callable[[OwnOptions], Returned]) -> Callable[Arguments, Returned]:
        @wraps(function)
        def public(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            build: Any = options
            return function(build(*arguments, **_by_field(build, keywords)))

        parameters = [
            own.replace(annotation=own.empty) for own in inspect.signature(options).parameters.values()
        ]
        signature = inspect.signature(function).replace(parameters=parameters)
        public.__signature__ = signature  # type: ignore[attr-defined]
        return public

    return decorate
