"""How the sites of an alignment fall into patterns and partitions: all that the tests need to know of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.partitions import Dataset

_BLOCK_CELLS = 1 << 20


@dataclass(frozen=True, eq=False)
class Sites:
    """The fields mean what they do in `Dataset`."""

    weights: Floats
    bounds: tuple[int, ...]
    partition_names: tuple[str, ...]
    site_patterns: Ints

    @classmethod
    def of(cls, patterns: Dataset) -> "Sites":
        return cls(patterns.weights, patterns.bounds, patterns.partition_names, patterns.site_patterns)

    @property
    def count(self) -> float:
        return float(self.weights.sum())

    @property
    def slices(self) -> list[slice]:
        """The patterns of each partition."""
        return [slice(start, stop) for start, stop in pairwise(self.bounds)]


def compress_site_lnl(site_lnl: Floats) -> tuple[Floats, Sites]:
    """Merge the sites at which every tree has the same value. Return `pattern_lnl` and the way back."""
    columns = np.ascontiguousarray(site_lnl.T)
    whole_column = np.dtype((np.void, columns[0].nbytes))
    _, first, site_patterns, counts = np.unique(
        columns.view(whole_column).ravel(), return_index=True, return_inverse=True, return_counts=True
    )
    pattern_lnl = np.ascontiguousarray(site_lnl[:, first])
    return pattern_lnl, Sites(counts.astype(float), (0, len(first)), ("all",), site_patterns)


def tree_blocks(trees: int, patterns: int) -> Iterator[slice]:
    """Cut the trees into blocks, so that no step needs a second copy of all their values."""
    size = max(1, _BLOCK_CELLS // patterns)
    return (slice(start, start + size) for start in range(0, trees, size))
