"""A multiple alignment, and the partitions of its sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Codes, Ints
from phylo_core.data.alphabet import Alphabet, Datatype


@dataclass(frozen=True, eq=False)
class Charset:
    """The sites of a partition, as a file names them, and any model or data type that it gives them.

    `sites` are ascending 0-based columns of `Alignment.codes`.
    """

    name: str
    sites: Ints
    model: str | None = None
    datatype: Datatype | None = None
    genetic_code: int | None = None


@dataclass(frozen=True, eq=False)
class Alignment:
    """Sequences as `codes[taxon, site]`, in the order of the input."""

    taxa: tuple[str, ...]
    codes: Codes
    alphabet: Alphabet
    source: str = "the alignment"
    """What messages call it: usually the file's name."""
    notes: tuple[str, ...] = ()
    """What the reader assumed or left out, as sentences for the user."""

    @property
    def sites(self) -> int:
        return int(self.codes.shape[1])

    def only(self, sites: Ints) -> "Alignment":
        return replace(self, codes=self.codes[:, sites])


def side_by_side(alignments: Sequence[Alignment], taxa: tuple[str, ...]) -> Alignment:
    """Join alignments of one data type. A taxon that one of them lacks has missing data there."""
    widest = max((own.alphabet for own in alignments), key=lambda alphabet: len(alphabet.states))
    masks = [
        [widest.masks[widest.missing] if code == own.missing else mask for code, mask in enumerate(own.masks)]
        for own in (each.alphabet for each in alignments)
    ]
    alphabet, rows = (
        widest.including(mask for own in masks for mask in own),
        {t: k for k, t in enumerate(taxa)},
    )
    blocks = [np.full((len(taxa), own.sites), alphabet.missing, np.uint8) for own in alignments]
    for own, block, own_masks in zip(alignments, blocks, masks, strict=True):
        table = np.array([alphabet.masks.index(mask) for mask in own_masks], np.uint8)
        block[[rows[taxon] for taxon in own.taxa]] = table[own.codes]
    return replace(alignments[0], taxa=taxa, codes=np.hstack(blocks), alphabet=alphabet)


def describe_sites(sites: Ints, most: int = 4) -> str:
    """Write the first few runs of some 0-based sites as the user would, strides included."""
    runs: list[str] = []
    while len(sites) and len(runs) < most:
        steps = np.diff(sites)
        length = 1 + int(np.append(steps != steps[0], True).argmax()) if len(steps) else 1
        if length == 1 or (length == 2 and steps[0] > 1):
            length, run = 1, f"{sites[0] + 1}"
        else:
            run = f"{sites[0] + 1}-{sites[length - 1] + 1}" + (f"\\{steps[0]}" if steps[0] > 1 else "")
        runs.append(run)
        sites = sites[length:]
    return ", ".join([*runs, "..."] if len(sites) else runs)


def count_sites(sites: Ints) -> str:
    return (
        f"site {describe_sites(sites)}"
        if len(sites) == 1
        else f"{len(sites):,} sites ({describe_sites(sites)})"
    )


def genes_of(columns: Ints, genes: Sequence[Charset]) -> tuple[list[str], Ints]:
    """Return the genes' names, in the order of their first sites, and the gene of each column.

    A last one holds the columns that no gene has.
    """
    genes = sorted(genes, key=lambda gene: int(gene.sites[0]))
    owner = np.full(max(int(own[-1]) for own in (columns, *(gene.sites for gene in genes))) + 1, len(genes))
    for place, gene in enumerate(genes):
        owner[gene.sites] = place
    return [*(gene.name for gene in genes), "(no gene)"], owner[columns]
