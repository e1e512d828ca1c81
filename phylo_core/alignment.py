"""A multiple alignment, and the partitions of its sites."""

from dataclasses import dataclass

from phylo_core.alphabet import Alphabet
from phylo_core.arrays import Codes, Ints


@dataclass(frozen=True, eq=False)
class Partition:
    """Sites that share a model. `sites` are ascending 0-based columns of `Alignment.codes`."""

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
