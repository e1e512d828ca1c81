"""Mixtures from their terms: of frequency profiles under one matrix, or of whole matrices."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.patterns import Patterns
from phylo_core.errors import suggestion
from phylo_core.formats.model_files import LEAST_PROFILE_FREQUENCY, Definitions
from phylo_core.models.matrices import (
    FREQUENCY_TERMS,
    check_datatype,
    matrix_of,
    protein_matrix,
    upper_triangle,
    with_frequencies,
)
from phylo_core.models.model import Component, Matrix, Mixture, Model, Parameter, Weights
from phylo_core.models.published import MATRIX_MIXTURES, PROFILE_SETS, published
from phylo_core.models.spellings import respelled
from phylo_core.models.terms import Mistake, Term, numbers, read_terms, split_outside_braces

MAX_COMPONENTS = 4096
_OBSERVED = {"EMPIRICAL": Term("F"), "OPTIMIZE": Term("FO")}


class _Class(NamedTuple):
    matrix: Matrix
    rate: float = 1.0
    weight: float | None = None


def is_profile_set(name: str, defined: Definitions) -> bool:
    name = name.upper()
    return name in PROFILE_SETS or name == "FMIX" or isinstance(defined.profiles.get(name), str)


def is_matrix_mixture(name: str) -> bool:
    return name.upper() in (*MATRIX_MIXTURES, "MIX")


def single_matrix(first: Term, frequencies: Term | None, patterns: Patterns, defined: Definitions) -> Matrix:
    """The matrix and the frequencies may be built in, or named in a model file."""
    if isinstance(own := defined.models.get(first.name.upper()), np.ndarray):
        check_datatype(first.name, "protein", patterns)
        matrix = protein_matrix(upper_triangle(own[:190]), own[190:])
    else:
        matrix = matrix_of(first, patterns)
    if frequencies is None:
        return matrix
    if frequencies.name.upper() in FREQUENCY_TERMS:
        return with_frequencies(matrix, frequencies, patterns)
    return _with_named_profile(matrix, frequencies.name, patterns, defined)


def profile_mixture(
    matrix: Matrix, term: Term, extra: Term | None, patterns: Patterns, defined: Definitions
) -> Model:
    """An `extra` term, such as F, adds a last class. The weights are then fitted, unless they are given."""
    name, weights = term.name.upper(), None
    if isinstance(text := defined.profiles.get(name), str):
        weights, (term, *others) = term.values, read_terms(text)
        if others or term.name.upper() != "FMIX":
            raise Mistake(f"the model file's {name} is not a mixture; define it as FMIX{{a,b,...}}")
    if term.name.upper() == "FMIX":
        classes = [
            _Class(_with_named_profile(matrix, label, patterns, defined), rate, weight)
            for label, rate, weight in _entries(term)
        ]
    else:
        check_datatype(name, "protein", patterns)
        weights, extra = term.values, extra or (Term("F") if name == "CF4" else None)
        classes = [
            _Class(_with_profile(matrix, own.frequencies), 1, own.weight) for own in published(name).classes
        ]
    if extra and extra.name.upper() == "SSF":
        raise Mistake("site profiles take the place of a mixture; leave the mixture out, or use --pmsf")
    if extra:
        classes.append(_Class(with_frequencies(matrix, extra, patterns)))
    return _mixed("" if name == "FMIX" else name, classes, weights, of_profiles=True, extra=bool(extra))


def matrix_mixture(term: Term, patterns: Patterns, defined: Definitions) -> Model:
    if (name := term.name.upper()) != "MIX":
        check_datatype(name, "protein", patterns)
        own = published(name).classes
        classes = [
            _Class(protein_matrix(each.exchangeabilities, each.frequencies), each.rate) for each in own
        ]
        return _mixed(name, classes, term.values, of_profiles=False)
    classes = []
    for text, rate, weight in _entries(term):
        first, *rest = respelled(text)
        if len(rest) > 1 or is_matrix_mixture(first.name) or any(t.name[0].upper() != "F" for t in rest):
            raise Mistake(
                f"{text!r} is more than a matrix and its frequencies; put other terms after MIX{{...}}"
            )
        classes.append(
            _Class(single_matrix(first, rest[0] if rest else None, patterns, defined), rate, weight)
        )
    if len({(own.matrix.family.lumps, own.matrix.family.rooted) for own in classes}) > 1:
        raise Mistake("the matrices of a mixture must have the same states, and be all reversible or all not")
    return _set_apart(_mixed("", classes, None, of_profiles=False))


def _entries(term: Term) -> list[tuple[str, float, float | None]]:
    """Read {a,b:rate,c:rate:weight}."""
    entries = []
    for entry in split_outside_braces(term.braces or "", ","):
        text, *words = split_outside_braces(entry, ":")
        values = numbers(",".join(words)).tolist() if words else [1.0]
        if not text or len(values) > 2 or not all(values):
            raise Mistake(
                f"write {term.name} as {term.name}{{a,b}} or {term.name}{{a:rate:weight,...}}, all above 0"
            )
        entries.append((text, values[0], values[1] if len(values) > 1 else None))
    return entries


def _with_named_profile(matrix: Matrix, name: str, patterns: Patterns, defined: Definitions) -> Matrix:
    if name.upper() in _OBSERVED:
        return with_frequencies(matrix, _OBSERVED[name.upper()], patterns)
    if name.upper().startswith("F{"):
        return with_frequencies(matrix, read_terms(name)[0], patterns)
    values = defined.profiles.get(name.upper(), defined.profiles.get(name.upper().removeprefix("F")))
    if not isinstance(values, np.ndarray):
        raise Mistake(
            f"the profile {name!r} is not defined{suggestion(name, defined.profiles)}; "
            "give the file that defines it with --model-file"
        )
    if len(values) != len(matrix.frequencies.values) or matrix.frequency_source == "none":
        raise Mistake(f"the profile {name!r} has {len(values)} frequencies, which {matrix.name} cannot take")
    return _with_profile(matrix, values)


def _with_profile(matrix: Matrix, values: Floats) -> Matrix:
    frequencies = Parameter.of(np.maximum(values, LEAST_PROFILE_FREQUENCY))
    return replace(matrix, frequencies=frequencies, frequency_source="given")


def _mixed(
    name: str, classes: list[_Class], given: Floats | None, *, of_profiles: bool, extra: bool = False
) -> Model:
    if not 2 <= len(classes) <= MAX_COMPONENTS or classes[0].matrix.family.clock:
        raise Mistake(f"a mixture takes from 2 to {MAX_COMPONENTS:,} components, and no ordered model")
    if given is not None and (len(given) != len(classes) or not given.all()):
        raise Mistake(f"{name} takes {len(classes)} weights in braces, all above 0")
    weights = np.array([own.weight or 1 / len(classes) for own in classes]) if given is None else given
    known = given is not None or all(own.weight for own in classes)
    source: Weights = "fitted" if not known else "published" if name and given is None else "given"
    mixture = Mixture(name, of_profiles, source, has_extra_class=extra)
    components = tuple(
        Component(weight, own.matrix, own.rate)
        for own, weight in zip(classes, (weights / weights.sum()).tolist(), strict=True)
    )
    return Model(components, mixture=mixture)


def _set_apart(model: Model) -> Model:
    """Components that start alike have the same slopes, and would stay alike."""
    components, middle = [], (len(model.components) - 1) / 2
    for k, own in enumerate(model.components):
        matrix, tilt = own.matrix, (k - middle) / middle
        if matrix.rates.free:
            matrix = replace(matrix, rates=Parameter.of(matrix.rates.array * 2**tilt, free=True))
        if matrix.frequencies.free:
            values = matrix.frequencies.array * 1.2 ** (
                tilt * (-1) ** np.arange(len(matrix.frequencies.values))
            )
            matrix = replace(matrix, frequencies=Parameter.of(values / values.sum(), free=True))
        components.append(replace(own, matrix=matrix))
    return replace(model, components=tuple(components))
