"""Which data type each partition has: from its file, its model, --datatype or its content."""

from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.data import diagnostics
from phylo_core.data.alignment import Alignment, Charset, count_sites
from phylo_core.data.alphabet import Datatype
from phylo_core.data.genetic_codes import sense_codons
from phylo_core.errors import InputError
from phylo_core.formats.model_files import Definitions
from phylo_core.models.parsing import datatype_of
from treesweep.inputs.sources import as_written
from treesweep.inputs.supermatrix import Supermatrix


@dataclass(frozen=True, eq=False)
class TypedColumns:
    """The partitions, each with its data type, and the letters of each type."""

    whole: Supermatrix
    partitions: tuple[Charset, ...]
    letters: dict[Datatype | None, tuple[Ints, Alignment]]
    """The columns that are in use, and their alignment, for DNA, for protein and for discrete characters."""
    notes: tuple[str, ...]

    @property
    def sites(self) -> int:
        return self.whole.sites

    def characters(self, charset: Charset) -> Alignment:
        """Discrete characters that were declared as such have only their own partition's states."""
        if charset.datatype == "standard" and len(self.partitions) > 1:
            return replace(self.whole.encode("standard", charset.sites), notes=())
        columns, letters = self.letters.get(as_written(charset.datatype)) or next(iter(self.letters.values()))
        return replace(letters.only(np.searchsorted(columns, charset.sites)), notes=())


def typed_columns(
    whole: Supermatrix,
    datatype: Datatype | None,
    model: str | None,
    genetic_code: int | None,
    defined: Definitions,
    in_given_order: bool,
    *,
    settled: bool = False,
) -> TypedColumns:
    """If the partitions' types are `settled`, they are taken as they stand."""
    charsets = list(whole.partitions) or [Charset("all", np.arange(whole.sites))]
    kinds = (
        [own.datatype for own in charsets] if settled else _asked_types(charsets, datatype, model, defined)
    )
    if len(written := {as_written(kind) for kind in kinds} - {None}) > 1:
        kinds = [
            kind or whole.encode(None, own.sites).alphabet.datatype
            for kind, own in zip(kinds, charsets, strict=True)
        ]
        letters = {}
        for kind in dict.fromkeys(map(as_written, kinds)):
            sites = [each.sites for each, its in zip(charsets, kinds, strict=True) if as_written(its) == kind]
            letters[kind] = (columns := np.sort(np.concatenate(sites)), whole.encode(kind, columns))
    else:
        read = whole.encode(next(iter(written)) if settled and written else as_written(datatype))
        kinds = [_one_type(own, kind, read) for own, kind in zip(charsets, kinds, strict=True)]
        letters = {read.alphabet.datatype: (np.arange(whole.sites), read)}
    if genetic_code and "codon" not in kinds:
        raise InputError("--genetic-code is for codons; add --datatype codon, or leave it out")
    for place, (own, kind) in enumerate(zip(charsets, kinds, strict=True)):
        code = (own.genetic_code or genetic_code or 1) if kind == "codon" else None
        sense_codons(code or 1)
        charsets[place] = replace(own, datatype=kind, genetic_code=code)
    charsets, notes = _with_spare_sites(charsets, letters, whole.sites, in_given_order)
    for kind, (columns, alignment) in letters.items():
        inside = [own for own in charsets if len(letters) == 1 or as_written(own.datatype) == kind]
        relative = [replace(own, sites=np.searchsorted(columns, own.sites)) for own in inside]
        if alignment.alphabet.datatype not in ("codon", "pair"):
            notes += diagnostics.warnings(alignment, relative if whole.partitions else (), columns)
    return TypedColumns(whole, tuple(charsets), letters, tuple(notes))


def _asked_types(
    charsets: list[Charset], datatype: Datatype | None, model: str | None, defined: Definitions
) -> list[Datatype | None]:
    """One model for all says nothing of a partition's type, except that a codon model asks for codons."""
    texts, kinds = model.split(";") if model else [], list[Datatype | None]()
    some_codons = any(own.datatype == "codon" for own in charsets)
    for place, own in enumerate(charsets):
        text = texts[place] if len(texts) == len(charsets) else model if len(texts) == 1 else None
        given, of_file = (datatype_of(each, defined) if each else None for each in (text, own.model))
        listed = given if len(texts) > 1 else None
        kind = own.datatype or listed or of_file
        wants_codons = (
            given == "codon"
            or (given or of_file) == "codon"
            or (datatype == "codon" and "dna" not in (listed, of_file))
        )
        is_codon = (
            kind in (None, "dna", "codon") and wants_codons and not (some_codons and own.datatype == "dna")
        )
        kinds.append("codon" if is_codon else None if kind == "pair" else kind)
    return kinds


def _one_type(charset: Charset, asked: Datatype | None, read: Alignment) -> Datatype | None:
    """A model that does not suit the data is refused later, when it is read."""
    found = read.alphabet.datatype
    if charset.datatype and found not in (charset.datatype, as_written(charset.datatype)):
        raise InputError(
            f"the partition {charset.name!r} has the type {charset.datatype}, but {read.source} was read as "
            f"{found}; correct the type, give each partition its own, or give --datatype"
        )
    if found == "standard":  # with no type of its own, a partition has all the alignment's states
        return asked if asked == found else None
    return "codon" if asked == "codon" and found == "dna" else found


def _with_spare_sites(
    charsets: list[Charset],
    letters: dict[Datatype | None, tuple[Ints, Alignment]],
    sites: int,
    in_given_order: bool,
) -> tuple[list[Charset], list[str]]:
    """Sites in no partition are left out. If none of them has data, they keep their numbers in the first."""
    spare = np.flatnonzero(np.bincount(np.concatenate([own.sites for own in charsets]), minlength=sites) == 0)
    first = 0 if in_given_order else int(np.argmin([own.sites[0] for own in charsets]))
    if not len(spare):
        return charsets, []
    read = next(iter(letters.values()))[1]
    if (
        len(letters) == 1
        and charsets[first].datatype != "codon"
        and (read.codes[:, spare] == read.alphabet.missing).all()
    ):
        charsets[first] = replace(charsets[first], sites=np.union1d(charsets[first].sites, spare))
        return charsets, []
    return charsets, [
        f"Left out, since no partition has them: {count_sites(spare)} of the alignment's {sites:,}."
    ]
