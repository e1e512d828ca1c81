"""The data of an analysis: partitions, each with its own alphabet, patterns and model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.data.patterns import Patterns
from phylo_core.models import Model, Models, format_models
from phylo_core.trees.joining import rough_distances


@dataclass(frozen=True, eq=False)
class Partition:
    name: str
    patterns: Patterns
    model: Model
    columns: Ints
    """The alignment's column of each of its sites, from 0. A codon or a pair has that of its first base."""
    place: int = 0
    """Where it stood in the user's list, by which its model is given and written."""


@dataclass(frozen=True, eq=False)
class Dataset:
    """Partitions of the same taxa. An array over patterns lists the partitions' one after another."""

    partitions: tuple[Partition, ...]

    @classmethod
    def of(cls, patterns: Patterns, model: Model) -> "Dataset":
        """Return data that have a single partition."""
        return cls((Partition("all", patterns, model, np.arange(len(patterns.site_patterns))),))

    def __len__(self) -> int:
        """The number of patterns."""
        return self.bounds[-1]

    @property
    def taxa(self) -> tuple[str, ...]:
        return self.partitions[0].patterns.taxa

    @property
    def patterns(self) -> tuple[Patterns, ...]:
        return tuple(partition.patterns for partition in self.partitions)

    @property
    def models(self) -> Models:
        return tuple(partition.model for partition in self.partitions)

    @property
    def partition_names(self) -> tuple[str, ...]:
        return tuple(partition.name for partition in self.partitions)

    @property
    def listed(self) -> list[int]:
        """The partitions in the order of the user's list."""
        return sorted(range(len(self.partitions)), key=lambda k: self.partitions[k].place)

    def model_text(self, models: Models | None = None, *, values: bool = True) -> str:
        """Write these models, or the partitions' own, as they would be given to -m."""
        return format_models(tuple((models or self.models)[k] for k in self.listed), values=values)

    @property
    def unlinked(self) -> bool:
        return self.partitions[0].model.own_lengths

    @cached_property
    def columns(self) -> Ints:
        """The alignment's column of each site that is used, ascending."""
        return np.sort(np.concatenate([partition.columns for partition in self.partitions]))

    @cached_property
    def bounds(self) -> tuple[int, ...]:
        """Partition k owns the patterns from `bounds[k]` up to `bounds[k + 1]`."""
        return tuple(accumulate(map(len, self.patterns), initial=0))

    @property
    def slices(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.bounds)]

    @cached_property
    def weights(self) -> Floats:
        return np.concatenate([patterns.weights for patterns in self.patterns])

    @property
    def sites(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def site_patterns(self) -> Ints:
        """The pattern of each site, in the alignment's order."""
        own = [
            first + patterns.site_patterns
            for first, patterns in zip(self.bounds, self.patterns, strict=False)
        ]
        columns = np.concatenate([partition.columns for partition in self.partitions])
        return np.concatenate(own)[np.argsort(columns, kind="stable")]

    @cached_property
    def distances(self) -> Floats:
        """Rough distances between the taxa, to start from."""
        return rough_distances(self.patterns)

    def thinned(self, step: int) -> "Dataset":
        """Return every so-manyth pattern, weighted to stand for all: for estimates, never for results."""

        def thin(own: Partition) -> Partition:
            codes, weights = own.patterns.codes[:, ::step].copy(), own.patterns.weights[::step]
            weights = weights * own.patterns.sites / weights.sum()
            profiles = None if own.patterns.profiles is None else own.patterns.profiles[::step]
            return replace(
                own, patterns=replace(own.patterns, codes=codes, weights=weights, profiles=profiles)
            )

        return self if step <= 1 else Dataset(tuple(map(thin, self.partitions)))

    def with_models(self, models: Sequence[Model]) -> "Dataset":
        pairs = zip(self.partitions, models, strict=True)
        return Dataset(tuple(replace(partition, model=model) for partition, model in pairs))
