"""Sections as HTML, by the templates in `assets`. They escape every text."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from treesweep.report.blocks import Section
from treesweep.report.tree_figure import tree_figure

if TYPE_CHECKING:
    from jinja2 import Environment


def page(
    title: str, headline: str, opening: Sequence[str], warnings: Sequence[str], sections: Sequence[Section]
) -> str:
    """Return a whole document, which needs no other file."""
    return (
        _environment()
        .get_template("page.html")
        .render(title=title, headline=headline, opening=opening, warnings=warnings, sections=sections)
    )


def fragment(headline: str, warnings: Sequence[str], sections: Sequence[Section]) -> str:
    """Return a part of a page, with no style and no script."""
    return (
        _environment()
        .get_template("fragment.html")
        .render(headline=headline, warnings=warnings, sections=sections)
    )


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"tree_figure": tree_figure, "kind": lambda block: type(block).__name__}
    return environment
