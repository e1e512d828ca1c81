"""Partitions of an alignment's sites, from NEXUS sets or a file in RAxML's style."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.data.alignment import Alignment, Charset, describe_sites
from phylo_core.data.alphabet import Datatype
from phylo_core.errors import InputError, listing
from phylo_core.formats import names, nexus_commands
from phylo_core.formats.nexus_commands import Command
from phylo_core.formats.site_sets import Definition, SiteSets
from phylo_core.formats.text import Document, excerpt

_DATATYPES: dict[str, Datatype] = {
    **dict.fromkeys(("DNA", "DNAF", "DNAX", "RNA", "NT"), "dna"),
    **dict.fromkeys(("AA", "PROT", "PROTEIN"), "protein"),
    **dict.fromkeys(("BIN", "MULTI", "MORPH", "STANDARD"), "standard"),
}
# NEXUS puts a subset's name where IQ-TREE puts its model, so a model has to be known by sight.
_MODEL = re.compile(
    r"(?:JC(?:69)?|F8[14]|K8[01]U?F?|K[23]PU?|HKY(?:85)?|TN(?:93|E)?|TRN(?:EF)?|TPM[123](?:UF?)?"
    r"|TIM[123]?(?:EF?)?|TVM(?:EF?)?|SYM|GTR(?:20)?|RN8|UNREST|MK|ORDERED|POISSON|LG|WAG|JTT(?:DCMUT)?"
    r"|DAYHOFF|DCMUT|VT|PMB|BLOSUM62|(?:MT|CP|RT)REV|MT(?:MAM|ART|ZOA|MET|VER|INV)|HIV[BW]|FLU)"
    r"(?:[+{].*)?|.*\+(?:[FGIR]|ASC).*",
    re.IGNORECASE,
)
_ENTRY = re.compile(rf"(?:{names.QUOTED}|\{{[^{{}}]*+\}}|[^,])++")
_LABELLED = re.compile(rf"\s*+({names.QUOTED}|[^:]*+)\s*+:(.*)", re.DOTALL)
_RATE = re.compile(r"\{[^{}]*\}\s*$")


def read_partitions(document: Document, alignment: Alignment) -> list[Charset]:
    if nexus_commands.is_nexus(document):
        partitions, remedy = _nexus(document, alignment)
        return _complete(partitions, alignment, document, remedy)
    return _complete(_raxml(document, alignment), alignment, document)


def partitions_of(ranges: Mapping[str, str], alignment: Alignment) -> list[Charset]:
    """Build partitions from a mapping of name to sites."""
    document, sets = Document("", "the partitions"), SiteSets(alignment.sites)
    partitions = []
    for name, text in ranges.items():
        try:
            partitions.append(Charset(names.clean(str(name)), sets.parse(str(text))))
        except InputError as error:
            raise document.error(f"in {name!r}, {error}") from None
    return _complete(partitions, alignment, document)


def _raxml(document: Document, alignment: Alignment) -> list[Charset]:
    sets, partitions = SiteSets(alignment.sites), []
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
            sites = sets.parse(ranges.partition("#")[0].rstrip("; \t"))
            partitions.append(Charset(name, sites, _model(model.strip(), alignment)))
        except InputError as error:
            raise document.error(f"in {name!r}, {error}", number) from None
    return partitions


def _model(text: str, alignment: Alignment) -> str | None:
    """Return a model's text, or None for the name of the alignment's data type."""
    datatype = _DATATYPES.get(text.upper())
    if datatype not in (None, alignment.alphabet.datatype):
        raise InputError(
            f"the type is {text} but the alignment was read as {alignment.alphabet.datatype}; "
            "correct it, or give --datatype"
        )
    return None if datatype else text or None


def _nexus(document: Document, alignment: Alignment) -> tuple[list[Charset], str]:
    """Return the partitions, and a further remedy for an overlap."""
    commands = nexus_commands.read_commands(document)
    sets = SiteSets(alignment.sites, commands)
    scheme = _chosen_scheme(commands)
    if scheme is None:
        partitions = [Charset(name, sites) for name, sites in sets.charsets.items()]
        return partitions, ", or list the charsets to use in a charpartition"
    if scheme.is_vector:
        raise scheme.command.error("a charpartition cannot be a vector here; list the sites of each part")
    if scheme.command.verb == "partition":  # MrBayes: the number of parts, then each one's sites
        parts = _ENTRY.findall(scheme.body.partition(":")[2])
        return [Charset(names.unquote(part.strip()), sets.of(scheme, part)) for part in parts], ""
    return _subsets(scheme, sets, alignment), ""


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
            entries.append((names.unquote(labelled[1].strip()), [_RATE.sub("", labelled[2])]))
        elif entries:
            entries[-1][1].append(entry)
        else:
            raise scheme.command.error(f"{excerpt(entry)} has no label; write each part as `NAME: sites`")
    return [(label, " ".join(bodies).strip()) for label, bodies in entries]


def _subsets(scheme: Definition, sets: SiteSets, alignment: Alignment) -> list[Charset]:
    """Read a charpartition. Its labels are either all names or all models, so a mistyped model is caught."""
    entries = _entries(scheme)
    labels = [label.replace(" ", "") for label, _ in entries]
    known = [label.upper() in _DATATYPES or _MODEL.fullmatch(label[:200]) for label in labels]
    of_charsets = all(sets.is_charset(word) for _, body in entries for word in body.split())
    if not (all(known) or (of_charsets and (any(known) or len(set(labels)) < len(labels) or "" in labels))):
        return [Charset(label or body, sets.of(scheme, body)) for label, body in entries]
    partitions = []
    for label, (_, body) in zip(labels, entries, strict=True):
        sites = sets.of(scheme, body)
        try:
            partitions.append(Charset(names.unquote(body), sites, _model(label, alignment)))
        except InputError as error:
            raise scheme.command.error(f"in {body!r}, {error}") from None
    return partitions


def _complete(
    partitions: list[Charset], alignment: Alignment, document: Document, remedy: str = ""
) -> list[Charset]:
    """Check that each site is in just one partition. Unassigned sites without data join the first."""
    if not partitions:
        raise document.error("it defines no partitions; add charsets, or lines such as `DNA, name = 1-300`")
    owner, seen = np.full(alignment.sites, -1), set[str]()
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
                f"{_sites(partition.sites[owners == other])}; put each site in one partition{remedy}"
            )
        owner[partition.sites] = place
    spare = np.flatnonzero(owner < 0)
    unassigned = spare[(alignment.codes[:, spare] != alignment.alphabet.missing).any(axis=0)]
    if len(unassigned):
        raise document.error(
            f"{_sites(unassigned)} of the alignment's {alignment.sites} "
            f"{'is' if len(unassigned) == 1 else 'are'} unassigned; put each site in a partition"
        )
    return [replace(partitions[0], sites=np.flatnonzero(owner <= 0)), *partitions[1:]]


def _sites(sites: Ints) -> str:
    return (
        f"site {describe_sites(sites)}"
        if len(sites) == 1
        else f"{len(sites)} sites ({describe_sites(sites)})"
    )
