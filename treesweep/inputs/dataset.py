"""An alignment made ready for work: read, partitioned, compressed, and given its models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.data.alignment import Alignment, Charset
from phylo_core.data.compound import as_codons, as_pairs
from phylo_core.data.patterns import compress
from phylo_core.errors import InputError, listing
from phylo_core.formats.model_files import Definitions, read_definitions, read_site_profiles
from phylo_core.formats.structure import paired_sites, read_structure
from phylo_core.formats.text import Document
from phylo_core.models.matrices import DEFAULTS, KINDS
from phylo_core.models.parsing import (
    ModelSettings,
    datatype_of,
    for_each_partition,
    looks_like_model,
    parse_models,
)
from phylo_core.models.spellings import is_automatic
from phylo_core.partitions import Dataset, Partition
from search.setup import Setup
from treesweep.inputs.datatypes import TypedColumns, typed_columns
from treesweep.inputs.sources import (
    AlignmentSource,
    PartitionSource,
    as_written,
    datatype_named,
    file_name,
    load_document,
)
from treesweep.inputs.supermatrix import Supermatrix, load_supermatrix
from treesweep.options.groups import DataOptions, ModelInputs

_UNITS = {"codon": "codon", "pair": "pair of bases"}


@dataclass(frozen=True, eq=False)
class LoadedData:
    data: Dataset
    notes: tuple[str, ...]
    """What the reader assumed, and what is awkward about the data."""
    setup: Setup
    settings: ModelSettings
    automatic: tuple[bool, ...]
    """For each partition, whether its model is still to be chosen. It has the default until then."""
    columns: TypedColumns


class _Part(NamedTuple):
    name: str
    characters: Alignment
    columns: Ints
    model: str | None


def load_dataset(
    alignment: AlignmentSource,
    options: DataOptions,
    *,
    partitions: PartitionSource | None = None,
    model: str | None = None,
    genes: PartitionSource | None = None,
    least_taxa: int = 0,
    as_one: bool = False,
    in_given_order: bool = False,
) -> LoadedData:
    """`model` overrides the partition file's models. Where neither gives one, the default does.

    `as_one` joins a folder's genes into one partition. Partitions are put in the order of their first sites,
    unless they are to stay `in_given_order`, as they did in format 1.
    """
    inputs = options if isinstance(options, ModelInputs) else ModelInputs()
    text = model_file_text(inputs.model_file)
    defined, datatype = definitions_in(text), datatype_named(options.datatype)
    is_model = partial(looks_like_model, defined=defined)
    whole = load_supermatrix(alignment, partitions, options.format, as_written(datatype), is_model)
    if len(whole.taxa) < least_taxa:
        source = whole.encode(as_written(datatype)).source
        raise InputError(
            f"{source}: it has {len(whole.taxa)} sequences, and trees need {least_taxa} or more; add some"
        )
    if as_one and len({own.datatype for own in whole.partitions}) > 1:
        raise InputError(
            "the data are of several types, and this command takes one; give the sites of one type"
        )
    whole = replace(whole, partitions=()) if as_one else whole
    columns = typed_columns(whole, datatype, model, inputs.genetic_code, defined, in_given_order)
    structure, notes = _structure(whole, inputs, model, defined)
    gene_sets, gene_notes = ([], []) if genes is None else whole.read_partitions(genes, is_model)
    setup = Setup(
        columns.partitions,
        model or "",
        inputs.partition_lengths,
        inputs.fit_weights,
        text,
        structure,
        genes=tuple(gene_sets),
    )
    loaded = build_dataset(columns, setup, inputs.site_freqs, in_given_order=in_given_order)
    return replace(loaded, notes=tuple(dict.fromkeys((*whole.notes, *notes, *gene_notes, *loaded.notes))))


def load_columns(alignment: AlignmentSource, options: DataOptions) -> Supermatrix:
    datatype, is_model = (
        as_written(datatype_named(options.datatype)),
        partial(looks_like_model, defined=Definitions()),
    )
    return load_supermatrix(alignment, None, options.format, datatype, is_model)


def reload_dataset(
    whole: Supermatrix, options: DataOptions, setup: Setup, *, in_given_order: bool
) -> LoadedData:
    """Build the data of an earlier analysis again."""
    if whole.sites <= max(own.sites[-1] for own in setup.partitions):
        raise InputError(f"it has only {whole.sites:,} sites")
    whole, datatype = replace(whole, partitions=setup.partitions), datatype_named(options.datatype)
    columns = typed_columns(whole, datatype, None, None, Definitions(), in_given_order, settled=True)
    return build_dataset(columns, setup, in_given_order=in_given_order)


def model_settings(setup: Setup) -> ModelSettings:
    return ModelSettings(definitions_in(setup.definitions), setup.fit_weights, setup.lengths)


def build_dataset(
    columns: TypedColumns, setup: Setup, site_freqs: object = None, *, in_given_order: bool = False
) -> LoadedData:
    settings, parts = model_settings(setup), _parts(columns, setup.structure)
    texts, notes = _model_texts(parts, setup.model, settings.defined)
    protein = np.sort(np.concatenate([np.arange(0), *(own.columns for own in parts if _is_protein(own))]))
    if site_freqs is not None:
        setup = replace(setup, profiles=_profiles(site_freqs, protein, columns.sites))
        setup = replace(setup, profile_source=f"were read from {file_name(site_freqs) or 'the given text'}")
    patterns = [
        compress(own.characters, None, setup.profiles[np.searchsorted(protein, own.columns)])
        if setup.profiles is not None and _is_protein(own)
        else compress(own.characters)
        for own in parts
    ]
    automatic = [is_automatic(text) for text in texts]
    texts = [
        DEFAULTS[own.alphabet.datatype] if is_automatic(text) else text
        for text, own in zip(texts, patterns, strict=True)
    ]
    models = parse_models(texts, patterns, settings)
    if setup.fit_weights and not any(model.mixture for model in models):
        raise InputError(
            "--fit-weights is for a mixture, such as LG+C20+G4; give one with -m, or leave it out"
        )
    order = (
        list(range(len(parts))) if in_given_order else np.argsort([own.columns[0] for own in parts]).tolist()
    )
    data = Dataset(
        tuple(Partition(parts[k].name, patterns[k], models[k], parts[k].columns, k) for k in order)
    )
    has_data = np.any([(own.codes != own.alphabet.missing).any(axis=1) for own in patterns], axis=0)
    empty = tuple(taxon for taxon, own in zip(data.taxa, has_data, strict=True) if not own)
    setup = replace(
        setup,
        model=data.model_text(values=False),
        columns=data.columns,
        empty_taxa=empty,
        names=tuple(own.name for own in parts),
    )
    notes = [*notes, *(note for own in parts for note in own.characters.notes), *columns.notes]
    kinds = {own.alphabet.datatype for own in patterns}
    notes += [f"Each {unit} counts as one site." for kind, unit in _UNITS.items() if kind in kinds]
    return LoadedData(
        data, tuple(dict.fromkeys(notes)), setup, settings, tuple(automatic[k] for k in order), columns
    )


def model_file_text(source: object) -> str:
    if source is None:
        return ""
    document = load_document(source, "the model file")
    read_definitions(document)  # here, so that an error names the file
    return document.text


def definitions_in(text: str) -> Definitions:
    return read_definitions(Document(text, "the model file")) if text else Definitions()


def load_structure(source: object) -> tuple[str, str]:
    """Return the marks of a file or of text, and what messages call them."""
    if (
        isinstance(source, str)
        and not file_name(source)
        and set(source) & set("(<")
        and "\n" not in source.strip()
    ):
        return "".join(source.split()), "the structure"
    document = load_document(source, "the structure")
    return read_structure(document), document.name


def _structure(
    whole: Supermatrix, inputs: ModelInputs, model: str | None, defined: Definitions
) -> tuple[str, list[str]]:
    """A Stockholm file's own is used if it is asked for, or if the model needs one."""
    given = inputs.structure
    if given is None and any(datatype_of(text, defined) == "pair" for text in (model or "").split(";")):
        marks, name = whole.structure, "the alignment's structure"
    elif given is None:
        return "", [
            "The file's structure line was not used; to pair its sites, give the file to --structure too."
        ] * bool(whole.structure)
    else:
        marks, name = load_structure(given)
    if marks or given is not None:
        paired_sites(marks, whole.sites, name)
    return marks, []


