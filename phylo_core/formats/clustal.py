"""CLUSTAL, which MUSCLE, MAFFT and T-Coffee also write."""

import re

from phylo_core.formats import names
from phylo_core.formats.matrix import Matrix, join_blocks
from phylo_core.formats.text import Document, excerpt

HEADER = re.compile(r"\s*+(?:CLUSTAL|MUSCLE|PROBCONS|MSAPROBS|KALIGN|T-COFFEE)", re.IGNORECASE)


def read_clustal(document: Document) -> Matrix:
    lines, pieces = document.lines(), []
    if HEADER.match(document.text):
        next(lines)
    for number, line in lines:
        if not line.strip(" \t*:."):  # the marks of conserved columns
            continue
        words = line.rsplit(maxsplit=1)
        if words[-1].isdigit() and len(counted := words[0].rsplit(maxsplit=1)) == 2:
            words = counted if not counted[1].isdigit() else words  # a running count of residues
        if len(words) < 2:
            raise document.error(f"{excerpt(line)} is not a name and a sequence; give each line both", number)
        pieces.append((names.unquote(words[0].strip()), words[1], number))
    return Matrix(join_blocks(pieces, document))
