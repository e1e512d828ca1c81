"""IQ-TREE's way of writing a model, such as GTR{1,4,1,1,4}+F+G4{0.5}."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.alphabet import Datatype
from phylo_core.data.patterns import Patterns
from phylo_core.errors import InputError, suggestion
from phylo_core.formats.model_files import Definitions, read_paml_matrix
from phylo_core.formats.text import read_document
from phylo_core.models import mixtures
from phylo_core.models.families import family_named
from phylo_core.models.matrices import FREQUENCY_TERMS, upper_triangle
from phylo_core.models.model import Composition, Model, Models, Parameter, SiteRates, gamma_rates
from phylo_core.models.published import MATRIX_MIXTURES, PROFILE_SETS, published
from phylo_core.models.spellings import is_known_elsewhere, respelled
from phylo_core.models.terms import Mistake, Term, braced

MAX_CLASSES = 64
PartitionLengths = Literal["proportional", "equal", "unlinked"]

_KINDS_OF_TERM = {
    r"[GR]\d*": "classes",
    "I": "invariant",
    "AC|PATCH": "correlation",
    "N[12]": "composition",
    "ASC": "ascertainment",
    "B": "rate",
}
_MOST_EXPANSIONS = 20


@dataclass(frozen=True, eq=False)
class ModelSettings:
    """What bears on a model besides its text."""

    defined: Definitions = field(default_factory=Definitions)
    fit_weights: bool = False
    lengths: PartitionLengths = "proportional"


_USUAL = ModelSettings()


def parse_models(
    texts: str | Sequence[str], partitions: Sequence[Patterns], settings: ModelSettings = _USUAL
) -> Models:
    """Read one model for all partitions, or one for each, as a list or joined by ";"."""
    pairs = zip(for_each_partition(texts, len(partitions)), partitions, strict=True)
    models = tuple(parse_model(text, patterns, settings) for text, patterns in pairs)
    if len({model.family.name if model.family.clock else "" for model in models}) > 1:
        raise InputError("-m: IRR and IRRSUM cannot be mixed with other models; give all partitions the same")
    if len(models) == 1:
        return models
    if settings.lengths == "proportional":
        free_rate = Parameter((1.0,), free=True)
        return tuple(replace(model, partition_rate=model.partition_rate or free_rate) for model in models)
    return tuple(replace(model, own_lengths=settings.lengths == "unlinked") for model in models)


def for_each_partition(texts: str | Sequence[str], count: int) -> list[str]:
    each = texts.split(";") if isinstance(texts, str) else list(texts)
    if len(each) not in (1, count):
        raise InputError(f"-m gives {len(each)} models for {count} partition(s); give one, or one for each")
    return each * (count // len(each))


def parse_model(text: str, patterns: Patterns, settings: ModelSettings = _USUAL) -> Model:
    """Read the model of one partition. What is not in braces gets a starting value, and is free."""
    try:
        first, *rest = _terms(text, settings.defined)
        terms = _by_kind(rest, settings.defined)
        model = _with_rates(_components(first, terms, patterns, settings.defined), terms)
        if settings.fit_weights and model.mixture and not model.mixture.paired:
            model = replace(model, mixture=replace(model.mixture, weights="fitted"))
        if "composition" in terms:
            model = _with_composition(model, terms["composition"], patterns)
        _check(model, patterns)
    except Mistake as mistake:
        shown = text if len(text) < 80 else text[:77] + "..."
        raise InputError(f"model {shown!r}: {mistake}") from None
    return model


def datatype_of(text: str, defined: Definitions) -> Datatype | None:
    """Return the kind of data that a model is for, or None if its first term is not a model's name."""
    with suppress(Mistake, KeyError, InputError):
        first = _terms(text, defined)[0]
        if first.name.upper() == "MIX":
            return datatype_of(re.split(r"[,:{+]", first.braces or "")[0], defined)
        if first.name.upper() in (*MATRIX_MIXTURES, *defined.models):
            return "protein"
        return family_named(first.name).datatype
    return None


def looks_like_model(text: str, defined: Definitions) -> bool:
    """Say whether some text is meant as a model, if only as one that is mistyped or not available."""
    first = re.split(r"[+*{]", text)[0]
    known = datatype_of(first, defined) is not None or is_known_elsewhere(first) or first.upper() == "MIX"
    return (known and not re.fullmatch(r"[\d.]+", text)) or bool(
        re.search(r"(?i)[+*](?:[FGIR]|ASC|C\d0)", text)
    )


