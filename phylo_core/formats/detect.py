"""Telling a file's format from its content, and handing it to that format's reader."""

import re

from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import Datatype
from phylo_core.formats import clustal, mega, nexus_commands, phylip
from phylo_core.formats.characters import encode
from phylo_core.formats.comments import skip_comments
from phylo_core.formats.fasta import read_fasta
from phylo_core.formats.newick import read_newick
from phylo_core.formats.nexus import read_nexus, read_nexus_trees
from phylo_core.formats.text import Document, excerpt
from phylo_core.trees.tree import Tree

FORMATS = ("fasta", "nexus", "clustal", "mega", *phylip.LAYOUTS)

_STARTS = {
    "nexus": nexus_commands.HEADER,
    "mega": mega.HEADER,
    "clustal": clustal.HEADER,
    "fasta": re.compile(r"(?:\s*+[;#].*+)*+\s*+>"),
    "phylip": phylip.HEADER,
}
_OTHERS = {
    "a tree": re.compile(r"\s*+\("),
    "a web page or XML": re.compile(r"\s*+<"),
    "FASTQ reads": re.compile(r"\s*+@"),
    "a Stockholm file": re.compile(r"\s*+# STOCKHOLM"),
    "a GenBank record": re.compile(r"\s*+LOCUS\s"),
}


def read_alignment(
    document: Document, *, format: str | None = None, datatype: Datatype | None = None
) -> Alignment:
    match format or detect_format(document):
        case "fasta":
            matrix = read_fasta(document)
        case "nexus":
            matrix = read_nexus(document, datatype=datatype)
        case "clustal":
            matrix = clustal.read_clustal(document)
        case "mega":
            matrix = mega.read_mega(document)
        case layout:
            matrix = phylip.read_phylip(document, format=layout, datatype=datatype)
    return encode(matrix, document, datatype)


def read_trees(document: Document) -> list[Tree]:
    return read_nexus_trees(document) if nexus_commands.is_nexus(document) else read_newick(document)


def detect_format(document: Document) -> str:
    start = skip_comments(document, 0)
    for format, pattern in _STARTS.items():
        if pattern.match(document.text, start):
            return format
    first_line = excerpt(document.text[start : start + 80].partition("\n")[0])
    kinds = (
        f"this looks like {kind}" for kind, other in _OTHERS.items() if other.match(document.text, start)
    )
    raise document.error_at(
        start,
        f"{next(kinds, f'no alignment format starts with {first_line}')}; "
        "give an alignment in FASTA, PHYLIP, NEXUS, CLUSTAL or MEGA format",
    )
