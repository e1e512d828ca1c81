"""IQ-TREE's way of writing a model, such as GTR{1,4,1,1,4}+F+G4{0.5}."""

import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.patterns import Patterns
from phylo_core.errors import InputError, suggestion
from phylo_core.formats.text import read_text
from phylo_core.models.families import ALIASES, FAMILIES, Family, family_named, read_paml_matrix
from phylo_core.models.formatting import braced
from phylo_core.models.frequencies import counted_frequencies, floored
from phylo_core.models.model import FrequencySource, Matrix, Model, Models, Parameter, SiteRates, gamma_rates

DEFAULTS = {"dna": "GTR+F+G4", "protein": "LG+G4", "standard": "Mk"}
MAX_CLASSES = 64

_TERM = re.compile(r"([A-Za-z0-9]+)(?:\{([^{}]*)\})?(?:\+(?=.)|$)")
_FREQUENCY_SOURCES: dict[str, FrequencySource] = {"F": "counted", "FO": "fitted", "FQ": "equal"}
_KINDS = {"dna": "DNA", "protein": "protein", "standard": "discrete characters"}


class _Term(NamedTuple):
    name: str
    values: Floats | None


class _Mistake(Exception):
    """The cause and the remedy, to which the model's text is added."""


def parse_models(texts: str | Sequence[str], partitions: Sequence[Patterns]) -> Models:
    """Read one model for all partitions, or one for each, as a list or joined by ";"."""
    each, count = texts.split(";") if isinstance(texts, str) else list(texts), len(partitions)
    if len(each) not in (1, count):
        raise InputError(f"-m gives {len(each)} models for {count} partition(s); give one, or one for each")
    models = tuple(parse_model(each[k % len(each)], patterns) for k, patterns in enumerate(partitions))
    if len({(len(model.chain.q), model.chain.first) for model in models}) > 1:
        raise InputError("-m: IRR and IRRSUM cannot be mixed with other models; give all partitions the same")
    if count == 1:
        return models
    free_rate = Parameter((1.0,), free=True)
    return tuple(replace(model, partition_rate=model.partition_rate or free_rate) for model in models)


def parse_model(text: str, patterns: Patterns) -> Model:
    """Read the model of one partition. What is not in braces gets a starting value, and is free."""
    try:
        first, *rest = _terms(_with_matrix(text.strip()))
        model = Model.of(_matrix(first, patterns))
        seen: set[str] = set()
        for term in rest:
            if (kind := term.name[0].upper().replace("R", "G")) in seen:
                raise _Mistake(f"+{term.name} repeats or contradicts an earlier term; leave one out")
            seen.add(kind)
            model = _extended(model, term, patterns)
        _check(model, patterns)
    except _Mistake as mistake:
        shown = text if len(text) < 80 else text[:77] + "..."
        raise InputError(f"model {shown!r}: {mistake}") from None
    return model


def _with_matrix(text: str) -> str:
    """Replace the name of a matrix file by its values, so that the model's text stands alone."""
    cuts = [len(text), *(match.start() for match in reversed(list(re.finditer(r"\+", text))))]
    with suppress(KeyError):
        family_named(re.split(r"[+{]", text)[0])
        return text
    for cut in cuts:
        if os.path.isfile(path := text[:cut]):  # noqa: PTH113 (Path.is_file raises on a long name)
            rates, frequencies = read_paml_matrix(read_text(path), path)
            own = "" if re.search(r"\+[Ff]", text[cut:]) else f"+F{braced(tuple(frequencies))}"
            return f"GTR20{braced(tuple(np.maximum(rates, 1e-9 * rates.max())))}{own}{text[cut:]}"
    return text


def _terms(text: str) -> list[_Term]:
    text, terms, at = re.sub(r"\s+", "", text), list[_Term](), 0
    while at < len(text) or not terms:
        if not (match := _TERM.match(text, at)):
            raise _Mistake("this is neither a model, such as HKY+F+G4 or K80{2.5}, nor a matrix file")
        terms.append(_Term(match[1], None if match[2] is None else _numbers(match[2])))
        at = match.end()
    return terms


def _numbers(text: str) -> Floats:
    try:
        numbers = [float(word) for word in re.split(r"[,/]", text)]
    except ValueError:
        numbers = [math.nan]
    if not all(0 <= number < 1e12 for number in numbers):
        raise _Mistake("braces hold numbers from 0 up, separated by commas")
    return np.array(numbers)


def _family(name: str) -> Family:
    try:
        return family_named(name)
    except KeyError:
        near = suggestion(name, [*(family.name for family in FAMILIES), *ALIASES])
        raise _Mistake(f"{name!r} is not a known model{near}; see docs/models.md") from None


