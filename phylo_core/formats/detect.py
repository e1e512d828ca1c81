"""Telling a file's format from its content, and handing it to that format's reader."""

import re

from phylo_core.data.alphabet import Datatype
from phylo_core.formats import clustal, mega, nexus_commands, phylip, pir, stockholm
from phylo_core.formats.characters import Cells
from phylo_core.formats.comments import skip_comments
from phylo_core.formats.fasta import read_fasta
from phylo_core.formats.newick import read_newick
from phylo_core.formats.nexus import read_nexus, read_nexus_trees
from phylo_core.formats.text import Document, excerpt
from phylo_core.trees.tree import Tree

FORMATS = ("fasta", "nexus", "clustal", "mega", "pir", "stockholm", *phylip.LAYOUTS)

_READERS = {
    "fasta": read_fasta,
    "clustal": clustal.read_clustal,
    "mega": mega.read_mega,
    "pir": pir.read_pir,
    "stockholm": stockholm.read_stockholm,
}
_STARTS = {
    "nexus": nexus_commands.HEADER,
    "mega": mega.HEADER,
    "clustal": clustal.HEADER,
    "stockholm": stockholm.HEADER,
    "pir": pir.HEADER,
    "fasta": re.compile(r"(?:\s*+[;#].*+)*+\s*+>"),
    "phylip": phylip.HEADER,
}
_OTHERS = {
    "a tree": re.compile(r"\s*+\("),
    "a web page or XML": re.compile(r"\s*+<"),
    "FASTQ reads": re.compile(r"\s*+@"),
    "a GenBank record": re.compile(r"\s*+LOCUS\s"),
}


def read_cells(document: Document, *, format: str | None = None, datatype: Datatype | None = None) -> Cells:
    """`datatype` only helps to find the right matrix or layout."""
    match format or detect_format(document):
        case "nexus":
            matrix = read_nexus(document, datatype=datatype)
        case name if name in _READERS:
            matrix = _READERS[name](document)
        case layout:
            matrix = phylip.read_phylip(document, format=layout, datatype=datatype)
    return Cells.of(matrix, document)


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
        "give an alignment in FASTA, PHYLIP, NEXUS, CLUSTAL, MEGA, PIR or Stockholm format",
    )
