"""Sections as HTML, and figures as SVG. Every text goes through `_element`, which escapes it.

There is no template engine, since loading one would double the cost of the output of a quick search.
"""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from treesweep.report import svg
from treesweep.report.figures import tree_figure
from treesweep.report.sections import Block, Browser, Drawing, Section, Table

_ASSETS = Path(__file__).parent / "assets"
_HEAD = """<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">"""


def page(title: str, answer: str, warnings: Sequence[str], sections: Sequence[Section]) -> str:
    """Return a whole document, which needs no other file."""
    style, script = ((_ASSETS / name).read_text("utf-8") for name in ("report.css", "report.js"))
    head = [_HEAD, _element("title", title), _parent("style", [style])]
    body = [_element("h1", answer), *_content(warnings, sections), _parent("script", [script])]
    return "<!DOCTYPE html>\n" + _parent("html", [_parent("head", head), _parent("body", body)], ' lang="en"')


def fragment(answer: str, warnings: Sequence[str], sections: Sequence[Section]) -> str:
    """Return a part of a page, with no style and no script."""
    return _parent("div", [_parent("p", [_element("b", answer)]), *_content(warnings, sections)])


def _element(tag: str, text: str, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{escape(text, quote=False)}</{tag}>"


def _parent(tag: str, children: Iterable[str], attributes: str = "") -> str:
    return f"<{tag}{attributes}>{''.join(children)}</{tag}>\n"


def _content(warnings: Sequence[str], sections: Sequence[Section]) -> list[str]:
    parts = [_element("p", warning, ' class="warning"') for warning in warnings]
    for section in sections:
        if section.blocks:
            heading = _element("h2", section.title) if section.title else ""
            parts.append(_parent("section", [heading, *map(_block, section.blocks)]))
    return parts


def _block(block: Block) -> str:
    if isinstance(block, str):
        return _element("p", block)
    if isinstance(block, Drawing):
        return _figure(tree_figure(block.name, block.tree, block.labels))
    if isinstance(block, Browser):
        return _browser(block)
    return _table(block) if isinstance(block, Table) else _figure(block)


def _table(table: Table, attributes: str = "") -> str:
    classes = [' class="text"' * (column in table.text_columns) for column in range(len(table.header))]

    def row(tag: str, cells: Sequence[str]) -> str:
        return _parent("tr", [_element(tag, cell, own) for cell, own in zip(cells, classes, strict=True)])

    head, body = row("th", table.header), [row("td", cells) for cells in table.rows]
    whole = _parent("table", [_parent("thead", [head]), _parent("tbody", body)], attributes)
    return _parent("div", [whole], ' class="scroll"')


def _browser(browser: Browser) -> str:
    """The page's script copies the selected row's template into the empty panel."""
    templates = (
        _parent("template", [_element("p", caption), _figure(figure), _element("code", newick)])
        for caption, figure, newick in zip(browser.captions, browser.figures, browser.newicks, strict=True)
    )
    return "".join([_table(browser, ' id="trees"'), '<div id="selected"></div>', *templates])


def _figure(figure: svg.Figure) -> str:
    attributes = (
        f' xmlns="http://www.w3.org/2000/svg" role="img" aria-label="{escape(figure.description)}"'
        f' viewBox="0 0 {figure.width} {figure.height}" width="{figure.width}" height="{figure.height}"'
        ' font-family="Helvetica, Arial, sans-serif" stroke-linecap="square" style="background: white"'
    )
    drawing = _parent("svg", [*map(_path, figure.paths), *map(_label, figure.labels)], attributes)
    return _parent("figure", [drawing], f' data-name="{escape(figure.name)}"')


def _path(path: svg.Path) -> str:
    dashes = ' stroke-dasharray="5 6"' * path.dashed
    return (
        f'<path d="{path.d}" stroke="{path.stroke}" stroke-width="{path.width}" fill="{path.fill}"{dashes}/>'
    )


def _label(label: svg.Label) -> str:
    x, y, text, anchor, colour, size = label
    return _element(
        "text", text, f' x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}" font-size="{size}"'
    )
