"""Alignments, trees and partitions from whatever the caller has: a file, text or objects in memory."""

import os
from collections.abc import Iterable, Mapping, Sequence

from phylo_core.data.alignment import Alignment, Charset
from phylo_core.data.alphabet import Datatype
from phylo_core.errors import InputError, listing, suggestion
from phylo_core.formats import detect
from phylo_core.formats.characters import encode
from phylo_core.formats.matrix import Matrix, Row, squeeze
from phylo_core.formats.names import Matcher, clean
from phylo_core.formats.partitions import partitions_of, read_partitions
from phylo_core.formats.text import Document, Source, read_document, tidy
from phylo_core.trees.tree import Tree

AlignmentSource = Source | Alignment | Mapping[str, str]
"""A path, "-" for standard input, a file's text, an alignment, or a mapping of name to sequence."""
TreeSource = Source | Tree | Sequence[Source | Tree]
"""A path, Newick text, a tree, or a sequence of those."""
PartitionSource = Source | Mapping[str, str]
"""A path, a file's text, or a mapping of name to sites such as "1-300\\3, 400-500"."""

_DATATYPES: dict[str, Datatype] = {
    "dna": "dna",
    "rna": "dna",
    "protein": "protein",
    "aa": "protein",
    "standard": "standard",
}


def load_alignment(
    source: AlignmentSource, *, format: str | None = None, datatype: str | None = None
) -> Alignment:
    """Read an alignment. `format` and `datatype` settle what its content leaves open."""
    kind = _DATATYPES[_choice(datatype, _DATATYPES, "data type")] if datatype else None
    format = _choice(format, detect.FORMATS, "format") if format else None
    if isinstance(source, Alignment):
        if kind not in (None, source.alphabet.datatype):
            raise InputError(
                f"{source.source} holds {source.alphabet.datatype} data, not {kind}; omit datatype"
            )
        return source
    if isinstance(source, Mapping):
        document = Document("", "the alignment")
        return encode(Matrix([_row(*item, document) for item in source.items()]), document, kind)
    if not isinstance(source, str | os.PathLike):
        raise _wrong_type(source, "an alignment", "a path or a mapping of name to sequence")
    return detect.read_alignment(_document(source, "the alignment"), format=format, datatype=kind)


def load_trees(source: TreeSource, taxa: Sequence[str] | None = None, *, partial: bool = False) -> list[Tree]:
    """Read trees. Given an alignment's `taxa`, match the names and number the tips in that order.

    Each tree must hold all the taxa, unless `partial` is set.
    """
    items = [source] if isinstance(source, str | os.PathLike) or not isinstance(source, Iterable) else source
    found = [_trees(item) for item in items]
    if not found:
        raise InputError("the list of trees is empty; give at least one")
    if taxa is None:
        return [tree for _, trees in found for tree in trees]
    taxa, matcher = tuple(taxa), Matcher(taxa)
    matched: list[Tree] = []
    for name, trees in found:
        for place, tree in enumerate(trees, 1):
            what = f"{name}, tree {place}" if name else f"tree {len(matched) + 1}"
            own = matcher.match(tree.taxa, what=what)
            present = set(own)
            if len(own) < len(taxa) and not partial:
                absent = listing([taxon for taxon in taxa if taxon not in present])
                raise InputError(f"{what}: it lacks {absent}; each tree needs every taxon of the alignment")
            order = taxa if len(own) == len(taxa) else tuple(taxon for taxon in taxa if taxon in present)
            matched.append(tree.with_taxa(order, dict(zip(tree.taxa, own, strict=True))))
    return matched


def load_partitions(source: PartitionSource, alignment: Alignment) -> list[Charset]:
    """Read partitions that hold each site of the alignment once."""
    if isinstance(source, Mapping):
        return partitions_of(source, alignment)
    if not isinstance(source, str | os.PathLike):
        raise _wrong_type(source, "partitions", "a path or a mapping of name to sites")
    return read_partitions(_document(source, "the partitions"), alignment)


def _document(source: Source, name: str) -> Document:
    """Take a string of several lines for a file's text, and anything else for its path."""
    if isinstance(source, str) and "\n" in (text := tidy(source)).strip():
        return Document(text, name)
    return read_document(source)


def _choice(word: str, known: Iterable[str], what: str) -> str:
    if (choice := word.strip().lower()) not in known:
        raise InputError(f"unknown {what} {word!r}{suggestion(word, known)}; choose from {', '.join(known)}")
    return choice


def _wrong_type(source: object, wanted: str, remedy: str) -> InputError:
    return InputError(f"cannot read {wanted} from a value of type {type(source).__name__}; give {remedy}")


def _row(name: object, sequence: object, document: Document) -> Row:
    if not isinstance(name, str) or not isinstance(sequence, str):
        raise document.error(f"the entry {name!r} is not text; give each name and sequence as a str")
    return Row(clean(name), squeeze(sequence))


def _trees(item: object) -> tuple[str | None, list[Tree]]:
    """Return the name of the item's file, if it is one, and its trees."""
    if isinstance(item, Tree):
        return None, [item]
    if isinstance(item, str) and _is_tree_text(item):
        return None, detect.read_trees(Document(tidy(item), "the tree text"))
    if not isinstance(item, str | os.PathLike):
        raise _wrong_type(item, "a tree", "a path or Newick text")
    document = read_document(item)
    return document.name, detect.read_trees(document)


def _is_tree_text(text: str) -> bool:
    looks_like_it = text.lstrip().startswith(("(", "[")) or "\n" in text or text.rstrip().endswith(";")
    return looks_like_it and not os.path.exists(text)  # noqa: PTH110 (Path.exists raises on a long text)
