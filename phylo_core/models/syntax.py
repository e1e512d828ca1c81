"""IQ-TREE's way of writing a model, such as GTR{1,4,1,1,4}+F+G4{0.5}."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.errors import InputError, suggestion
from phylo_core.formats.text import read_text
from phylo_core.models.families import ALIASES, FAMILIES, Family, by_code, read_paml_matrix
from phylo_core.models.model import Model, Models, gamma_rates
from phylo_core.patterns import Patterns

DEFAULTS = {"dna": "GTR+F+G4", "protein": "LG+G4", "standard": "Mk"}
LEAST_FREQUENCY = 1e-4
MAX_CLASSES = 64

_BY_NAME = {family.name.lower(): family for family in FAMILIES}
_BY_NAME |= {alias.lower(): _BY_NAME[name.lower()] for alias, name in ALIASES.items()}
_TERM = re.compile(r"([A-Za-z0-9]+)(?:\{([^{}]*)\})?(?:\+(?=.)|$)")
_KINDS = {"dna": "DNA", "protein": "protein", "standard": "discrete characters"}


class _Term(NamedTuple):
    name: str
    values: Floats | None


class _Mistake(Exception):
    """The cause and the remedy, to which the model's text is added."""


def parse_models(texts: str | Sequence[str], patterns: Patterns) -> Models:
    """Read one model for all partitions, or one for each, as a list or joined by ";"."""
    each = texts.split(";") if isinstance(texts, str) else list(texts)
    count = len(patterns.partition_names)
    if len(each) not in (1, count):
        raise InputError(f"-m gives {len(each)} models for {count} partition(s); give one, or one for each")
    models = tuple(parse_model(each[part % len(each)], patterns, part) for part in range(count))
    if len({(len(model.chain.q), model.chain.first) for model in models}) > 1:
        raise InputError("-m: IRR and IRRSUM cannot be mixed with other models; give all partitions the same")
    if count == 1:
        return models
    return tuple(m if m.speed else replace(m, speed=(1.0,), free=m.free | {"speed"}) for m in models)


def parse_model(text: str, patterns: Patterns, part: int = 0) -> Model:
    """Read the model of one partition. What is not in braces gets a starting value, and is free."""
    try:
        first, *rest = _terms(_with_matrix(text.strip()))
        model = _base(first, patterns, part)
        seen: set[str] = set()
        for term in rest:
            if (kind := term.name[0].upper().replace("R", "G")) in seen:
                raise _Mistake(f"+{term.name} repeats or contradicts an earlier term; leave one out")
            seen.add(kind)
            model = _extended(model, term, patterns, part)
        _check(model, patterns, part)
    except _Mistake as mistake:
        shown = text if len(text) < 80 else text[:77] + "..."
        raise InputError(f"model {shown!r}: {mistake}") from None
    return model


def spell(models: Models, *, values: bool = True) -> str:
    """Write the models, joined by ";". Without `values`, those of free parameters are left out."""
    return ";".join(_spelled(model, values) for model in models)


def counted_frequencies(patterns: Patterns, part: int) -> Floats:
    """Count the states. An ambiguous character is shared among its states in proportion to the result."""
    own, allows = patterns.slices[part], patterns.alphabet.indicators()
    counts = sum(np.bincount(row[own], patterns.weights[own], len(allows)) for row in patterns.codes)
    telling = np.where(allows.all(axis=1), 0, counts)
    frequencies = np.full(allows.shape[1], 1 / allows.shape[1])
    for _ in range(20 if telling.any() else 0):
        frequencies = _floored(frequencies * (telling / (allows @ frequencies) @ allows))
    return frequencies


def _floored(frequencies: Floats) -> Floats:
    shares = np.maximum(frequencies / frequencies.sum(), LEAST_FREQUENCY)
    floored: Floats = shares / shares.sum()
    return floored


def _with_matrix(text: str) -> str:
    """Replace the name of a matrix file by its values, so that the model's text stands alone."""
    cuts = [len(text), *(match.start() for match in reversed(list(re.finditer(r"\+", text))))]
    if re.split(r"[+{]", text)[0].lower() in _BY_NAME:
        return text
    for cut in cuts:
        if os.path.isfile(path := text[:cut]):  # noqa: PTH113 (Path.is_file raises on a long name)
            rates, frequencies = read_paml_matrix(read_text(path), path)
            own = "" if re.search(r"\+[Ff]", text[cut:]) else f"+F{_braced(frequencies.tolist())}"
            return f"GTR20{_braced(np.maximum(rates, 1e-9 * rates.max()).tolist())}{own}{text[cut:]}"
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
    if re.fullmatch(r"[0-5]{6}", name):
        return by_code(name)
    if name.lower() not in _BY_NAME:
        names = [family.name for family in FAMILIES]
        raise _Mistake(
            f"{name!r} is not a known model{suggestion(name, [*names, *ALIASES])}; see docs/models.md"
        )
    return _BY_NAME[name.lower()]


