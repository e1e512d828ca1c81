"""Files of models: a matrix in PAML's layout, IQ-TREE's NEXUS models block, and site profiles."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.formats import nexus_commands
from phylo_core.formats.text import Document, excerpt

AMINO_ACIDS = 20
LEAST_PROFILE_FREQUENCY = 1e-10
_SUM_TOLERANCE = 0.01
_NAMED = re.compile(r"\s*+([A-Za-z0-9][\w.-]*+)\s*+=(.+)", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Definitions:
    """What a model file names, by those names in upper case: some numbers, or the text of a model."""

    profiles: Mapping[str, Floats | str] = field(default_factory=dict)
    models: Mapping[str, Floats | str] = field(default_factory=dict)


def read_paml_matrix(document: Document) -> Floats:
    """Return the 210 numbers with which the file starts. Remarks may follow them."""
    numbers = _leading_numbers(document.text.split()[:210])
    if len(numbers) < 210:
        raise document.error(
            "a matrix in PAML's layout starts with 190 rates and 20 frequencies, none negative, "
            f"and this one has {len(numbers)} such numbers"
        )
    return numbers


def read_definitions(document: Document) -> Definitions:
    found: dict[str, dict[str, Floats | str]] = {"frequency": {}, "model": {}}
    for command in nexus_commands.read_commands(document):
        if command.block != "models":
            continue
        if command.verb not in found or not (named := _NAMED.fullmatch(command.text)):
            raise command.error(
                f"cannot read {excerpt(command.verb + command.text)}; "
                "write `frequency NAME = ...;` or `model NAME = ...;`"
            )
        name, words = named[1].upper(), named[2].replace(",", " ").replace("/", " ").split()
        if any(name in own for own in found.values()):
            raise command.error(f"{named[1]!r} is defined twice; rename one")
        if not (words and re.match(r"[-+.0-9]", words[0])):
            found[command.verb][name] = "".join(named[2].split())
            continue
        values = found[command.verb][name] = _leading_numbers(words)
        if len(values) < len(words):
            raise command.error(f"{named[1]!r} holds {excerpt(words[len(values)])}; give numbers from 0 up")
        if command.verb == "model" and len(values) != 210:
            raise command.error(f"{named[1]!r} has {len(values)} numbers; give 190 rates and 20 frequencies")
        total = (values if command.verb == "frequency" else values[190:]).sum()
        if abs(total - 1) > _SUM_TOLERANCE:
            raise command.error(f"the frequencies of {named[1]!r} sum to {total:.4g}; make them sum to 1")
    if not any(found.values()):
        raise document.error(
            "it defines no model; give a NEXUS file with a block that starts `begin models;`"
        )
    return Definitions(found["frequency"], found["model"])


def read_site_profiles(document: Document, sites: int) -> Floats:
    """Return [site, amino acid]. Each line holds a site's number and its 20 frequencies."""
    lines = list(document.lines())
    if len(lines) != sites:
        raise document.error(
            f"it has {len(lines):,} lines and the alignment has {sites:,} protein sites; "
            "give the profiles of this alignment, one line for each site"
        )
    profiles = np.full((sites, AMINO_ACIDS), np.nan)
    for number, line in lines:
        site, *words = line.split()
        values = _leading_numbers(words)
        if len(values) != len(words) or len(values) != AMINO_ACIDS:
            raise document.error(
                f"{excerpt(line)} is not a site's number and {AMINO_ACIDS} frequencies; correct it", number
            )
        if not (
            re.fullmatch("[0-9]{1,12}", site)
            and 1 <= int(site) <= sites
            and np.isnan(profiles[int(site) - 1, 0])
        ):
            raise document.error(
                f"{excerpt(site)} is not a new site from 1 to {sites:,}; number each once", number
            )
        if abs(values.sum() - 1) > _SUM_TOLERANCE:
            raise document.error(f"the frequencies sum to {values.sum():.4g}; make them sum to 1", number)
        profiles[int(site) - 1] = values
    profiles = np.maximum(profiles, LEAST_PROFILE_FREQUENCY)
    return np.asarray(profiles / profiles.sum(axis=1, keepdims=True))


def write_site_profiles(profiles: Floats) -> str:
    line = "%d" + " %.8g" * profiles.shape[1] + "\n"
    return "".join(line % (site, *own) for site, own in enumerate(profiles.tolist(), 1))


def _leading_numbers(words: list[str]) -> Floats:
    numbers = []
    for word in words:
        try:
            number = float(word)
        except ValueError:
            break
        if not 0 <= number < math.inf:
            break
        numbers.append(number)
    return np.array(numbers)
