"""An alignment made ready for work: read, partitioned, compressed, and given its models."""

import hashlib
from dataclasses import dataclass

import numpy as np

from phylo_core import diagnostics
from phylo_core.errors import InputError
from phylo_core.models import Models, parse_models
from phylo_core.models.syntax import DEFAULTS
from phylo_core.patterns import Patterns, compress
from treesweep.inputs import AlignmentSource, PartitionSource, load_alignment, load_partitions


@dataclass(frozen=True, eq=False)
class Dataset:
    patterns: Patterns
    source: str
    partition_models: tuple[str | None, ...]
    """Those that the partition file names."""
    notes: tuple[str, ...]

    def models(self, text: str | None) -> Models:
        """Read -m, which overrides the partition file's models. Where neither gives one, the default does."""
        default = DEFAULTS[self.patterns.alphabet.datatype]
        return parse_models(text or [own or default for own in self.partition_models], self.patterns)

    def require_taxa(self, least: int) -> None:
        if (count := len(self.patterns.taxa)) < least:
            raise InputError(
                f"{self.source}: it has {count} sequences, and trees need {least} or more; add some"
            )

    def hashes(self) -> dict[str, str]:
        """Hash what results depend on, which leaves out the file's format and the order of its sequences."""
        patterns = self.patterns
        columns = digest(patterns.taxa, patterns.alphabet.masks, patterns.codes, patterns.site_patterns)
        return {"alignment": columns, "partitions": digest(patterns.partition_names, patterns.bounds)}


def load_dataset(
    alignment: AlignmentSource,
    partitions: PartitionSource | None = None,
    *,
    format: str | None = None,
    datatype: str | None = None,
) -> Dataset:
    data = load_alignment(alignment, format=format, datatype=datatype)
    parts = [] if partitions is None else load_partitions(partitions, data)
    models = tuple(part.model for part in parts) or (None,)
    return Dataset(compress(data, parts), data.source, models, tuple(diagnostics.warnings(data, parts)))


def digest(*parts: object) -> str:
    sha = hashlib.sha256()
    for part in parts:
        sha.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return sha.hexdigest()
