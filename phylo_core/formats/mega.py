"""MEGA's sequence format, sequential or interleaved."""

import re

from phylo_core.data.alphabet import Datatype
from phylo_core.formats import names
from phylo_core.formats.comments import comment_end
from phylo_core.formats.matrix import Matrix, join_blocks
from phylo_core.formats.text import Document, excerpt

HEADER = re.compile(r"\s*+#mega\b", re.IGNORECASE)

_MARK = re.compile(r'[#!\["]')
_PLAIN_ENTRY = re.compile(r"""#([^\s'"{]++)(?!\S)([^#!\["]*+)(?=#)""")
"""A bare name and its sequence, with nothing else before the next name. It saves time on most lines."""
_SETTING = re.compile(r"\b(\w++)\s*+=\s*+(\S+)")
_GROUP = re.compile(r"(?<=.)_?\{[^{}]*\}$")
_OLD_TITLE = re.compile(r"\s*+title\b[^#!]*+", re.IGNORECASE)
_DATATYPES: dict[str, Datatype] = {"dna": "dna", "rna": "dna", "nucleotide": "dna", "protein": "protein"}


def read_mega(document: Document) -> Matrix:
    pieces, settings = _scan(document)
    datatype = settings.get("datatype", "").lower()
    if datatype and datatype not in _DATATYPES:
        raise document.error(f"it holds {datatype} data; give aligned DNA or protein sequences")
    rows = join_blocks(pieces, document)
    taxa, sites = settings.get("nseqs", settings.get("ntaxa", "")), settings.get("nsites", "")
    if re.fullmatch("[0-9]{1,15}", taxa) and int(taxa) != len(rows):
        raise document.error(f"!Format declares {taxa} sequences but there are {len(rows)}; correct it")
    return Matrix(
        rows,
        datatype=_DATATYPES.get(datatype),
        sites=int(sites) if re.fullmatch("[0-9]{1,15}", sites) else None,
        missing=settings.get("missing", "")[:1] + settings.get("indel", "")[:1],
        match=settings.get("identical", settings.get("matchchar", ""))[:1],
        dots_match=True,
    )


def _scan(document: Document) -> tuple[list[tuple[str, str, int]], dict[str, str]]:
    """Return the (name, text, line) after each '#', and the settings of the !Format statement."""
    text = document.text
    if not (header := HEADER.match(text)):
        raise document.error("a MEGA file starts with #MEGA; check --format")
    settings: dict[str, str] = {}
    stray, offset = _up_to_name(document, (_OLD_TITLE.match(text, header.end()) or header).end(), settings)
    if stray.strip():
        raise document.error_at(offset - 1, f"{excerpt(stray)} comes before any name; start names with '#'")
    pieces = []
    line = 1 + text.count("\n", 0, offset)
    while offset < len(text):
        if plain := _PLAIN_ENTRY.match(text, offset):
            (name, sequence), end = plain.groups(), plain.end()
        else:
            name, end = names.first_word(text, offset + 1)
            name = name if text[end - 1] == "'" else _GROUP.sub("", name)
            sequence, end = _up_to_name(document, end, settings)
        pieces.append((name, sequence, line))
        line, offset = line + text.count("\n", offset, end), end
    return pieces, settings


def _up_to_name(document: Document, offset: int, settings: dict[str, str]) -> tuple[str, int]:
    """Return the text up to the next '#' and that offset. Skip comments, and add to `settings`."""
    text, parts = document.text, []
    while True:
        mark = _MARK.search(text, offset)
        start = mark.start() if mark else len(text)
        parts.append(text[offset:start])
        if not mark or mark[0] == "#":
            return "".join(parts), start
        if mark[0] == "[":
            offset = comment_end(document, start)
            continue
        closer = ";" if mark[0] == "!" else '"'  # a statement, or an old file's comment in double quotes
        if not (offset := text.find(closer, start + 1) + 1):
            raise document.error_at(start, f"what starts with {mark[0]!r} never ends; add the {closer!r}")
        if text[start : start + 7].lower() == "!format":
            settings |= {key.lower(): value for key, value in _SETTING.findall(text, start, offset - 1)}
        elif re.match(r"(?i)!(?:domain|gene)\b", text[start : start + 8]):
            document.note(
                "The file's genes and domains were not used; to partition the sites, give --partitions."
            )