def _terms(text: str, defined: Definitions) -> list[Term]:
    """Write out what the first term stands for: a matrix file, a model file's text, or profiles alone."""
    terms = respelled(with_matrix_values(text.strip()))
    for _ in range(_MOST_EXPANSIONS):
        if not isinstance(own := defined.models.get(terms[0].name.upper()), str):
            return [Term("Poisson"), *terms] if mixtures.is_profile_set(terms[0].name, defined) else terms
        terms = [*respelled(own), *terms[1:]]
    raise Mistake("the model file defines it in terms of itself; correct the file")


def with_matrix_values(text: str) -> str:
    """Replace the name of a matrix file by its values, so that the model's text stands alone."""
    cuts = [len(text), *(match.start() for match in reversed(list(re.finditer(r"\+", text))))]
    with suppress(KeyError):
        family_named(re.split(r"[+{]", text)[0])
        return text
    for cut in cuts:
        if os.path.isfile(path := text[:cut]):  # noqa: PTH113 (Path.is_file raises on a long name)
            numbers = read_paml_matrix(read_document(path))
            rates, rest = upper_triangle(numbers[:190]), text[cut:]
            own = "" if re.search(r"(?i)\+(?:F|C\d0|CF4|UDM)", rest) else f"+F{braced(tuple(numbers[190:]))}"
            return f"GTR20{braced(tuple(np.maximum(rates, 1e-9 * rates.max())))}{own}{rest}"
    return text


def _by_kind(terms: list[Term], defined: Definitions) -> dict[str, Term]:
    found: dict[str, Term] = {}
    # IQ-TREE prints a model with site profiles as LG+SSF+F+G4.
    has_profiles = any(term.name.upper() == "SSF" for term in terms)
    for term in (term for term in terms if not (has_profiles and term == Term("F"))):
        name = term.name.upper()
        kind = next((kind for pattern, kind in _KINDS_OF_TERM.items() if re.fullmatch(pattern, name)), None)
        if mixtures.is_profile_set(name, defined):
            kind = "profiles"
        elif name in FREQUENCY_TERMS or {name, name.removeprefix("F")} & defined.profiles.keys():
            kind = "frequencies"
        if kind is None:
            near = suggestion(name, [*PROFILE_SETS, *defined.profiles]) if len(name) > 2 else ""
            raise Mistake(
                f"+{term.name} is not a known term{near}; use +F, +FO, +FQ, +I, +G4, +R3, +C20 or +ASC, "
                "or define it with --model-file"
            )
        if kind in found:
            raise Mistake(f"+{term.name} repeats or contradicts an earlier term; leave one out")
        if term.starred and kind != "classes":
            raise Mistake(
                f"a * pairs a mixture with classes of rates, as in MIX{{JC,HKY}}*G2; write +{term.name}"
            )
        found[kind] = term
    return found


def _components(first: Term, terms: dict[str, Term], patterns: Patterns, defined: Definitions) -> Model:
    frequencies, profiles = terms.get("frequencies"), terms.get("profiles")
    if patterns.profiles is not None:
        if mixtures.is_matrix_mixture(first.name) or (frequencies and frequencies.braces):
            raise Mistake("site profiles go with one matrix and no other frequencies, as in LG+G4")
        if profiles:  # they stand for the mixture that made them, as with IQ-TREE's -fs
            terms.setdefault("classes", Term("G4"))
        return Model.of(mixtures.single_matrix(first, Term("SSF"), patterns, defined))
    if mixtures.is_matrix_mixture(first.name):
        if own := frequencies or profiles:
            raise Mistake(f"each matrix of {first.name} has its own frequencies; leave out +{own.name}")
        if first.name.upper() != "MIX" and (paired := published(first.name.upper()).paired_with):
            terms["classes"] = terms.get("classes", Term(paired))._replace(starred=True)
        return mixtures.matrix_mixture(first, patterns, defined)
    if profiles is None:
        return Model.of(mixtures.single_matrix(first, frequencies, patterns, defined))
    if profiles.name.upper() in PROFILE_SETS:
        terms.setdefault("classes", Term("G4"))
    matrix = mixtures.single_matrix(first, None, patterns, defined)
    return mixtures.profile_mixture(matrix, profiles, frequencies, patterns, defined)


