"""One rate matrix from its terms: a family's name, and any term for its frequencies."""

from dataclasses import replace

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.patterns import Patterns
from phylo_core.errors import suggestion
from phylo_core.models.families import ALIASES, FAMILIES, family_named
from phylo_core.models.family import Family, FrequencySource
from phylo_core.models.frequencies import LEAST_FREQUENCY, base_frequencies, counted_frequencies, floored
from phylo_core.models.model import Matrix, Parameter
from phylo_core.models.published import MATRIX_MIXTURES, PROFILE_SETS
from phylo_core.models.terms import Mistake, Term

DEFAULTS = {"dna": "GTR+F+G4", "protein": "LG+G4", "standard": "Mk", "codon": "GY+F+G4", "pair": "TC98+F+G4"}
KINDS = {
    "dna": "DNA",
    "protein": "protein",
    "standard": "discrete characters",
    "codon": "codons",
    "pair": "paired sites",
}
FREQUENCY_TERMS: dict[str, FrequencySource] = {
    "F": "counted",
    "FO": "fitted",
    "FQ": "equal",
    "F1X4": "F1X4",
    "F3X4": "F3X4",
    "SSF": "sites",
}


def check_datatype(name: str, wanted: str, patterns: Patterns) -> None:
    if wanted != (datatype := patterns.alphabet.datatype):
        remedy = "give --structure" if wanted == "pair" else "set --datatype"
        raise Mistake(
            f"{name} is for {KINDS[wanted]}, and the data are {KINDS[datatype]}; "
            f"use a model such as {DEFAULTS[datatype]}, or {remedy}"
        )


def matrix_of(term: Term, patterns: Patterns) -> Matrix:
    """What is not in braces gets a starting value, and is free."""
    family, rates = _family(term.name, patterns), term.values
    if rates is not None and family.relative and len(rates) == family.size + 1 and rates[-1]:
        rates = rates[:-1] / rates[-1]
    if rates is not None and len(rates) != family.size:
        raise Mistake(f"{family.name} takes {family.size} value(s) in braces, not {len(rates)}")
    if rates is not None and not rates.all() and family.name in ("RN8", "Muse95"):
        raise Mistake(f"the rates of {family.name} must be above 0")
    if rates is None and family.size:
        own = Parameter.of(family.start(counted_frequencies(patterns)), free=True)
    else:
        own = Parameter.of(() if rates is None else rates)
    frequencies = _frequencies(family, family.frequencies, patterns)
    return Matrix(family.name, own, frequencies, family.frequencies, patterns.alphabet.genetic_code)


def protein_matrix(exchangeabilities: Floats, frequencies: Floats) -> Matrix:
    """Return a matrix that has no name. The exchangeabilities are the rows of the upper triangle."""
    rates = np.maximum(exchangeabilities, 1e-9 * exchangeabilities.max())
    return Matrix("GTR20", Parameter.of(rates[:-1] / rates[-1]), given_frequencies(frequencies), "given")


def upper_triangle(lower: Floats) -> Floats:
    """Reorder PAML's 190 exchangeabilities."""
    matrix = np.zeros((20, 20))
    matrix[np.tril_indices(20, -1)] = lower
    return matrix.T[np.triu_indices(20, 1)]


def given_frequencies(values: Floats) -> Parameter:
    return Parameter.of(values if values.all() else floored(values))


def with_frequencies(matrix: Matrix, term: Term, patterns: Patterns) -> Matrix:
    family, source, values = matrix.family, FREQUENCY_TERMS[term.name.upper()], term.values
    if matrix.frequency_source == "none":
        raise Mistake(f"{matrix.name} sets its own state frequencies; leave out +{term.name}")
    if source in ("F1X4", "F3X4") and family.datatype != "codon":
        raise Mistake(f"+{source} is for codon models; use +F")
    if source in ("counted", "fitted") and family.datatype == "codon" and family.of_bases:
        raise Mistake(f"{matrix.name} takes the frequencies of bases; use +F3X4, +F1X4 or +FQ")
    if source == "sites" and (patterns.profiles is None or values is not None):
        raise Mistake("+SSF stands for site profiles; give them with --site-freqs, or use --pmsf")
    usual = _frequencies(family, source, patterns)
    if values is None:
        return replace(matrix, frequencies=usual, frequency_source=source)
    size, total = len(usual.values), 3 if source == "F3X4" else 1
    if source == "equal" or len(values) != size or abs(values.sum() - total) > 0.05:
        name = term.name if source in ("F1X4", "F3X4") else "F"
        raise Mistake(f"give the frequencies as +{name}{{...}}, with {size} values that sum to {total}")
    return replace(matrix, frequencies=given_frequencies(values), frequency_source="given")


def _family(name: str, patterns: Patterns) -> Family:
    datatype = patterns.alphabet.datatype
    try:
        family = family_named(name, patterns.alphabet.genetic_code)
    except KeyError:
        known = [
            own for own in (*(f.name for f in FAMILIES), *ALIASES) if family_named(own).datatype == datatype
        ]
        known += [*MATRIX_MIXTURES, *PROFILE_SETS] if datatype == "protein" else []
        # A much shorter name would drop whatever the rest of this one stands for.
        near = suggestion(name, [own for own in known if len(own) >= len(name) - 1])
        raise Mistake(
            f"{name!r} is not a known model for {KINDS[datatype]}{near}; see docs/models.md"
        ) from None
    check_datatype(family.name, family.datatype, patterns)
    if (
        datatype == "standard"
        and family.relative
        and family.name != (own := f"GTR{len(patterns.alphabet.states)}")
    ):
        raise Mistake(f"the data have {len(patterns.alphabet.states)} states; use {own} or Mk")
    return family


def _frequencies(family: Family, source: FrequencySource, patterns: Patterns) -> Parameter:
    if source == "published" and family.published_frequencies:
        return Parameter.of(family.published_frequencies())
    if family.of_bases or source in ("F1X4", "F3X4"):
        values = base_frequencies(patterns, by_position=source == "F3X4")
    elif source in ("counted", "fitted"):
        values = counted_frequencies(patterns, 1e-8 if family.datatype == "codon" else LEAST_FREQUENCY)
    else:
        values = np.ones(len(patterns.alphabet.states))
    values = np.bincount(family.lumps, values).astype(float) if family.lumps else values
    equal = source in ("equal", "none", "sites")
    return Parameter.of(np.full(len(values), 1 / len(values)) if equal else values, free=source == "fitted")
