"""MEGA's sequence format, sequential or interleaved."""

import re

from phylo_core.alphabet import Datatype
from phylo_core.formats import names
from phylo_core.formats.comments import comment_end
from phylo_core.formats.matrix import Matrix, join_blocks
from phylo_core.formats.text import Document, excerpt

HEADER = re.compile(r"\s*+#mega\b", re.IGNORECASE)

_MARK = re.compile(r'[#!\["]')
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
    offset = (_OLD_TITLE.match(text, header.end()) or header).end()
    pieces: list[tuple[str, list[str], int]] = []
    settings: dict[str, str] = {}
    line, counted = 1, 0
    while True:
        mark = _MARK.search(text, offset)
        start = mark.start() if mark else len(text)
        if pieces:
            pieces[-1][1].append(text[offset:start])
        elif stray := text[offset:start].strip():
            raise document.error_at(
                start - 1, f"{excerpt(stray)} comes before any name; start names with '#'"
            )
        if not mark:
            return [(name, "".join(texts), line) for name, texts, line in pieces], settings
        if mark[0] == "[":
            offset = comment_end(document, start)
        elif mark[0] == "#":
            line, counted = line + text.count("\n", counted, start), start
            name, offset = names.first_word(text, start + 1)
            pieces.append((name if text[offset - 1] == "'" else _GROUP.sub("", name), [], line))
        else:  # a statement, or an old file's comment in double quotes
            closer = ";" if mark[0] == "!" else '"'
            if not (offset := text.find(closer, start + 1) + 1):
                raise document.error_at(start, f"what starts with {mark[0]!r} never ends; add the {closer!r}")
            if text[start : start + 7].lower() == "!format":
                settings |= {key.lower(): value for key, value in _SETTING.findall(text, start, offset - 1)}
