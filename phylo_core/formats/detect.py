"""Telling a file's format from its content, and handing it to that format's reader."""

import re

from phylo_core.alignment import Alignment
from phylo_core.alphabet import Datatype
from phylo_core.formats import phylip
from phylo_core.formats.characters import encode
from phylo_core.formats.fasta import read_fasta
from phylo_core.formats.newick import read_newick
from phylo_core.formats.text import Document
from phylo_core.tree import Tree

FORMATS = ("fasta", *phylip.LAYOUTS)


def read_alignment(
    document: Document, *, format: str | None = None, datatype: Datatype | None = None
) -> Alignment:
    if format == "fasta" or (format is None and re.match(r"\s*>", document.text)):
        return encode(read_fasta(document), document, datatype)
    return encode(
        phylip.read_phylip(document, format=format or "phylip", datatype=datatype), document, datatype
    )


def read_trees(document: Document) -> list[Tree]:
    return read_newick(document)