def _matrix(term: _Term, patterns: Patterns) -> Matrix:
    family, datatype = _family(term.name), patterns.alphabet.datatype
    if family.datatype != datatype:
        raise _Mistake(
            f"{family.name} is for {_KINDS[family.datatype]}, and the data are {_KINDS[datatype]}; "
            f"use a model such as {DEFAULTS[datatype]}, or set --datatype"
        )
    rates = term.values
    if rates is not None and family.relative and len(rates) == family.size + 1 and rates[-1]:
        rates = rates[:-1] / rates[-1]
    if rates is not None and len(rates) != family.size:
        raise _Mistake(f"{family.name} takes {family.size} value(s) in braces, not {len(rates)}")
    states = len(patterns.alphabet.states)
    frequencies = np.full(states, 1 / states)
    if family.published_frequencies:
        frequencies = family.published_frequencies()
    elif family.frequencies == "counted":
        frequencies = counted_frequencies(patterns)
    if rates is None and family.size:
        own = Parameter.of(family.start(counted_frequencies(patterns)), free=True)
    else:
        own = Parameter.of(() if rates is None else rates)
    return Matrix(family.name, own, Parameter.of(frequencies), family.frequencies)


def _extended(model: Model, term: _Term, patterns: Patterns) -> Model:
    name = term.name.upper()
    if name in ("F", "FO", "FQ"):
        matrix = _with_frequencies(model.matrix, term, patterns)
        return replace(model, components=(replace(model.components[0], matrix=matrix),))
    if name == "B":
        return replace(model, partition_rate=_parameter(term, None, 1e-9, 1e9))
    if name == "ASC" and term.values is None:
        return replace(model, variable_only=True)
    return replace(model, site_rates=_with_rate_term(model.site_rates, term))


def _with_rate_term(site_rates: SiteRates, term: _Term) -> SiteRates:
    if term.name.upper() == "I":
        return replace(site_rates, invariant=_parameter(term, np.array([0.1]), 0, 0.9999))
    if not (match := re.fullmatch(r"([GR])(\d*)", term.name.upper())):
        raise _Mistake(f"+{term.name} is not a known term; use +F, +FO, +FQ, +I, +G4, +R3, +ASC or +B{{1.5}}")
    classes = int(match[2][:9] or 4)
    if not 1 <= classes <= MAX_CLASSES:
        raise _Mistake(f"+{term.name} needs from 1 to {MAX_CLASSES} classes")
    if match[1] == "G":
        return replace(site_rates, classes=classes, shape=_parameter(term, np.array([0.6]), 0.001, 1e6))
    start = np.column_stack([np.full(classes, 1 / classes), gamma_rates(0.8, classes)]).ravel()
    # A fit can leave a class with almost no weight or rate, and its text must be valid here too.
    return replace(site_rates, classes=classes, free_rates=_parameter(term, start, 1e-30, 1e11))


def _parameter(term: _Term, start: Floats | None, low: float, high: float) -> Parameter:
    if term.values is None and start is not None:
        return Parameter.of(start, free=True)
    size = 1 if start is None else len(start)
    if term.values is None or len(term.values) != size or not all(low <= v <= high for v in term.values):
        raise _Mistake(f"+{term.name} takes {size} value(s) in braces, from {low:g} to {high:g}")
    return Parameter.of(term.values)


def _with_frequencies(matrix: Matrix, term: _Term, patterns: Patterns) -> Matrix:
    states, source = len(matrix.frequencies.values), _FREQUENCY_SOURCES[term.name.upper()]
    if matrix.frequency_source == "none":
        raise _Mistake(f"{matrix.name} sets its own state frequencies; leave out +{term.name}")
    if term.values is None:
        frequencies = np.full(states, 1 / states) if source == "equal" else counted_frequencies(patterns)
    elif source == "equal" or len(term.values) != states or abs(term.values.sum() - 1) > 0.05:
        raise _Mistake(f"give the frequencies as +F{{...}}, with {states} values that sum to 1")
    else:
        source, frequencies = "given", term.values if term.values.all() else floored(term.values)
    own = Parameter.of(frequencies, free=source == "fitted")
    return replace(matrix, frequencies=own, frequency_source=source)


def _check(model: Model, patterns: Patterns) -> None:
    if model.family.name == "RN8" and not all(model.matrix.rates.values):
        raise _Mistake("the rates of RN8 must be above 0")
    if not (model.variable_only or model.chain.first):
        return
    common = np.bitwise_and.reduce(np.array(patterns.alphabet.masks)[patterns.codes])
    if model.variable_only and model.site_rates.invariant:
        raise _Mistake("+ASC is for data without constant sites, so it cannot go with +I; leave one out")
    if model.variable_only and common.any():
        raise _Mistake(
            f"{patterns.weights[common > 0].sum():,.0f} site(s) may be constant; "
            "remove them, or leave out +ASC"
        )
    if (common == patterns.alphabet.masks[patterns.alphabet.missing]).any():
        raise _Mistake("a character that is unknown in every taxon has no sum over root states; remove it")
