"""A family of rate matrices, such as HKY: how its parameters and its frequencies make a chain."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.data.alphabet import Datatype
from phylo_core.models import chains
from phylo_core.models.chains import Chain

FrequencySource = Literal[
    "counted", "given", "fitted", "equal", "published", "F1X4", "F3X4", "none", "sites", "branches"
]
"""Where a matrix's frequencies come from.

F1X4 and F3X4 count the bases of codons, pooled or by position. With "none" the family's other parameters
imply them. With "sites" and "branches", each of those has its own.
"""


@dataclass(frozen=True, eq=False)
class Family:
    name: str
    datatype: Datatype
    rates: Callable[[Floats, Floats], Floats]
    """Gives the rates [..., from, to], in any unit, from parameters [..., k] and frequencies [..., state]."""
    size: int = 0
    """How many parameters it has."""
    start: Callable[[Floats], Floats] = lambda frequencies: np.empty(0)
    """Where a fit of the parameters begins, given the observed frequencies."""
    frequencies: FrequencySource = "equal"
    published_frequencies: Callable[[], Floats] | None = None
    relative: bool = False
    """Whether the parameters are relative to a last rate, which the user may then write too."""
    rooted: bool = False
    clock: bool = False
    """Set for the ordered chains, which have no rates to scale."""
    any_root: bool = False
    stationary: Callable[[Floats, Floats], Floats] | None = None
    """Gives the states' frequencies, in any unit, where those that `rates` takes may be of bases."""
    of_bases: bool = False
    """Whether its frequencies must be those of bases, though its states are codons or pairs."""
    mean_rate: float = 1.0
    lumps: tuple[int, ...] = ()
    """The chain's state for each of the data's, if it has fewer."""
    state_names: tuple[str, ...] = ()
    """Those of the lumped states."""

    def generators(self, values: Floats, frequencies: Floats) -> tuple[Floats, Floats]:
        """Return Q and its stationary frequencies, for one set of values or for several as rows."""
        frequencies = frequencies / frequencies.sum(axis=-1, keepdims=True)
        root = self.stationary(values, frequencies) if self.stationary else frequencies
        known = None if self.frequencies == "none" else root / root.sum(axis=-1, keepdims=True)
        q, root = chains.scaled_generators(self.rates(values, frequencies), known)
        return self.mean_rate * q, root

    def chain(self, values: Floats, frequencies: Floats, *, conditioned: bool = False) -> Chain:
        """`conditioned` says that constant characters were left out of the data."""
        if self.clock:
            return chains.ordered(len(frequencies), any_root=self.any_root, open_ended=conditioned)
        return (chains.non_reversible if self.rooted else chains.reversible)(
            *self.generators(values, frequencies)
        )


def from_triangle(upper: Floats, frequencies: Floats) -> Floats:
    """Return the rates of a reversible chain, given the upper triangle of its exchangeabilities."""
    states = frequencies.shape[-1]
    if upper.shape[-1] != (pairs := states * (states - 1) // 2):  # only a single value can stand for all
        upper = np.broadcast_to(upper, (*upper.shape[:-1], pairs))
    places, off_diagonal = _triangle_places(states)
    return np.asarray(upper.take(places, axis=-1) * (off_diagonal * frequencies[..., None, :]))


@cache
def _triangle_places(states: int) -> tuple[Ints, Floats]:
    places = np.zeros((states, states), int)
    places[np.triu_indices(states, 1)] = np.arange(states * (states - 1) // 2)
    return places + places.T, 1 - np.eye(states)