def _with_rates(model: Model, terms: dict[str, Term]) -> Model:
    rates = _classes(terms["classes"]) if "classes" in terms else SiteRates()
    if "classes" in terms and terms["classes"].starred:
        if not model.mixture or len(model.components) != rates.classes:
            raise Mistake(
                f"its {len(model.components)} component(s) cannot be paired with {rates.classes} rates"
            )
        model = replace(model, mixture=replace(model.mixture, paired=True, weights="published"))
    if "invariant" in terms:
        rates = replace(rates, invariant=_parameter(terms["invariant"], np.array([0.1]), 0, 0.9999))
    if term := terms.get("correlation"):
        rates = _with_correlation(rates, term)
    if "rate" in terms:
        model = replace(model, partition_rate=_parameter(terms["rate"], None, 1e-9, 1e9))
    if "ascertainment" in terms and terms["ascertainment"].braces is not None:
        raise Mistake("+ASC takes no values; leave out its braces")
    return replace(model, site_rates=rates, variable_only="ascertainment" in terms)


def _classes(term: Term) -> SiteRates:
    classes = int(term.name[1:10] or 4)
    if not 1 <= classes <= MAX_CLASSES:
        raise Mistake(f"+{term.name} needs from 1 to {MAX_CLASSES} classes")
    if term.name[0].upper() == "G":
        return SiteRates(classes, shape=_parameter(term, np.array([0.6]), 0.001, 1e6))
    start = np.column_stack([np.full(classes, 1 / classes), gamma_rates(0.8, classes)]).ravel()
    # A fit can leave a class with almost no weight or rate, and its text must be valid here too.
    return SiteRates(classes, free_rates=_parameter(term, start, 1e-30, 1e11))


def _with_correlation(rates: SiteRates, term: Term) -> SiteRates:
    patches = term.name.upper() == "PATCH"
    if rates.classes < 2 or rates.invariant or not (patches or rates.shape):
        raise Mistake(f"+{term.name} goes with {'+G4 or +R3' if patches else '+G4'}, and without +I")
    if patches:
        return replace(rates, patches=_parameter(term, np.array([0.1]), 0, 0.9999))
    if (term.braces or "").startswith("-"):
        own = _parameter(term._replace(braces=(term.braces or "")[1:]), None, 0, 0.999)
        return replace(rates, autocorrelation=Parameter.of(-own.array))
    return replace(rates, autocorrelation=_parameter(term, np.array([0.0]), -0.999, 0.999))


def _with_composition(model: Model, term: Term, patterns: Patterns) -> Model:
    matrix, taxa = model.matrix, len(patterns.taxa)
    name: Literal["N1", "N2"] = "N1" if term.name.upper() == "N1" else "N2"
    if matrix.family.datatype != "dna" or matrix.frequency_source != "counted" or model.mixture:
        raise Mistake(
            f"+{name} gives each branch its base frequencies; use it with one matrix, as in HKY+{name}"
        )
    if model.variable_only or model.site_rates.correlated:
        raise Mistake(f"+{name} cannot go with +ASC, +AC or +PATCH; leave one out")
    start = np.tile(matrix.frequencies.array, taxa + 2 if name == "N1" else 2 * taxa - 1)
    frequencies = _parameter(term, start, 1e-12, 1)
    if np.abs(frequencies.array.reshape(-1, 4).sum(axis=1) - 1).max() > 0.05:
        raise Mistake(f"each four values of +{name} must sum to 1")
    model = model.with_matrix(replace(matrix, frequency_source="branches"))
    return replace(model, composition=Composition(name, frequencies))


def _parameter(term: Term, start: Floats | None, low: float, high: float) -> Parameter:
    if (values := term.values) is None and start is not None:
        return Parameter.of(start, free=True)
    size = 1 if start is None else len(start)
    if values is None or len(values) != size or not all(low <= value <= high for value in values):
        raise Mistake(f"+{term.name} takes {size} value(s) in braces, from {low:g} to {high:g}")
    return Parameter.of(values)


def _check(model: Model, patterns: Patterns) -> None:
    if model.has_site_profiles and (model.matrix.rates.free or model.variable_only):
        raise Mistake("site profiles go with a matrix whose rates are known, such as LG, and without +ASC")
    if model.site_rates.correlated and (
        model.variable_only or model.family.clock or (model.mixture and model.mixture.paired)
    ):
        raise Mistake(
            "correlated rates cannot go with +ASC, an ordered model or a paired mixture; leave one out"
        )
    if model.variable_only and (model.site_rates.invariant or model.family.lumps):
        other = "+I" if model.site_rates.invariant else model.family.name
        raise Mistake(f"+ASC is for data without constant sites, so it cannot go with {other}; leave one out")
    if model.variable_only and patterns.shared_states.any():
        raise Mistake(
            f"{patterns.weights[patterns.shared_states > 0].sum():,.0f} site(s) may be constant; "
            "remove them, or leave out +ASC"
        )
    if model.family.any_root and (patterns.codes == patterns.alphabet.missing).all(axis=0).any():
        raise Mistake("a character that is unknown in every taxon has no sum over root states; remove it")
