"""FASTA. The whole header line is the name."""

import re
from collections.abc import Iterable

from phylo_core.data.alignment import Alignment
from phylo_core.formats import names
from phylo_core.formats.characters import too_many_taxa
from phylo_core.formats.matrix import Matrix, Row, squeeze
from phylo_core.formats.text import Document, excerpt

_COMMENT = re.compile(r"^[ \t]*+[;#].*", re.MULTILINE)
_LINE_WIDTH = 70


def read_fasta(document: Document) -> Matrix:
    before, *records = re.split(r"\n[ \t]*+>", "\n" + document.text, maxsplit=names.MAX_TAXA + 1)
    if len(records) > names.MAX_TAXA:
        raise too_many_taxa(document)
    for number, text in enumerate(_COMMENT.sub("", before).split("\n")):
        if text.strip():
            raise document.error(f"{excerpt(text)} comes before any '>' line; name it or remove it", number)
    if (";" in document.text or "#" in document.text) and (comment := _COMMENT.search(document.text)):
        document.note_skipped(comment.start(), "each line that starts with ; or #, such as this one,")
    rows, line = [], before.count("\n") + 1
    for record in records:
        header, _, body = record.partition("\n")
        if ";" in body or "#" in body:
            body = _COMMENT.sub("", body)
        if ">" in body:
            raise document.error(
                "a '>' follows a sequence on the same line, as when files are joined; start a new line there",
                line + 1 + body.count("\n", 0, body.index(">")),
            )
        rows.append(Row(names.clean(header), squeeze(body), line))
        line += record.count("\n") + 1
    return Matrix(rows)


def write_fasta(alignment: Alignment) -> str:
    return fasta_text(alignment.taxa, map(alignment.alphabet.spell, alignment.codes))


def fasta_text(taxa: Iterable[str], sequences: Iterable[str]) -> str:
    lines = []
    for taxon, sequence in zip(taxa, sequences, strict=True):
        lines += [
            f">{taxon}",
            *(sequence[at : at + _LINE_WIDTH] for at in range(0, len(sequence), _LINE_WIDTH)),
        ]
    return "\n".join(lines) + "\n"
