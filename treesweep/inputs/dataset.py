"""An alignment made ready for work: read, partitioned, compressed, and given its models."""

from dataclasses import dataclass

import numpy as np

from phylo_core.data import diagnostics
from phylo_core.data.alignment import Charset
from phylo_core.data.patterns import compress
from phylo_core.errors import InputError
from phylo_core.models import parse_models
from phylo_core.models.parsing import DEFAULTS
from phylo_core.partitions import Dataset, Partition
from treesweep.inputs.sources import AlignmentSource, PartitionSource, load_alignment, load_partitions
from treesweep.options.groups import DataOptions


@dataclass(frozen=True, eq=False)
class LoadedData:
    data: Dataset
    notes: tuple[str, ...]
    """What the reader assumed, and what is awkward about the data."""


def load_dataset(
    alignment: AlignmentSource,
    options: DataOptions,
    *,
    partitions: PartitionSource | None = None,
    model: str | None = None,
    least_taxa: int = 0,
) -> LoadedData:
    """`model` overrides the partition file's models. Where neither gives one, the default does."""
    read = load_alignment(alignment, format=options.format, datatype=options.datatype)
    charsets = [] if partitions is None else load_partitions(partitions, read)
    if len(read.taxa) < least_taxa:
        raise InputError(
            f"{read.source}: it has {len(read.taxa)} sequences, and trees need {least_taxa} or more; add some"
        )
    parts = charsets or [Charset("all", np.arange(read.sites))]
    patterns = [compress(read, part.sites) for part in parts]
    models = parse_models(
        model or [part.model or DEFAULTS[read.alphabet.datatype] for part in parts], patterns
    )
    own = zip(parts, patterns, models, strict=True)
    data = Dataset(tuple(Partition(part.name, patterns, model, part.sites) for part, patterns, model in own))
    return LoadedData(data, tuple(diagnostics.warnings(read, charsets)))
