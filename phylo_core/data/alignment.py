"""A multiple alignment, and the partitions of its sites."""

from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Codes, Ints
from phylo_core.data.alphabet import Alphabet


@dataclass(frozen=True, eq=False)
class Charset:
    """The sites of a partition, as a file names them, and any model that it gives them.

    `sites` are ascending 0-based columns of `Alignment.codes`.
    """

    name: str
    sites: Ints
    model: str | None = None


@dataclass(frozen=True, eq=False)
class Alignment:
    """Sequences as `codes[taxon, site]`, in the order of the input."""

    taxa: tuple[str, ...]
    codes: Codes
    alphabet: Alphabet
    source: str = "the alignment"
    """What messages call it: usually the file's name."""
    notes: tuple[str, ...] = ()
    """What the reader assumed or left out, as sentences for the user."""

    @property
    def sites(self) -> int:
        return int(self.codes.shape[1])


def describe_sites(sites: Ints, most: int = 4) -> str:
    """Write the first few runs of some 0-based sites as the user would, strides included."""
    runs: list[str] = []
    while len(sites) and len(runs) < most:
        steps = np.diff(sites)
        length = 1 + int(np.append(steps != steps[0], True).argmax()) if len(steps) else 1
        if length == 1 or (length == 2 and steps[0] > 1):
            length, run = 1, f"{sites[0] + 1}"
        else:
            run = f"{sites[0] + 1}-{sites[length - 1] + 1}" + (f"\\{steps[0]}" if steps[0] > 1 else "")
        runs.append(run)
        sites = sites[length:]
    return ", ".join([*runs, "..."] if len(sites) else runs)
