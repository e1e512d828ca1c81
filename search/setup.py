"""How an analysis read its data: with the alignment, enough to build them again."""

from dataclasses import dataclass

from phylo_core.arrays import Floats, Ints
from phylo_core.data.alignment import Charset
from phylo_core.models.parsing import PartitionLengths


@dataclass(frozen=True, eq=False)
class Setup:
    partitions: tuple[Charset, ...]
    """In the user's order, each with its data type. Paired sites are still in their partitions."""
    model: str
    """As it was asked for, or as it was chosen, without fitted values."""
    lengths: PartitionLengths = "proportional"
    fit_weights: bool = False
    definitions: str = ""
    """The text of the model file."""
    structure: str = ""
    profiles: Floats | None = None
    """[protein site, amino acid], if the model has site profiles."""
    profile_source: str = ""
    """Where those came from, as the end of a sentence."""
    guide: str = ""
    """The tree on which they were found, in Newick."""
    genes: tuple[Charset, ...] = ()
    columns: Ints | None = None
    """The alignment's column of each site that was used. A codon or a pair has that of its first base."""
    empty_taxa: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    """Those of the partitions that the models are for, in the same order."""
    clock: bool = False
