"""An alignment compressed to its distinct columns."""

from dataclasses import dataclass

import numpy as np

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

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def sites(self) -> float:
        return float(self.weights.sum())


def compress(alignment: Alignment, sites: Ints | None = None) -> Patterns:
    """Merge the equal columns among these sites, or among all."""
    order = sorted(range(len(alignment.taxa)), key=alignment.taxa.__getitem__)
    codes = alignment.codes if sites is None else alignment.codes[:, sites]
    columns = np.ascontiguousarray(codes[order].T).view(np.dtype((np.void, len(order)))).ravel()
    distinct, site_patterns = np.unique(columns, return_inverse=True)
    return Patterns(
        taxa=tuple(alignment.taxa[taxon] for taxon in order),
        codes=np.ascontiguousarray(distinct.view(np.uint8).reshape(-1, len(order)).T),
        weights=np.bincount(site_patterns).astype(float),
        alphabet=alignment.alphabet,
        site_patterns=site_patterns,
    )
