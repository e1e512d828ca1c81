"""The columns of an analysis, from one alignment or from several files of genes side by side."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.data.alignment import Alignment, Charset, side_by_side
from phylo_core.data.alphabet import Datatype
from phylo_core.errors import InputError, listing
from phylo_core.formats import names, nexus_commands
from phylo_core.formats.characters import Cells
from phylo_core.formats.partitions import (
    IsModel,
    charset_source,
    nexus_partitions,
    partitions_of,
    read_partitions,
)
from phylo_core.formats.site_sets import SiteSets
from phylo_core.formats.text import Document
from treesweep.inputs.sources import AlignmentSource, PartitionSource, is_folder, load_cells, load_document

_EXTENSIONS = re.compile(r"(?<=.)\.[A-Za-z]\w*(?:\.gz)?$")


@dataclass(frozen=True, eq=False)
class Supermatrix:
    files: tuple[Cells | Alignment, ...]
    partitions: tuple[Charset, ...] = ()
    """The user's, or else the files or the data types. Empty if all the sites are one."""
    notes: tuple[str, ...] = ()
    structure: str = ""

    @cached_property
    def starts(self) -> Ints:
        """The first column of each file, and the end of the last."""
        return np.cumsum([0, *(file.sites for file in self.files)])

    @property
    def sites(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def taxa(self) -> dict[str, str]:
        """Each name as it is first spelled, by its key."""
        found: dict[str, str] = {}
        for file in self.files:
            for name in file.taxa if isinstance(file, Alignment) else (row.name for row in file.matrix.rows):
                found.setdefault(names.key(name), name)
        return found

    def encode(self, datatype: Datatype | None, sites: Ints | None = None) -> Alignment:
        """Return all the columns, or these, as data of the given type or else of the type that they show."""
        if len(self.files) == 1:
            return _encoded(self.files[0], datatype, sites)
        columns, pieces = np.arange(self.sites) if sites is None else sites, []
        edges = np.searchsorted(columns, self.starts)
        for file, start, first, stop in zip(self.files, self.starts, edges, edges[1:], strict=False):
            if stop > first:
                own = _encoded(file, datatype, columns[first:stop] - start)
                pieces.append(replace(own, taxa=tuple(self.taxa[names.key(name)] for name in own.taxa)))
        if len({own.alphabet.datatype for own in pieces}) > 1:
            kinds = {own.alphabet.datatype: own.source for own in pieces}
            listed = " and ".join(f"{source} holds {kind}" for kind, source in kinds.items())
            raise InputError(f"{listed} data; give each type its own partitions, or give --datatype")
        notes = tuple(dict.fromkeys(note for own in pieces for note in own.notes))
        return replace(side_by_side(pieces, tuple(self.taxa.values())), notes=notes)

    def read_partitions(self, source: PartitionSource, is_model: IsModel) -> tuple[list[Charset], list[str]]:
        """Return partitions of these columns, and notes on their file."""
        if isinstance(source, Mapping):
            return partitions_of(source, self.sites), []
        document = load_document(source, "the partitions", "a path or a mapping of name to sites")
        return read_partitions(document, self.sites, is_model), document.notes


def load_supermatrix(
    alignment: AlignmentSource,
    partitions: PartitionSource | None,
    format: str | None,
    datatype: Datatype | None,
    is_model: IsModel,
) -> Supermatrix:
    """Either source may be a folder of genes, or a NEXUS file whose charsets name their own files."""
    note = "The sites come from the files that --partitions names, and not from the alignment."
    unused = () if isinstance(alignment, str | os.PathLike) and str(partitions) == str(alignment) else (note,)
    if is_folder(partitions):
        own = _from_folder(Path(str(partitions)), format, datatype)
        return replace(own, notes=own.notes + unused)
    if partitions is None or isinstance(partitions, Mapping):
        whole = _from_source(alignment, format, datatype, is_model)
        return (
            whole if partitions is None else _partitioned(whole, partitions_of(partitions, whole.sites), [])
        )
    document = load_document(partitions, "the partitions", "a path or a mapping of name to sites")
    if files_named_by(document):
        own, used = _from_charsets(document, alignment, format, datatype, is_model)
        return replace(own, notes=own.notes + unused * (not used))
    whole = _from_source(alignment, format, datatype, is_model)
    return _partitioned(whole, read_partitions(document, whole.sites, is_model), document.notes)


def _encoded(file: Cells | Alignment, datatype: Datatype | None, sites: Ints | None) -> Alignment:
    if isinstance(file, Cells):
        return file.encode(datatype, sites)
    if datatype not in (None, file.alphabet.datatype):
        raise InputError(f"{file.source} holds {file.alphabet.datatype} data, not {datatype}; omit that type")
    return file if sites is None else file.only(sites)


def _from_source(
    source: AlignmentSource, format: str | None, datatype: Datatype | None, is_model: IsModel
) -> Supermatrix:
    if isinstance(source, Alignment):
        return Supermatrix((source,))
    if is_folder(source):
        return _from_folder(Path(str(source)), format, datatype)
    if isinstance(source, Mapping):
        return Supermatrix((load_cells(source, format, datatype),))
    document = load_document(source, "the alignment", "a path or a mapping of name to sequence")
    if not re.search(r"(?i)\bmatrix\b", document.text[:1_000_000]) and files_named_by(document):
        return _from_charsets(document, None, format, datatype, is_model)[0]
    cells = load_cells(document, format, datatype)
    return Supermatrix((cells,), cells.matrix.parts, structure=cells.matrix.structure)


def _partitioned(whole: Supermatrix, charsets: Sequence[Charset], notes: Sequence[str]) -> Supermatrix:
    """Where the alignment has several data types, a partition takes that of its sites."""
    typed = [own for own in whole.partitions if own.datatype]
    if len({own.datatype for own in typed}) > 1:
        charsets = list(charsets)
        for place, charset in enumerate(charsets):
            kinds = {own.datatype for own in typed if np.isin(charset.sites, own.sites).any()}
            if len(kinds) > 1:
                raise InputError(f"the partition {charset.name!r} has sites of several data types; split it")
            charsets[place] = replace(charset, datatype=charset.datatype or next(iter(kinds), None))
    return replace(whole, partitions=tuple(charsets), notes=(*whole.notes, *notes))


def _from_folder(folder: Path, format: str | None, datatype: Datatype | None) -> Supermatrix:
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    if not (paths := [path for path in entries if path.is_file()]):
        raise InputError(
            f"{folder}: this folder holds no file; name an alignment, or a folder of one for each gene"
        )
    files = [load_cells(path, format, datatype) for path in paths]
    short = [_EXTENSIONS.sub("", path.name) for path in paths]
    whole, labels = (
        Supermatrix(tuple(files)),
        short if len(set(short)) == len(short) else [p.name for p in paths],
    )
    genes = tuple(
        Charset(names.clean(label), start + np.arange(file.sites), None, _own_type(file, datatype))
        for label, file, start in zip(labels, files, whole.starts, strict=False)
    )
    inner = [path.name for path in entries if not path.is_file()]
    return replace(
        whole,
        partitions=genes,
        notes=(f"Folders in {folder} were not read: {listing(inner)}.",) * bool(inner),
    )


def _own_type(file: Cells | Alignment, datatype: Datatype | None) -> Datatype:
    return datatype or _encoded(file, None, None).alphabet.datatype


def files_named_by(document: Document) -> dict[str, Path]:
    """Find the files that a NEXUS file's charsets name: beside it, or else in the working folder."""
    commands = nexus_commands.read_commands(document) if nexus_commands.is_nexus(document) else []
    named = {charset_source(command).file for command in commands if command.verb == "charset"} - {""}
    beside = {file: Path(document.name).parent / file for file in sorted(named)}
    return {file: path if os.path.exists(path) else Path(file) for file, path in beside.items()}  # noqa: PTH110


def _from_charsets(
    document: Document,
    alignment: AlignmentSource | None,
    format: str | None,
    datatype: Datatype | None,
    is_model: IsModel,
) -> tuple[Supermatrix, bool]:
    """A charset that names no file is of the alignment. Also returns whether there was such a one."""
    commands, files = nexus_commands.read_commands(document), dict[str, Cells | Alignment]()
    sources = [charset_source(command) for command in commands if command.verb == "charset"]
    paths = files_named_by(document)
    for file, _, definition in sorted(sources, key=lambda source: source.file):
        if file in files:
            continue
        if file:
            files[file] = load_cells(paths[file], format, datatype)
        elif alignment is None or is_folder(alignment):
            raise definition.command.error(
                f"the charset {definition.name!r} names no file; add one, as in `g.fa: *`"
            )
        else:
            files[file] = (
                alignment if isinstance(alignment, Alignment) else load_cells(alignment, format, datatype)
            )
    whole = Supermatrix(tuple(files.values()))
    starts, sets = dict(zip(files, whole.starts, strict=False)), SiteSets(whole.sites)
    for file, _, definition in sources:
        sets.define(definition, starts[file] + SiteSets(files[file].sites).of(definition))
    kinds = {file: _own_type(own, datatype) for file, own in files.items()}
    types = {own.definition.name: own.kind or kinds[own.file] for own in sources}
    charsets = nexus_partitions(document, commands, sets, types, is_model)
    return replace(whole, partitions=tuple(charsets), notes=tuple(document.notes)), "" in files
