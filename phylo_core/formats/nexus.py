"""The alignments and trees of a NEXUS file."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.data.alignment import Charset, describe_sites
from phylo_core.data.alphabet import DISCRETE_STATES, Datatype
from phylo_core.errors import InputError
from phylo_core.formats import names
from phylo_core.formats.characters import too_many_taxa
from phylo_core.formats.matrix import STATE_SET, Matrix, Row, join_blocks, squeeze, width
from phylo_core.formats.newick import read_tree
from phylo_core.formats.nexus_commands import Command, read_commands
from phylo_core.formats.site_sets import Definition, SiteSets
from phylo_core.formats.text import Document, excerpt
from phylo_core.trees.tree import Tree

_DATATYPES: dict[str, Datatype] = {
    **dict.fromkeys(("dna", "rna", "nucleotide"), "dna"),
    **dict.fromkeys(("standard", "restriction", "binary"), "standard"),
    "protein": "protein",
}
_UNSUPPORTED = ("tokens",)
_MIXED = re.compile(r"(?i)datatype\s*+=\s*+mixed\s*+\(([^()]*+)\)")
_NOT_FOLLOWED = {
    "exclude": "to exclude sites",
    "delete": "to delete taxa",
    "weights": "to weight sites",
    "wtset": "to weight sites",
    "typeset": "to order characters",
    "ctype": "to order characters",
}
_NOT_SPACE = re.compile(r"\S")
_SET_END = re.compile(r"[^{}()]*+[})]")
_EQUATE = re.compile(r"(\S)\s*=\s*(\{[^{}]*\}|\([^()]*\)|\S)")
_TREE_HEAD = re.compile(rf"(?:{names.QUOTED}|[^=])*+=")


def read_nexus(document: Document, *, datatype: Datatype | None = None) -> Matrix:
    """Read the first matrix, or the first that is declared to be of this `datatype`."""
    commands = read_commands(document)
    matrices = [c for c in commands if c.verb == "matrix" and c.block in ("data", "characters")]
    if not matrices:
        raise document.error("there is no DATA or CHARACTERS block with a MATRIX; give the alignment's file")
    formats = {command.block_number: command.settings() for command in commands if command.verb == "format"}
    kinds = [formats.get(each.block_number, {}).get("datatype", "standard").lower() for each in matrices]
    place = next(
        (place for place, kind in enumerate(kinds) if datatype and _DATATYPES.get(kind) == datatype), 0
    )
    chosen = matrices[place]
    settings = formats.get(chosen.block_number, {})
    matrix = _matrix(chosen, settings, commands)
    notes = []
    if len(matrices) > 1:
        notes.append(f"Of the file's {len(matrices)} matrices only number {place + 1} was read.")
    if aims := list(dict.fromkeys(_NOT_FOLLOWED[c.verb] for c in commands if c.verb in _NOT_FOLLOWED)):
        notes.append(f"The file's commands for PAUP* or MrBayes {' and '.join(aims)} were not followed.")
    later = matrices[place + 1].block_number if place + 1 < len(matrices) else np.inf
    own = [command for command in commands if chosen.block_number <= command.block_number < later]
    excluded = _excluded(own, matrix)
    if len(excluded):
        notes.append(
            f"The file excludes {len(excluded)} of its sites ({describe_sites(excluded)}). "
            "They keep their numbers and count as missing data."
        )
    return replace(matrix, excluded=excluded, notes=tuple(notes))


def read_nexus_trees(document: Document) -> list[Tree]:
    trees: list[Tree] = []
    numbered: dict[str, str] = {}
    translations: dict[int, dict[str, str]] = {}
    for command in read_commands(document):
        if command.verb == "taxlabels":
            numbered = _numbered_taxa(command)
        elif command.verb == "translate":
            translations[command.block_number] = _translation(command)
        elif command.verb in ("tree", "utree") and command.block == "trees":
            if not (head := _TREE_HEAD.match(command.text)):
                raise command.error("this tree has no '='; write it as `tree NAME = (...);`")
            translation = translations.get(command.block_number, numbered)
            trees.append(read_tree(document, command.start + head.end(), translation)[0])
    if not trees:
        raise document.error("there is no TREES block with a tree; give the trees' file")
    return trees


def _matrix(command: Command, settings: dict[str, str], commands: Sequence[Command]) -> Matrix:
    kind = settings.get("datatype", "").lower()
    own = [each for each in commands if each.verb == "format" and each.block_number == command.block_number]
    mixed = _MIXED.search(own[-1].text) if own else None
    if kind and kind not in _DATATYPES and not mixed:
        raise command.error(f"datatype={kind} is not supported; give DNA, protein or standard data")
    for option in _UNSUPPORTED:
        if settings.get(option, "no").lower() != "no":
            raise command.error(f"the format option {option.upper()} is not supported; export without it")
    earlier = [each for each in commands if each.start < command.start]
    taxa, sites = _dimensions(earlier, command)
    labels = [each for each in earlier if each.verb == "taxlabels"]
    interleaved, transposed, unlabelled = (
        settings.get(option, "no").lower() != "no" for option in ("interleave", "transpose", "nolabels")
    )
    if transposed or unlabelled:
        if not labels or interleaved:
            raise command.error(
                "with TRANSPOSE or NOLABELS, name the taxa in TAXLABELS and do not INTERLEAVE"
            )
        labelled = not unlabelled and settings.get("labels", "").lower() != "no"
        rows = _rows_by_place(command, labels[-1], sites, transposed=transposed, labelled=labelled)
    else:
        rows = _rows(command, sites, taxa, interleaved=interleaved)
    if labels:
        numbered = _numbered_taxa(labels[-1])
        rows = [replace(row, name=numbered.get(row.name, row.name)) for row in rows]
    if equates := _EQUATE.findall(settings.get("equate", "")):
        table = {
            ord(case[0]): squeeze(meaning) for char, meaning in equates for case in (char, char.swapcase())
        }
        rows = [replace(row, text=row.text.translate(table)) for row in rows]
    symbols = _symbols(settings.get("symbols", ""), command)
    if "respectcase" in settings and len(set(symbols.upper())) < len(set(symbols)):
        raise command.error("some symbols differ only in case; give each state a letter or digit of its own")
    return Matrix(
        rows,
        datatype=_DATATYPES.get(kind) or ("standard" if symbols else None),
        sites=sites,
        missing=settings.get("missing", "")[:1] + settings.get("gap", "")[:1],
        match=settings.get("matchchar", "")[:1],
        dots_match=True,
        symbols=symbols,
        parts=_mixed_parts(mixed[1], sites, command)
        if mixed and rows and width(rows[0].text) == sites
        else (),
    )


def _mixed_parts(text: str, sites: int, command: Command) -> tuple[Charset, ...]:
    """Read MrBayes's list, as in DNA:1-100, protein:101-200. All the sites of one type make one part."""
    _, *words = re.split(r"([A-Za-z]\w*+)\s*+:", text)
    found: dict[Datatype, list[Ints]] = {}
    for kind, ranges in zip(words[::2], words[1::2], strict=True):
        if kind.lower() not in _DATATYPES:
            raise command.error(f"datatype={kind} is not supported; give DNA, protein or standard data")
        own = SiteSets(sites).of(Definition(command, kind, ranges, False, False))
        found.setdefault(_DATATYPES[kind.lower()], []).append(own)
    parts = tuple(Charset(kind, np.sort(np.concatenate(own)), None, kind) for kind, own in found.items())
    if not parts or not np.array_equal(
        np.sort(np.concatenate([own.sites for own in parts])), np.arange(sites)
    ):
        raise command.error("datatype=mixed must give each site just one type; correct its ranges")
    return parts


