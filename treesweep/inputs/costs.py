"""The user's criterion of parsimony, and its costs."""

import os
from typing import Any

import numpy as np

from phylo_core.data.alphabet import Alphabet
from phylo_core.errors import InputError, suggestion
from phylo_core.formats.costs import read_costs
from phylo_core.formats.text import read_document
from phylo_core.parsimony.costs import Costs
from treesweep.options.commands import CRITERIA


def choose_costs(criterion: str | None, costs: Any, alphabet: Alphabet) -> tuple[str, Costs | None]:
    """Return the criterion's name and its costs, which dynamic weighting lacks."""
    name = (criterion or ("fitch" if costs is None else "sankoff")).strip().lower()
    if name not in CRITERIA:
        raise InputError(
            f"unknown criterion {criterion!r}{suggestion(name, CRITERIA)}; choose from {', '.join(CRITERIA)}"
        )
    if (name == "sankoff") != (costs is not None):
        remedy = "give the cost of a transversion, or a matrix" if costs is None else "leave them out"
        raise InputError(f"the {name} criterion {'needs' if costs is None else 'takes no'} costs; {remedy}")
    if name == "camin-sokal" and alphabet.datatype != "standard":
        raise InputError("Camin-Sokal parsimony is for ordered discrete characters; use fitch or sankoff")
    if name == "sankoff":
        return name, _sankoff_costs(costs, alphabet)
    states = len(alphabet.states)
    return name, {"fitch": Costs.fitch(states), "camin-sokal": Costs.camin_sokal(states)}.get(name)


def _sankoff_costs(costs: Any, alphabet: Alphabet) -> Costs:
    states = len(alphabet.states)
    try:
        values = np.array(costs, float)
    except (TypeError, ValueError):
        if isinstance(costs, str | os.PathLike):
            return Costs.of(read_costs(read_document(costs), alphabet))
        values = np.empty(0)
    if not values.shape:
        if alphabet.datatype != "dna" or not 0 < values <= 1e6:
            raise InputError("one cost is that of a transversion in DNA; give one above 0, or a matrix")
        return Costs.transversions(float(values))
    if (
        values.shape != (states, states)
        or values.diagonal().any()
        or not ((values >= 0) & (values <= 1e6)).all()
    ):
        raise InputError(f"give {states} x {states} costs from 0 to 1,000,000, with 0 on the diagonal")
    return Costs.of(values)
