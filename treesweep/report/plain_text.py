"""Sections as text for a terminal."""

import textwrap
from collections.abc import Iterable

from treesweep.report.blocks import Block, Drawing, Section, Table
from treesweep.report.cells import printable
from treesweep.report.tables import text_table
from treesweep.report.tree_text import draw_lineages, draw_tree

WIDTH = 100


def as_text(sections: Iterable[Section], *, compact: bool = False) -> str:
    """A `compact` text has no blank lines within a section, and no rules under its titles."""
    texts = []
    for section in (own for own in sections if own.blocks):
        heading = f"{section.title}:\n" if compact else f"{section.title}\n{'=' * len(section.title)}\n"
        indent = "  " * (compact and bool(section.title))
        body = ("\n" if compact else "\n\n").join(
            _block(block, WIDTH - len(indent)) for block in section.blocks
        )
        texts.append(heading * bool(section.title) + textwrap.indent(body, indent))
    return "\n\n".join(texts)


def _block(block: Block, width: int) -> str:
    if isinstance(block, Drawing):
        own = block.lineages
        return (
            draw_lineages(block.tree, block.labels, own.sizes) if own else draw_tree(block.tree, block.labels)
        )
    if isinstance(block, Table):
        return text_table([block.header, *block.rows], block.text_columns)
    assert isinstance(block, str)
    return textwrap.fill(printable(block), width, break_long_words=False, break_on_hyphens=False)