def _rows_by_place(
    command: Command, taxlabels: Command, sites: int, *, transposed: bool, labelled: bool
) -> list[Row]:
    """Read a matrix whose taxa are known only by their places in TAXLABELS."""
    taxa = [names.unquote(word) for word in taxlabels.words()]
    text = "".join(row.text for row in _by_length(command, len(taxa))) if labelled else squeeze(command.text)
    cells = re.findall(rf"{STATE_SET.pattern}|.", text) if "{" in text or "(" in text else text
    if len(cells) != len(taxa) * sites:
        raise command.error(
            f"the matrix has {len(cells):,} characters, not {len(taxa)} taxa times {sites} sites; "
            "correct it or the dimensions"
        )
    line = command.document.text.count("\n", 0, command.start) + 1
    rows = (
        cells[k :: len(taxa)] if transposed else cells[k * sites : (k + 1) * sites] for k in range(len(taxa))
    )
    return [Row(name, "".join(row), line) for name, row in zip(taxa, rows, strict=True)]


def _dimensions(earlier: Sequence[Command], matrix: Command) -> tuple[int | None, int]:
    """Return NTAX, which a TAXA block may give, and NCHAR."""
    sizes: dict[str, int] = {}
    for command in earlier:
        if command.verb == "dimensions" and (
            command.block == "taxa" or command.block_number == matrix.block_number
        ):
            for name, value in command.settings().items():
                if name in ("ntax", "nchar"):
                    if not re.fullmatch("0*[1-9][0-9]{0,14}", value[:30]):
                        raise command.error(f"{name}={excerpt(value)} is not a positive number; correct it")
                    sizes[name] = int(value[:30])
    if sizes.get("ntax", 0) > names.MAX_TAXA:
        raise too_many_taxa(matrix.document)
    if "nchar" not in sizes:
        raise matrix.error("the number of sites is not declared; put `dimensions nchar=N;` before the matrix")
    return sizes.get("ntax"), sizes["nchar"]


