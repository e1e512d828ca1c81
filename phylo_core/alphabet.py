"""The states of a data type, and the set of states that each character allows."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from phylo_core.arrays import Floats

Datatype = Literal["dna", "protein", "standard"]


@dataclass(frozen=True)
class Alphabet:
    """Code k stands for the states whose bits are set in `masks[k]`, and is written `symbols[k]`.

    The plain states come first, in order. The next code is missing data, which allows every state.
    """

    datatype: Datatype
    states: str
    symbols: tuple[str, ...]
    masks: tuple[int, ...]

    @classmethod
    def of(cls, datatype: Datatype, states: str, ambiguous: dict[str, str]) -> "Alphabet":
        """Build an alphabet; `ambiguous` maps each further symbol to the states that it allows."""
        sets = [*states, states, *ambiguous.values()]
        masks = tuple(sum(1 << states.index(state) for state in set(allowed)) for allowed in sets)
        return cls(datatype, states, (*states, "-", *ambiguous), masks)

    @property
    def missing(self) -> int:
        """The code of a gap or an unknown character."""
        return len(self.states)

    def indicators(self) -> Floats:
        """Return [code, state]: 1 where the code allows the state, else 0."""
        return np.array([[mask >> state & 1 for state in range(self.missing)] for mask in self.masks], float)


DNA = Alphabet.of(
    "dna",
    "ACGT",
    {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
    | {"B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG"},
)
PROTEIN = Alphabet.of("protein", "ARNDCQEGHILKMFPSTWYV", {"B": "ND", "Z": "QE", "J": "IL"})
