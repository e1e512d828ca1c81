"""How a result finds what prints it."""

from pkgutil import resolve_name
from typing import Any, ClassVar


def rendered(renderer: str, result: object) -> Any:
    """Call the function of `treesweep.report` that is named as "module:function".

    It is loaded only now, so that results depend on no renderer, and cost nothing until they are printed.
    """
    return resolve_name(f"treesweep.report.{renderer}")(result)


class Printable:
    _summary: ClassVar[str]
    """Names the function that gives the command's summary."""

    def __str__(self) -> str:
        return str(rendered(self._summary, self))