def _symbols(declared: str, command: Command) -> str:
    """Spell out ranges such as "0~9"."""
    symbols = re.sub(
        r"([!-}])~([!-}])",
        lambda ends: "".join(map(chr, range(ord(ends[1]), ord(ends[2]) + 1))),
        squeeze(declared),
    )
    if not symbols.isascii():
        raise command.error(
            f"the symbols {excerpt(declared)} are not all ASCII; use {DISCRETE_STATES[:12]}..."
        )
    return symbols


def _rows(command: Command, sites: int, taxa: int | None, *, interleaved: bool) -> list[Row]:
    if interleaved:
        rows = _by_lines(command)
    else:
        try:
            rows = _by_length(command, sites)
        except InputError as error:
            # With a row on each line, the lengths show the fault best, or that INTERLEAVE was forgotten.
            try:
                rows = _by_lines(command)
            except InputError:
                raise error from None
            if not all(row.text for row in rows) or len(rows) > (taxa or len(rows)):
                raise
    if taxa not in (None, len(rows)) and len({names.key(row.name) for row in rows}) == len(rows):
        raise command.error(
            f"the file declares ntax={taxa} but the matrix has {len(rows)} sequences; "
            "correct ntax, or check that the file is whole"
        )
    return rows


def _by_lines(command: Command) -> list[Row]:
    pieces = []
    first = command.document.text.count("\n", 0, command.start) + 1
    for number, line in enumerate(command.text.split("\n"), first):
        if line.strip():
            name, end = names.first_word(line)
            pieces.append((name, line[end:], number))
    return join_blocks(pieces, command.document)


def _by_length(command: Command, sites: int) -> list[Row]:
    """Read rows that may wrap anywhere: each ends when it has all its sites."""
    text, rows = command.text, list[Row]()
    line, counted, offset = command.document.text.count("\n", 0, command.start) + 1, 0, 0
    while start := _NOT_SPACE.search(text, offset):
        line, counted = line + text.count("\n", counted, start.start()), start.start()
        name, offset = names.first_word(text, counted)
        parts, needed = [], sites
        while needed > 0 and (resumes := _NOT_SPACE.search(text, offset)):
            offset = resumes.start() + needed
            part = text[resumes.start() : offset]
            inside_set = max(part.rfind("{"), part.rfind("(")) > max(part.rfind("}"), part.rfind(")"))
            if inside_set and (rest := _SET_END.match(text, offset)):
                part, offset = part + rest[0], rest.end()
            parts.append(squeeze(part))
            needed -= width(parts[-1])
        if needed or text[offset : offset + 1].strip():
            raise command.document.error(
                f"{excerpt(name)} does not have the {sites} sites that nchar declares; "
                "correct the sequence or nchar, and quote a name that holds a space",
                line,
            )
        rows.append(Row(name, "".join(parts), line))
    return rows


def _excluded(commands: Sequence[Command], matrix: Matrix) -> Ints:
    """Return the sites of the exclusion set that is starred as the default, and those of ELIMINATE."""
    starred = [each for each in commands if each.verb == "exset" and each.text.lstrip().startswith("*")]
    definitions = [Definition.of(each) for each in starred[-1:]]
    definitions += [
        Definition(each, "", each.text, True, False) for each in commands if each.verb == "eliminate"
    ]
    # Rows of the wrong length are reported later, and until then NCHAR is no size to allocate by.
    if not definitions or not matrix.rows or width(matrix.rows[0].text) != matrix.sites:
        return np.empty(0, np.int64)
    sets = SiteSets(matrix.sites, commands)
    return np.unique(np.concatenate([sets.of(definition) for definition in definitions]))


def _numbered_taxa(taxlabels: Command) -> dict[str, str]:
    """Map each taxon's number to its name, unless that number is itself a name."""
    labels = [names.unquote(word) for word in taxlabels.words()]
    taken = set(labels)
    return {str(number): label for number, label in enumerate(labels, 1) if str(number) not in taken}


def _translation(command: Command) -> dict[str, str]:
    translation: dict[str, str] = {}
    entry: list[str] = []
    for word in [*command.words(), ","]:
        if word != ",":
            entry.append(names.unquote(word))
        elif entry:
            if len(entry) != 2 or not entry[1] or entry[0] in translation:
                raise command.error(
                    f"cannot use {excerpt(' '.join(entry))} in the TRANSLATE table; "
                    "give each number once, with one name and a comma, and quote a name that holds a space"
                )
            translation[entry[0]], entry = entry[1], []
    return translation
