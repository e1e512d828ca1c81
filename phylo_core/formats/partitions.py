"""Partitions of an alignment's sites, from NEXUS sets or a file in RAxML's style."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phylo_core.data.alignment import Charset, count_sites
from phylo_core.data.alphabet import Datatype
from phylo_core.errors import InputError, listing
from phylo_core.formats import names, nexus_commands
from phylo_core.formats.nexus_commands import Command
from phylo_core.formats.site_sets import Definition, SiteSets
from phylo_core.formats.text import Document, excerpt

IsModel = Callable[[str], bool]
"""NEXUS puts a subset's name where IQ-TREE puts its model, so a model has to be known by sight."""

_DATATYPES: dict[str, Datatype] = {
    **dict.fromkeys(("DNA", "DNAF", "DNAX", "RNA", "NT"), "dna"),
    **dict.fromkeys(("AA", "PROT", "PROTEIN", "AUTO"), "protein"),
    **dict.fromkeys(("BIN", "MULTI", "MORPH", "STANDARD"), "standard"),
}
_MODELS_OF_TYPES = {"DNAX": "GTR+FO+G4", "AUTO": "auto"}
_CODON = re.compile(r"CODON([0-9]{1,2})?", re.IGNORECASE)
_ENTRY = re.compile(rf"(?:{names.QUOTED}|\{{(?:[^{{}}]++|\{{[^{{}}]*+\}})*+\}}|[^,])++")
_LABELLED = re.compile(
    rf"\s*+({names.QUOTED}|(?:\{{(?:[^{{}}]++|\{{[^{{}}]*+\}})*+\}}|[^:])*+)\s*+:(.*)", re.DOTALL
)
_RATE = re.compile(r"\{[^{}]*\}\s*$")
_FILE = re.compile(rf"\s*+({names.QUOTED}|[^:]++)\s*+:(.*)", re.DOTALL)
_TYPE = re.compile(r"\s*+([A-Za-z]\w*+)\s*+,(.*)", re.DOTALL)


def read_partitions(document: Document, sites: int, is_model: IsModel) -> list[Charset]:
    """Read the partitions of an alignment that has this many sites. They need not hold every site."""
    if not nexus_commands.is_nexus(document):
        return _checked(_raxml(document, sites), sites, document)
    commands, types = nexus_commands.read_commands(document), {}
    for place, command in enumerate(commands):
        if command.verb == "charset" and (own := charset_source(command)).kind:
            types[own.definition.name] = own.kind
            commands[place] = replace(
                command, text=f"{names.quote(own.definition.name)} = {own.definition.body}"
            )
    return nexus_partitions(document, commands, SiteSets(sites, commands), types, is_model)


def partitions_of(ranges: Mapping[str, str], sites: int) -> list[Charset]:
    """Build partitions from a mapping of name to sites."""
    document, sets = Document("", "the partitions"), SiteSets(sites)
    partitions = []
    for name, text in ranges.items():
        try:
            partitions.append(Charset(names.clean(str(name)), sets.parse(str(text))))
        except InputError as error:
            raise document.error(f"in {name!r}, {error}") from None
    return _checked(partitions, sites, document)


class CharsetSource(NamedTuple):
    """IQ-TREE's `charset NAME = FILE: TYPE, sites;`, in which the file and the type are optional."""

    file: str
    kind: str
    definition: Definition


def charset_source(command: Command) -> CharsetSource:
    definition, file, kind = Definition.of(command), "", ""
    body = definition.body
    if named := _FILE.fullmatch(body):
        file, body = names.unquote(named[1].strip()), named[2]
    if (typed := _TYPE.fullmatch(body)) and _is_type(typed[1]):
        kind, body = typed[1], typed[2]
    return CharsetSource(file, kind, replace(definition, body="all" if body.strip() == "*" else body))


def nexus_partitions(
    document: Document,
    commands: Sequence[Command],
    sets: SiteSets,
    types: Mapping[str, str],
    is_model: IsModel,
) -> list[Charset]:
    """Return those of the file's charpartition, or else its charsets.

    `types` are some charsets' data types.
    """
    scheme, remedy = _chosen_scheme(commands), ""
    if any(command.verb in ("lset", "prset") for command in commands):
        document.note(
            "The models of the file's commands for MrBayes or PAUP* were not used; give them with -m."
        )
    if scheme is None:
        partitions = [Charset(name, sets.charset(name)) for name in sets.names]
        remedy = ", or list the charsets to use in a charpartition"
    elif scheme.is_vector:
        raise scheme.command.error("a charpartition cannot be a vector here; list the sites of each part")
    elif scheme.command.verb == "partition":  # MrBayes: the number of parts, then each one's sites
        parts = _ENTRY.findall(scheme.body.partition(":")[2])
        partitions = [Charset(names.unquote(part.strip()), sets.of(scheme, part)) for part in parts]
    else:
        partitions = _subsets(scheme, sets, is_model)
    for name, kind in types.items():
        first = sets.charset(name)[:1]
        partitions = [_labelled(own, kind) if np.isin(first, own.sites).any() else own for own in partitions]
    return _checked(partitions, sets.sites, document, remedy)


