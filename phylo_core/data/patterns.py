"""An alignment compressed to its distinct columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from phylo_core.arrays import Codes, Floats, Ints
from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import Alphabet


@dataclass(frozen=True, eq=False)
class Patterns:
    """Distinct columns `codes[taxon, pattern]`, each of which stands for `weights[pattern]` sites.

    Taxa are sorted by name and patterns by content, so no result depends on the order of the input.
    """

    taxa: tuple[str, ...]
    codes: Codes
    weights: Floats
    alphabet: Alphabet
    site_patterns: Ints
    """The pattern of each site that was compressed, in order."""
    profiles: Floats | None = None
    """Each pattern's own state frequencies, for a model with site profiles."""

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def sites(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def taxa_with_data(self) -> int:
        return int((self.codes != self.alphabet.missing).any(axis=1).sum())

    @cached_property
    def shared_states(self) -> NDArray[np.uint64]:
        """For each pattern, the set of states that every taxon allows.

        If there is one, it may be constant.
        """
        return np.asarray(np.bitwise_and.reduce(self.alphabet.mask_array[self.codes]))


def compress(alignment: Alignment, sites: Ints | None = None, profiles: Floats | None = None) -> Patterns:
    """Merge the equal columns among these sites, or among all. With `profiles`, theirs must be equal too."""
    order = sorted(range(len(alignment.taxa)), key=alignment.taxa.__getitem__)
    codes = (alignment.codes if sites is None else alignment.codes[:, sites])[order]
    rows = (
        codes.T if profiles is None else np.hstack([codes.T, np.ascontiguousarray(profiles).view(np.uint8)])
    )
    columns = np.ascontiguousarray(rows).view(np.dtype((np.void, rows.shape[1]))).ravel()
    _, first, site_patterns = np.unique(columns, return_index=True, return_inverse=True)
    return Patterns(
        taxa=tuple(alignment.taxa[taxon] for taxon in order),
        codes=np.ascontiguousarray(codes[:, first]),
        weights=np.bincount(site_patterns).astype(float),
        alphabet=alignment.alphabet,
        site_patterns=site_patterns,
        profiles=None if profiles is None else profiles[first],
    )
