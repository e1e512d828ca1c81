"""Other versions of the data: with fewer sites or taxa, or with their states recoded."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phylo_core.arrays import Bools
from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import DISCRETE_STATES, Alphabet
from phylo_core.data.patterns import Patterns, compress
from phylo_core.models import Models, format_models, parse_model, parse_models
from phylo_core.models.parsing import ModelSettings
from phylo_core.models.starts import released
from phylo_core.partitions import Dataset

RECODINGS = {
    "RY": ("dna", ("AG", "CT")),
    "Dayhoff6": ("protein", ("AGPST", "DENQ", "HKR", "ILMV", "FWY", "C")),
    "SR6": ("protein", ("APST", "DEGN", "KQR", "ILMV", "CW", "FHY")),
    "SR4": ("protein", ("AGNPST", "CHWY", "DEKQR", "FILMV")),
}
"""The data type and the groups of states. SR6 and SR4 are Susko & Roger's (2007)."""


def subset(
    data: Dataset, settings: ModelSettings, fitted: Models, sites: Bools, tips: Sequence[int]
) -> Dataset:
    """Keep these of the sites, in the alignment's order, and these taxa.

    Frequencies are counted anew, and the other parameters start from the `fitted` models'.
    """
    partitions, starts = [], []
    for partition, start in zip(data.partitions, fitted, strict=True):
        own, kept = partition.patterns, sites[np.searchsorted(data.columns, partition.columns)]
        if len(chosen := own.site_patterns[kept]):
            alignment = Alignment(
                tuple(own.taxa[tip] for tip in tips), own.codes[list(tips)][:, chosen], own.alphabet
            )
            patterns = compress(alignment, None, None if own.profiles is None else own.profiles[chosen])
            partitions.append(replace(partition, patterns=patterns, columns=partition.columns[kept]))
            starts.append(start)
    smaller = Dataset(tuple(partitions))
    models = parse_models(format_models(smaller.models, values=False), smaller.patterns, settings)
    return smaller.with_models(list(map(released, models, starts)))


def recoded(data: Dataset, name: str) -> Dataset:
    """Merge the states of each partition of the recoding's type.

    It gets a general matrix, and keeps its rates.
    """
    datatype, groups = RECODINGS[name]
    partitions = []
    for partition in data.partitions:
        if partition.patterns.alphabet.datatype == datatype:
            patterns = _merged(partition.patterns, groups)
            matrix = parse_model(f"GTR{len(groups)}", patterns).matrix
            model = replace(partition.model.with_matrix(matrix), variable_only=False)
            partition = replace(partition, patterns=patterns, model=model)
        partitions.append(partition)
    return Dataset(tuple(partitions))


def _merged(patterns: Patterns, groups: Sequence[str]) -> Patterns:
    old, new = patterns.alphabet, Alphabet.of("standard", DISCRETE_STATES[: len(groups)], {})
    members = [sum(1 << old.states.index(state) for state in group) for group in groups]
    masks = [sum(1 << k for k, group in enumerate(members) if group & mask) for mask in old.masks]
    new = new.including(masks)
    table = np.array([new.masks.index(mask) for mask in masks], np.uint8)
    return compress(Alignment(patterns.taxa, table[patterns.codes[:, patterns.site_patterns]], new))