def _parts(columns: TypedColumns, structure: str) -> list[_Part]:
    """Join the sites of codons. All the paired sites make one last partition."""
    pairs = paired_sites(structure, columns.sites, "the structure") if structure else np.empty((0, 2), int)
    of_dna = np.concatenate(
        [np.arange(0), *(own.sites for own in columns.partitions if own.datatype == "dna")]
    )
    if len(stray := pairs[np.isin(pairs, of_dna).sum(axis=1) == 1]) or (
        structure and not np.isin(pairs, of_dna).any()
    ):
        site = (stray if len(stray) else pairs)[0] + 1
        raise InputError(
            f"the structure pairs sites {site[0]} and {site[1]}, which are not both DNA in use; unpair them"
        )
    pairs, parts = pairs[np.isin(pairs[:, 0], of_dna)], []
    for charset in columns.partitions:
        name = "loops" if structure and len(columns.partitions) == 1 else charset.name
        if len(sites := np.setdiff1d(charset.sites, pairs) if structure else charset.sites):
            own = columns.characters(replace(charset, sites=sites))
            if charset.datatype == "codon" and own.alphabet.datatype == "dna":
                what = own.source + f", partition {name!r}" * (len(columns.partitions) > 1)
                own = as_codons(own, sites, charset.genetic_code or 1, what)
                sites = sites[::3][: own.sites]
            parts.append(_Part(name, own, sites, charset.model))
    if structure:
        sites = np.sort(pairs.ravel())
        stems = as_pairs(
            columns.characters(Charset("stems", sites, None, "dna")), np.searchsorted(sites, pairs)
        )
        parts.append(
            _Part(
                "paired sites" if any(own.name == "stems" for own in parts) else "stems",
                stems,
                pairs[:, 0],
                None,
            )
        )
    return parts


