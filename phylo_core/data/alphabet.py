"""The states of a data type, and the set of states that each character allows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from phylo_core.arrays import Codes, Floats

Datatype = Literal["dna", "protein", "standard", "codon", "pair"]
"""A codon is three sites of DNA, and a pair is two."""

DISCRETE_STATES = "0123456789ABCDEFGHIJKLMNOPQRSTUV"
"""The states of discrete characters, in order. An alignment uses the first few."""


@dataclass(frozen=True)
class Alphabet:
    """Code k stands for the states whose bits are set in `masks[k]`, and is written `symbols[k]`.

    The plain states come first, in order. The next code is missing data, which allows every state.
    """

    datatype: Datatype
    states: Sequence[str]
    """Text where each state is one letter, and otherwise a tuple."""
    symbols: tuple[str, ...]
    masks: tuple[int, ...]
    genetic_code: int = 1
    """NCBI's number, for codons."""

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

    def including(self, masks: Iterable[int]) -> "Alphabet":
        """Return the alphabet with a code, written like `{02}`, for each of these sets that has none."""
        added = sorted(set(masks) - set(self.masks))
        members = ("".join(state for k, state in enumerate(self.states) if mask >> k & 1) for mask in added)
        symbols = (*self.symbols, *(f"{{{states}}}" for states in members))
        return replace(self, symbols=symbols, masks=(*self.masks, *added)) if added else self

    def spell(self, codes: Codes) -> str:
        """Return a sequence of codes as text."""
        return codes.tobytes().decode("latin-1").translate(self.symbols)

    def indicators(self) -> Floats:
        """Return [code, state]: 1 where the code allows the state, else 0."""
        return np.array(self.mask_array[:, None] >> np.arange(self.missing, dtype=np.uint64) & 1, float)

    @property
    def mask_array(self) -> NDArray[np.uint64]:
        return np.array(self.masks, np.uint64)


DNA = Alphabet.of(
    "dna",
    "ACGT",
    {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
    | {"B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG"},
)
PROTEIN = Alphabet.of("protein", "ARNDCQEGHILKMFPSTWYV", {"B": "ND", "Z": "QE", "J": "IL"})
