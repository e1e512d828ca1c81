"""An alignment compressed to its distinct columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from phylo_core.alignment import Alignment, Partition
from phylo_core.alphabet import Alphabet
from phylo_core.arrays import Codes, Floats, Ints


@dataclass(frozen=True, eq=False)
class Patterns:
    """Distinct columns `codes[taxon, pattern]`, each of which stands for `weights[pattern]` sites.

    Taxa are sorted by name and patterns by content, so no result depends on the order of the input.
    Partition k owns the patterns from `bounds[k]` up to `bounds[k + 1]`.
    """

    taxa: tuple[str, ...]
    codes: Codes
    weights: Floats
    alphabet: Alphabet
    bounds: tuple[int, ...]
    partition_names: tuple[str, ...]
    site_patterns: Ints
    """The pattern of each site, in the alignment's order."""

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def sites(self) -> float:
        return float(self.weights.sum())

    @property
    def slices(self) -> list[slice]:
        """The patterns of each partition."""
        return [slice(start, stop) for start, stop in pairwise(self.bounds)]


def compress(alignment: Alignment, partitions: Sequence[Partition] = ()) -> Patterns:
    """Merge equal columns within each partition. The partitions must hold every site once."""
    order = sorted(range(len(alignment.taxa)), key=alignment.taxa.__getitem__)
    partitions = partitions or [Partition("all", np.arange(alignment.sites))]
    columns = np.ascontiguousarray(alignment.codes[order].T)
    whole_column = np.dtype((np.void, len(order)))
    site_patterns = np.empty(alignment.sites, np.int64)
    blocks, bounds = [], [0]
    for partition in partitions:
        distinct, inverse = np.unique(
            columns[partition.sites].view(whole_column).ravel(), return_inverse=True
        )
        site_patterns[partition.sites] = bounds[-1] + inverse
        blocks.append(distinct.view(np.uint8).reshape(-1, len(order)))
        bounds.append(bounds[-1] + len(distinct))
    return Patterns(
        taxa=tuple(alignment.taxa[taxon] for taxon in order),
        codes=np.ascontiguousarray(np.concatenate(blocks).T),
        weights=np.bincount(site_patterns, minlength=bounds[-1]).astype(float),
        alphabet=alignment.alphabet,
        bounds=tuple(bounds),
        partition_names=tuple(partition.name for partition in partitions),
        site_patterns=site_patterns,
    )
