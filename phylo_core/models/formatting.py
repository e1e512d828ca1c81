"""Models as text, in the syntax that `parsing` reads. Fitted values are rounded, and only for users."""

import re

from phylo_core.models.model import Component, Matrix, Mixture, Model, Models, Parameter
from phylo_core.models.terms import braced

_FREQUENCY_TERMS = {
    "counted": "F",
    "fitted": "FO",
    "equal": "FQ",
    "F1X4": "F1X4",
    "F3X4": "F3X4",
    "sites": "SSF",
}


def format_models(models: Models, *, values: bool = True) -> str:
    """Write the models, joined by ";". Without `values`, they are written as a user would ask for them."""
    return ";".join(_text(model, values) for model in models)


def without_values(text: str) -> str:
    """Strip the braces from the text of a model that is no mixture."""
    return re.sub(r"\+B\{[^}]*\}|\{[^}]*\}", "", text)


def _text(model: Model, values: bool) -> str:
    rates, mixture = model.site_rates, model.mixture
    text = _mixture(model, mixture, values) if mixture else _matrix(model.matrix, values)
    sign = "*" if mixture and mixture.paired else "+"
    terms = [
        ("+I", rates.invariant),
        (f"{sign}G{rates.classes}", rates.shape),
        (f"{sign}R{rates.classes}", rates.free_rates),
        ("+AC", rates.autocorrelation),
        ("+PATCH", rates.patches),
        *([("+" + model.composition.name, model.composition.frequencies)] if model.composition else []),
    ]
    text += "".join(_term(name, parameter, values) for name, parameter in terms if parameter)
    if model.variable_only:
        text += "+ASC"
    if model.partition_rate and (values or not model.partition_rate.free):
        text += _term("+B", model.partition_rate, values)
    return text


def _mixture(model: Model, mixture: Mixture, values: bool) -> str:
    components = model.components
    weighted = mixture.weights == "given" or (values and mixture.weights == "fitted")
    matrix, extra = _term(model.matrix.name, model.matrix.rates, values) + "+", ""
    if mixture.name:
        if mixture.has_extra_class:
            extra = "+" + _frequencies(components[-1].matrix, values)
        weights = braced(tuple(own.weight for own in components)) if weighted else ""
        return matrix * mixture.of_profiles + mixture.name + weights + extra

    def entry(own: Component) -> str:
        text = _profile(own, values) if mixture.of_profiles else _matrix(own.matrix, values)
        return text + (
            f":{own.rate:.8g}:{own.weight:.8g}" if weighted else f":{own.rate:.8g}" * (own.rate != 1)
        )

    return (f"{matrix}FMIX" if mixture.of_profiles else "MIX") + "{" + ",".join(map(entry, components)) + "}"


def _profile(component: Component, values: bool) -> str:
    text = _frequencies(component.matrix, values)
    return {"F": "empirical", "FO": "optimize"}.get(text, text)


def _matrix(matrix: Matrix, values: bool) -> str:
    frequencies = _frequencies(matrix, values)
    usual = frequencies == "FQ" and matrix.family.frequencies == "equal"
    return _term(matrix.name, matrix.rates, values) + (f"+{frequencies}" if frequencies and not usual else "")


def _frequencies(matrix: Matrix, values: bool) -> str:
    source, own = matrix.frequency_source, matrix.frequencies.values
    if source == "given" or (values and source in ("counted", "fitted", "F1X4", "F3X4")):
        by_bases = {4: "F1X4", 12: "F3X4"}.get(len(own)) if matrix.family.datatype == "codon" else None
        return (by_bases or "F") + braced(own)
    return _FREQUENCY_TERMS.get(source, "")


def _term(name: str, parameter: Parameter, values: bool) -> str:
    return name + braced(parameter.values) if values or not parameter.free else name
