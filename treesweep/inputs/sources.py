"""Alignments and other files from whatever the caller has: a path, text or objects in memory."""

import os
from collections.abc import Iterable, Mapping

from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import Datatype
from phylo_core.errors import InputError, suggestion
from phylo_core.formats import detect
from phylo_core.formats.characters import Cells
from phylo_core.formats.matrix import Matrix, Row, squeeze
from phylo_core.formats.names import clean
from phylo_core.formats.text import Document, Source, read_document, tidy

AlignmentSource = Source | Alignment | Mapping[str, str]
"""A path, "-" for standard input, a file's text, an alignment, or a mapping of name to sequence."""
PartitionSource = Source | Mapping[str, str]
"""A path, a file's text, or a mapping of name to sites such as "1-300\\3, 400-500"."""

_DATATYPES: dict[str, Datatype] = {
    "dna": "dna",
    "rna": "dna",
    "protein": "protein",
    "aa": "protein",
    "standard": "standard",
    "codon": "codon",
}


def datatype_named(word: str | None) -> Datatype | None:
    return _DATATYPES[_choice(word, _DATATYPES, "data type")] if word else None


def as_written(datatype: Datatype | None) -> Datatype | None:
    """Return the type of the letters in which such data are written."""
    return "dna" if datatype in ("codon", "pair") else datatype


def load_alignment(
    source: AlignmentSource, *, format: str | None = None, datatype: str | None = None
) -> Alignment:
    """Read an alignment of one data type. `format` and `datatype` settle what its content leaves open."""
    kind = as_written(datatype_named(datatype))
    if isinstance(source, Alignment) and kind in (None, source.alphabet.datatype):
        return source
    if isinstance(source, Alignment):
        raise InputError(f"{source.source} holds {source.alphabet.datatype} data, not {kind}; omit datatype")
    return load_cells(source, format, kind).encode(kind)


def load_cells(
    source: Source | Mapping[str, str] | Document, format: str | None, datatype: Datatype | None
) -> Cells:
    format = _choice(format, detect.FORMATS, "format") if format else None
    if isinstance(source, Mapping):
        document = Document("", "the alignment")
        return Cells.of(Matrix([_row(*item, document) for item in source.items()]), document)
    if not isinstance(source, Document):
        source = load_document(source, "the alignment", "a path or a mapping of name to sequence")
    return detect.read_cells(source, format=format, datatype=datatype)


def load_document(source: object, name: str, remedy: str = "a path") -> Document:
    """Take a string with a line break for a file's text, unless it names a file. Anything else is a path."""
    if not isinstance(source, str | os.PathLike):
        raise wrong_type(source, name, remedy)
    if isinstance(source, str) and "\n" in (text := tidy(source)) and not file_name(text.strip()):
        return Document(text, name)
    return read_document(source)


def is_folder(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isdir(source)  # noqa: PTH112 (Path raises on long text)


def file_name(source: object) -> str:
    """Return the name of the file that the source is, or "" if it is text or an object."""
    is_file = isinstance(source, str | os.PathLike) and os.path.isfile(source)  # noqa: PTH113 (as above)
    return os.path.basename(str(source)) if is_file else ""  # noqa: PTH119


def wrong_type(source: object, wanted: str, remedy: str) -> InputError:
    return InputError(f"cannot read {wanted} from a value of type {type(source).__name__}; give {remedy}")


def _choice(word: str, known: Iterable[str], what: str) -> str:
    if (choice := word.strip().lower()) not in known:
        raise InputError(f"unknown {what} {word!r}{suggestion(word, known)}; choose from {', '.join(known)}")
    return choice


def _row(name: object, sequence: object, document: Document) -> Row:
    if not isinstance(name, str) or not isinstance(sequence, str):
        raise document.error(f"the entry {name!r} is not text; give each name and sequence as a str")
    return Row(clean(name), squeeze(sequence))