def _raxml(document: Document, sites: int) -> list[Charset]:
    sets, partitions = SiteSets(sites), []
    for number, line in document.lines():
        if line.lstrip().startswith("#"):
            continue
        head, equals, ranges = line.partition("=")
        model, _, name = head.rpartition(",")
        if not equals or not name.strip():
            raise document.error(
                f"{excerpt(line)} is not a partition; write each as `DNA, name = 1-300`, or use NEXUS sets",
                number,
            )
        name = names.unquote(name.strip())
        try:
            own = Charset(name, sets.parse(ranges.partition("#")[0].rstrip("; \t")))
        except InputError as error:
            raise document.error(f"in {name!r}, {error}", number) from None
        partitions.append(_labelled(own, model.strip()))
    return partitions


def _is_type(word: str) -> bool:
    return word.upper() in _DATATYPES or bool(_CODON.fullmatch(word))


def _labelled(charset: Charset, label: str) -> Charset:
    """Give a partition the data type or the model that the label names."""
    if codon := _CODON.fullmatch(label):
        return replace(charset, datatype="codon", genetic_code=int(codon[1]) if codon[1] else None)
    if _is_type(label):
        model = charset.model or _MODELS_OF_TYPES.get(label.upper())
        return replace(charset, datatype=_DATATYPES[label.upper()], model=model)
    return replace(charset, model=label or None)


def _chosen_scheme(commands: Sequence[Command]) -> Definition | None:
    schemes = [Definition.of(each) for each in commands if each.verb in ("charpartition", "partition")]
    in_use = [each.settings().get("partition", "").lower() for each in commands if each.verb == "set"]
    chosen = [each for each in schemes if each.is_default or each.name.lower() in in_use]
    if not chosen and len(schemes) > 1:
        raise schemes[1].command.error(
            f"there are several partitionings, {listing([each.name for each in schemes])}; "
            "star the one to use, as in `charpartition * NAME = ...`, or remove the others"
        )
    return (chosen or schemes)[-1] if schemes else None


def _entries(scheme: Definition) -> list[tuple[str, str]]:
    """Split a charpartition into labels and their sites. A comma may also stand between ranges."""
    entries: list[tuple[str, list[str]]] = []
    for entry in _ENTRY.findall(scheme.body):
        if labelled := _LABELLED.match(entry):
            if _RATE.search(labelled[2]):
                scheme.command.document.note(
                    "The partitions' rates in braces were not used: they are fitted again."
                )
            entries.append((names.unquote(labelled[1].strip()), [_RATE.sub("", labelled[2])]))
        elif entries:
            entries[-1][1].append(entry)
        else:
            raise scheme.command.error(f"{excerpt(entry)} has no label; write each part as `NAME: sites`")
    return [(label, " ".join(bodies).strip()) for label, bodies in entries]


def _subsets(scheme: Definition, sets: SiteSets, is_model: IsModel) -> list[Charset]:
    """Read a charpartition. Its labels are either all names or all models, so a mistyped model is caught."""
    entries, document = _entries(scheme), scheme.command.document
    labels = [label.replace(" ", "") for label, _ in entries]
    known = [
        (_is_type(label) or is_model(label)) and names.key(label) != names.key(body)
        for label, (_, body) in zip(labels, entries, strict=True)
    ]
    of_charsets = all(sets.is_charset(word) for _, body in entries for word in body.split())
    if all(known) or (of_charsets and (any(known) or len(set(labels)) < len(labels) or "" in labels)):
        charsets = (Charset(names.unquote(body), sets.of(scheme, body)) for _, body in entries)
        return [_labelled(charset, label) for charset, label in zip(charsets, labels, strict=True)]
    if doubtful := [
        own for own, body in entries if sets.is_charset(body) and own != body and not own.isdigit()
    ]:
        document.note(
            f"In {document.name}, {listing(doubtful, 3)} were read as the names of partitions, since no "
            "model is called so. If they are models, correct them or define them with --model-file."
        )
    return [Charset(label or body, sets.of(scheme, body)) for label, body in entries]


def _checked(partitions: list[Charset], sites: int, document: Document, remedy: str = "") -> list[Charset]:
    """Check that no site is in two partitions."""
    if not partitions:
        raise document.error("it defines no partitions; add charsets, or lines such as `DNA, name = 1-300`")
    owner, seen = np.full(sites, -1), set[str]()
    for place, partition in enumerate(partitions):
        if partition.name in seen:
            raise document.error(f"two partitions are named {partition.name!r}; give each its own name")
        seen.add(partition.name)
        if not len(partition.sites):
            raise document.error(f"the partition {partition.name!r} is empty; give it sites or remove it")
        owners = owner[partition.sites]
        if (other := int(owners.max())) >= 0:
            raise document.error(
                f"the partitions {partitions[other].name!r} and {partition.name!r} overlap at "
                f"{count_sites(partition.sites[owners == other])}; put each site in one partition{remedy}"
            )
        owner[partition.sites] = place
    return partitions