def _base(term: _Term, patterns: Patterns, part: int) -> Model:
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
    model = Model(family, frequency_kind=family.frequencies)
    if rates is None and family.size:
        model = replace(model, free=frozenset({"rates"}))
        rates = family.start(counted_frequencies(patterns, part))
    states = len(patterns.alphabet.states)
    frequencies = np.full(states, 1 / states)
    if family.own_frequencies:
        frequencies = family.own_frequencies()
    elif family.frequencies == "F":
        frequencies = counted_frequencies(patterns, part)
    return model.with_values("rates", np.empty(0) if rates is None else rates).with_values(
        "frequencies", frequencies
    )


def _extended(model: Model, term: _Term, patterns: Patterns, part: int) -> Model:
    name = term.name.upper()
    if name in ("F", "FO", "FQ"):
        return _with_frequencies(model, name, term, patterns, part)
    if name == "I":
        return _with_group(model, "invariant", term, np.array([0.1]), 0, 0.9999)
    if name == "B":
        return _with_group(model, "speed", term, None, 1e-9, 1e9)
    if name == "ASC" and term.values is None:
        return replace(model, variable_only=True)
    if not (match := re.fullmatch(r"([GR])(\d*)", name)):
        raise _Mistake(f"+{term.name} is not a known term; use +F, +FO, +FQ, +I, +G4, +R3, +ASC or +B{{1.5}}")
    classes = int(match[2][:9] or 4)
    if not 1 <= classes <= MAX_CLASSES:
        raise _Mistake(f"+{term.name} needs from 1 to {MAX_CLASSES} classes")
    model = replace(model, classes=classes)
    if match[1] == "G":
        return _with_group(model, "shape", term, np.array([0.6]), 0.001, 1e6)
    start = np.column_stack([np.full(classes, 1 / classes), gamma_rates(0.8, classes)]).ravel()
    return _with_group(model, "mixture", term, start, 1e-12, 1e9)


def _with_group(
    model: Model, group: str, term: _Term, start: Floats | None, low: float, high: float
) -> Model:
    if term.values is None and start is not None:
        return replace(model.with_values(group, start), free=model.free | {group})
    size = 1 if start is None else len(start)
    if term.values is None or len(term.values) != size or not all(low <= v <= high for v in term.values):
        raise _Mistake(f"+{term.name} takes {size} value(s) in braces, from {low:g} to {high:g}")
    return model.with_values(group, term.values)


def _with_frequencies(model: Model, kind: str, term: _Term, patterns: Patterns, part: int) -> Model:
    states = len(model.frequencies)
    if model.frequency_kind == "none":
        raise _Mistake(f"{model.family.name} sets its own state frequencies; leave out +{term.name}")
    if term.values is None:
        frequencies = np.full(states, 1 / states) if kind == "FQ" else counted_frequencies(patterns, part)
    elif kind == "FQ" or len(term.values) != states or abs(term.values.sum() - 1) > 0.05:
        raise _Mistake(f"give the frequencies as +F{{...}}, with {states} values that sum to 1")
    else:
        kind, frequencies = "F", term.values if term.values.all() else _floored(term.values)
    free = model.free | {"frequencies"} if kind == "FO" else model.free
    return replace(model.with_values("frequencies", frequencies), frequency_kind=kind, free=free)


def _check(model: Model, patterns: Patterns, part: int) -> None:
    if model.family.name == "RN8" and not all(model.rates):
        raise _Mistake("the rates of RN8 must be above 0")
    if not (model.variable_only or model.chain.first):
        return
    masks = np.array(patterns.alphabet.masks)[patterns.codes[:, patterns.slices[part]]]
    common, weights = np.bitwise_and.reduce(masks), patterns.weights[patterns.slices[part]]
    if model.variable_only and model.invariant:
        raise _Mistake("+ASC is for data without constant sites, so it cannot go with +I; leave one out")
    if model.variable_only and common.any():
        raise _Mistake(
            f"{weights[common > 0].sum():,.0f} site(s) may be constant; remove them, or leave out +ASC"
        )
    if (common == patterns.alphabet.masks[patterns.alphabet.missing]).any():
        raise _Mistake("a character that is unknown in every taxon has no sum over root states; remove it")


def _braced(values: Sequence[float]) -> str:
    return "{" + ",".join(f"{value:.8g}" for value in values) + "}" if values else ""


def _spelled(model: Model, values: bool) -> str:
    def term(name: str, group: str) -> str:
        return name + (_braced(getattr(model, group)) if values or group not in model.free else "")

    terms = [term(model.family.name, "rates")]
    if model.frequency_kind in ("F", "FO"):
        terms.append(term("F", "frequencies") if values else model.frequency_kind)
    elif model.frequency_kind != model.family.frequencies:
        terms.append("FQ")
    for name, group in (("I", "invariant"), (f"G{model.classes}", "shape"), (f"R{model.classes}", "mixture")):
        if getattr(model, group):
            terms.append(term(name, group))
    if model.variable_only:
        terms.append("ASC")
    if model.speed and (values or "speed" not in model.free):
        terms.append(term("B", "speed"))
    return "+".join(terms)
