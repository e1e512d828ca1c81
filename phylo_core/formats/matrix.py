"""What every alignment reader returns: named rows of text, and what the file says about their characters."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from phylo_core.arrays import Ints
from phylo_core.data.alignment import Charset
from phylo_core.data.alphabet import Datatype
from phylo_core.errors import suggestion
from phylo_core.formats import names
from phylo_core.formats.text import Document

STATE_SET = re.compile(r"\{[^{}()]*+\}|\([^{}()]*+\)")
"""Several states at one site. Uncertainty and polymorphism have the same likelihood."""


@dataclass(frozen=True)
class Row:
    """A sequence without white space, and the line on which its name stands."""

    name: str
    text: str
    line: int | None = None


@dataclass(frozen=True, eq=False)
class Matrix:
    rows: Sequence[Row]
    datatype: Datatype | None = None
    sites: int | None = None
    """The length that the file declares."""
    missing: str = ""
    """Further characters that stand for a gap or an unknown state."""
    match: str = ""
    """The character declared to mean "as in the first sequence"."""
    dots_match: bool = False
    """Whether it is the format's custom that a dot means this."""
    symbols: str = ""
    """The states of discrete characters."""
    excluded: Ints | None = None
    notes: tuple[str, ...] = ()
    parts: tuple[Charset, ...] = ()
    """The sites of each data type, if the file declares several."""
    structure: str = ""
    """A mark for each site, which says how the sites of an RNA pair."""


def squeeze(text: str) -> str:
    return "".join(text.split())


def width(text: str) -> int:
    """Count the sites in a sequence without white space."""
    return len(STATE_SET.sub("?", text) if "{" in text or "(" in text else text)


def join_blocks(pieces: Sequence[tuple[str, str, int]], document: Document) -> list[Row]:
    """Join the (name, text, line) pieces of interleaved blocks, each of which names its sequences."""
    place: dict[str, int] = {}
    for name, _, _ in pieces:
        if names.key(name) in place:
            break
        place[names.key(name)] = len(place)
    count = len(place)
    if len(pieces) < 2 * count:  # too few for a second block, so a repeated name is a duplicate
        return [Row(name, squeeze(text), line) for name, text, line in pieces]
    spelled = {name: row for row, (name, _, _) in enumerate(pieces[:count])}
    texts: list[list[str]] = [[] for _ in place]
    for name, text, line in pieces:
        row = spelled[name] if name in spelled else place.get(names.key(name))
        if row is None:
            again, _, end = pieces[count]
            raise document.error(
                f"{name!r} is not in the first block{suggestion(name, spelled)}, which ends where {again!r} "
                f"appears twice, on line {end}; name each sequence once in every block",
                line,
            )
        texts[row].append(text)
    return [
        Row(name, squeeze("".join(text)), line) for (name, _, line), text in zip(pieces, texts, strict=False)
    ]