def _model_texts(parts: Sequence[_Part], model: str, defined: Definitions) -> tuple[list[str], list[str]]:
    """Where there are several data types, one model is for the partitions of its own type."""
    kinds = [own.characters.alphabet.datatype for own in parts]
    usual = [own.model or DEFAULTS[kind] for own, kind in zip(parts, kinds, strict=True)]
    if not model:
        return usual, []
    if ";" in model or len(set(kinds)) == 1 or (kind := datatype_of(model, defined)) not in kinds:
        return for_each_partition(model, len(parts)), []
    others = list(dict.fromkeys(text for text, own in zip(usual, kinds, strict=True) if own != kind))
    note = f"-m is for the {KINDS[str(kind)]}. The other partitions have {listing(others, 3)}."
    return [model if own == kind else text for text, own in zip(usual, kinds, strict=True)], [note]


def _is_protein(part: _Part) -> bool:
    return part.characters.alphabet.datatype == "protein"


def _profiles(source: object, protein: Ints, sites: int) -> Floats:
    """The file has a line for each protein site that is used, or for every site of the alignment."""
    if not len(protein):
        raise InputError("--site-freqs is for protein data, and there are none; leave it out")
    document = load_document(source, "the site profiles")
    if sum(1 for _ in document.lines()) == sites:
        return read_site_profiles(document, sites)[protein]
    return read_site_profiles(document, len(protein))
