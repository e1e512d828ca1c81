"""How the sites of an alignment fall into patterns and partitions: all that the tests need to know of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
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
    in_blocks: int = 0
    """If the columns are blocks of correlated sites: how many sites there are in all."""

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

    @property
    def alignment_sites(self) -> int:
        return self.in_blocks or round(self.count)

    def by_genes(self, names: Sequence[str], gene_of_site: Ints) -> tuple["Sites", Ints]:
        """Return the sites with these genes as their partitions, and the former pattern of each new one."""
        keys = gene_of_site * len(self.weights) + self.site_patterns
        distinct, site_patterns, counts = np.unique(keys, return_inverse=True, return_counts=True)
        genes, patterns = np.divmod(distinct, len(self.weights))
        present, firsts = np.unique(genes, return_index=True)
        bounds, own = (*firsts.tolist(), len(distinct)), tuple(names[gene] for gene in present)
        return Sites(counts.astype(float), bounds, own, site_patterns), patterns

    def only(self, patterns: slice) -> "Sites":
        """Return these patterns as one partition."""
        weights = self.weights[patterns]
        return Sites(weights, (0, len(weights)), ("all",), np.arange(0))

    def partition_totals(self, values: Floats) -> Floats:
        """Return, at each pattern, the sum of `values[..., pattern]` over the sites of its partition."""
        starts, sizes = np.unique(self.bounds)[:-1], np.diff(np.unique(self.bounds))
        return np.repeat(np.add.reduceat(values * self.weights, starts, axis=-1), sizes, axis=-1)

    def centred(self, values: Floats) -> Floats:
        """Take each partition's mean from its patterns' values."""
        return values - self.partition_totals(values) / np.maximum(self.partition_sizes, 1e-300)

    @cached_property
    def partition_sizes(self) -> Floats:
        """The number of sites in each pattern's partition."""
        return self.partition_totals(np.ones(len(self.weights)))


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
