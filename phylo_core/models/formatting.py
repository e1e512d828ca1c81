"""Models as text for users, in the syntax that `parsing` reads. The program itself never reads it back."""

from phylo_core.models.model import Matrix, Model, Models, Parameter

_FREQUENCY_TERMS = {"counted": "F", "fitted": "FO", "equal": "FQ"}


def format_models(models: Models, *, values: bool = True) -> str:
    """Write the models, joined by ";". Without `values`, they are written as a user would ask for them."""
    return ";".join("+".join(_terms(model, values)) for model in models)


def braced(values: tuple[float, ...]) -> str:
    return "{" + ",".join(f"{value:.8g}" for value in values) + "}" if values else ""


def _terms(model: Model, values: bool) -> list[str]:
    terms, site_rates = _matrix_terms(model.matrix, values), model.site_rates
    for name, parameter in (
        ("I", site_rates.invariant),
        (f"G{site_rates.classes}", site_rates.shape),
        (f"R{site_rates.classes}", site_rates.free_rates),
    ):
        if parameter:
            terms.append(_term(name, parameter, values))
    if model.variable_only:
        terms.append("ASC")
    if model.partition_rate and (values or not model.partition_rate.free):
        terms.append(_term("B", model.partition_rate, values))
    return terms


def _matrix_terms(matrix: Matrix, values: bool) -> list[str]:
    name, source = _term(matrix.name, matrix.rates, values), matrix.frequency_source
    if source == "given" or (values and source in ("counted", "fitted")):
        return [name, "F" + braced(matrix.frequencies.values)]
    if source in ("counted", "fitted") or source != matrix.family.frequencies:
        return [name, _FREQUENCY_TERMS[source]]
    return [name]


def _term(name: str, parameter: Parameter, values: bool) -> str:
    return name + braced(parameter.values) if values or not parameter.free else name
