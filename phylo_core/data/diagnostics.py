"""What is awkward about an alignment, found before any tree is fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Bools, Codes, Floats, Ints
from phylo_core.data.alignment import Alignment, Charset, describe_sites
from phylo_core.errors import listing

COMPOSITION_LEVEL = 0.05

_MOST_SENTENCES = 5
_LEAST_TELLING = 60
_COMPOSITION_REMEDIES = {
    "dna": "Adding +N1 to the model allows for it, and tests it.",
    "protein": "`treesweep robustness` shows whether recoding changes the answer.",
}
_MOST_PAIRED_TAXA = 1000
_PAIRING_BUDGET = 4e9
"""Multiplications to spend on comparing all pairs. Beyond it, evenly spaced sites stand for the rest."""


@dataclass(frozen=True, eq=False)
class Composition:
    """Each sequence's make-up. Every array has one row per taxon."""

    counts: Ints
    """[taxon, state], without ambiguous characters."""
    missing: Floats
    """The share of sites that are gaps or unknown."""
    ambiguous: Floats
    """The share of sites that allow several states, but not all."""

    @property
    def frequencies(self) -> Floats:
        totals: Floats = self.counts.sum(axis=0).astype(float)
        return totals / max(float(totals.sum()), 1.0)

    def p_values(self) -> Floats:
        """Test each sequence's counts against the pooled frequencies by Pearson's χ². NaN without counts."""
        from scipy.special import chdtrc

        present = self.frequencies > 0
        observed = self.counts[:, present]
        expected = observed.sum(axis=1, keepdims=True) * self.frequencies[present]
        testable = observed.any(axis=1) & (present.sum() > 1)
        statistics = ((observed - expected)[testable] ** 2 / expected[testable]).sum(axis=1)
        p_values = np.full(len(observed), np.nan)
        p_values[testable] = chdtrc(int(present.sum()) - 1, statistics)
        return p_values


def composition(alignment: Alignment) -> Composition:
    missing, codes = alignment.alphabet.missing, len(alignment.alphabet.masks)
    counts = np.array([np.bincount(row, minlength=codes) for row in alignment.codes])
    shares = counts / alignment.sites
    return Composition(counts[:, :missing], shares[:, missing], shares[:, missing + 1 :].sum(axis=1))


def site_classes(codes: Codes, states: int) -> tuple[Ints, Ints]:
    """Return how many plain states each column holds, and how many of them it holds at least twice."""
    once, twice = np.zeros((2, codes.shape[1]), np.int8)
    for state in range(states):
        count = np.count_nonzero(codes == state, axis=0)
        once += count > 0
        twice += count > 1
    return once, twice


def warnings(
    alignment: Alignment, partitions: Sequence[Charset] = (), columns: Ints | None = None
) -> list[str]:
    """Return short sentences on what the reader assumed, and on what may make a result misleading.

    `columns` are the sites' own numbers, if the alignment is part of a larger one.
    """
    make_up = composition(alignment)
    return [
        *alignment.notes,
        *_few(list(_identical(alignment, make_up)), "sets of identical sequences"),
        *_sparse_sequences(alignment, make_up),
        *_uninformative_sites(alignment, np.arange(alignment.sites) if columns is None else columns),
        *_sparse_partitions(alignment, partitions),
        *_dna_as_protein(alignment, partitions),
        *_odd_composition(alignment, make_up),
        *_unrelated_pairs(alignment, make_up),
    ]


def _few(sentences: list[str], subject: str) -> list[str]:
    if len(sentences) <= _MOST_SENTENCES + 1:
        return sentences
    return [*sentences[:_MOST_SENTENCES], f"There are {len(sentences) - _MOST_SENTENCES} more {subject}."]


def _named(alignment: Alignment, chosen: Ints) -> str:
    return listing([alignment.taxa[taxon] for taxon in chosen])


def _identical(alignment: Alignment, make_up: Composition) -> Iterator[str]:
    groups: dict[bytes, list[str]] = {}
    for taxon in np.flatnonzero(make_up.missing < 1):
        groups.setdefault(alignment.codes[taxon].tobytes(), []).append(alignment.taxa[taxon])
    for group in groups.values():
        if len(group) > 1:
            yield f"Identical sequences: {listing(group)}. All stay in the tree, and some trees may tie."


def _sparse_sequences(alignment: Alignment, make_up: Composition) -> Iterator[str]:
    empty = make_up.missing == 1
    if len(taxa := np.flatnonzero(empty)):
        yield (
            f"Only gaps or missing data: {_named(alignment, taxa)}. Every place in the tree fits alike, "
            "so supports and groupings leave them out."
        )
    if len(taxa := np.flatnonzero((make_up.missing + make_up.ambiguous > 0.5) & ~empty)):
        yield f"More than half missing or ambiguous: {_named(alignment, taxa)}."


def _uninformative_sites(alignment: Alignment, columns: Ints) -> Iterator[str]:
    codes, missing = alignment.codes, alignment.alphabet.missing
    blank = codes == missing
    if len(empty := columns[blank.all(axis=0)]):
        yield f"Sites without data, which keep their numbers: {describe_sites(empty)} ({len(empty)} in all)."
    if ((codes == codes.min(axis=0)) | blank).all():
        yield "No site varies, so the data favour no tree."


def _sparse_partitions(alignment: Alignment, partitions: Sequence[Charset]) -> Iterator[str]:
    empty, sparse = [], {}
    for partition in partitions:
        codes = alignment.codes[:, partition.sites]
        absent = (codes == alignment.alphabet.missing).all(axis=1)
        if absent.all():
            empty.append(partition.name)
        elif absent.any():
            sparse[partition.name] = _named(alignment, np.flatnonzero(absent))
    if empty:
        yield f"Empty partitions, for which nothing is fitted: {listing(empty)}. They hold only missing data."
    if sparse:
        name, taxa = next(iter(sparse.items()))
        others = f", and {len(sparse) - 1:,} other partition(s) lack taxa too" * (len(sparse) > 1)
        yield f"The partition {name!r} has no data for {taxa}{others}."


def _dna_as_protein(alignment: Alignment, partitions: Sequence[Charset]) -> Iterator[str]:
    if alignment.alphabet.datatype != "protein":
        return
    of_dna = np.isin(alignment.alphabet.symbols, list("ACGTNRY-"))
    suspects = []
    for partition in partitions:
        codes = alignment.codes[:, partition.sites]
        if (codes != alignment.alphabet.missing).sum() >= _LEAST_TELLING and of_dna[codes].mean() > 0.99:
            suspects.append(partition.name)
    if suspects:
        yield (
            f"Read as protein, but all but wholly A, C, G and T: {listing(suspects)}. "
            "If these partitions are DNA, say so in the partition file, as in `DNA, name = 1-300`."
        )


def _odd_composition(alignment: Alignment, make_up: Composition) -> Iterator[str]:
    if not make_up.counts.any():
        return
    absent = [alignment.alphabet.states[state] for state in np.flatnonzero(make_up.frequencies == 0).tolist()]
    if absent:
        yield f"States that never occur: {', '.join(absent)}. The data say nothing about their rates."
    if alignment.alphabet.datatype == "standard":  # a state's number means something else in each character
        return
    # Dividing the level among the sequences keeps chance alone from raising this on most alignments.
    if len(taxa := np.flatnonzero(make_up.p_values() < COMPOSITION_LEVEL / len(alignment.taxa))):
        remedy = _COMPOSITION_REMEDIES.get(alignment.alphabet.datatype, "")
        yield (
            "Composition unlike the rest, which the usual models do not allow for: "
            f"{_named(alignment, taxa)}. {remedy}"
        )


def _unrelated_pairs(alignment: Alignment, make_up: Composition) -> Iterator[str]:
    """Name the pairs that differ as much as unrelated sequences would, and those that share no site."""
    taxa, states = len(alignment.taxa), alignment.alphabet.missing
    if taxa > _MOST_PAIRED_TAXA or alignment.alphabet.datatype == "standard":
        return
    step = 1 + int(taxa**2 * alignment.sites * states / _PAIRING_BUDGET)
    codes = alignment.codes[:, ::step]
    shared, same = np.zeros((2, taxa, taxa))
    for start in range(0, codes.shape[1], 4096):
        block = codes[:, start : start + 4096]
        shared += _overlaps(block < states)
        for state in range(states):
            same += _overlaps(block == state)
    has_data = make_up.counts.any(axis=1)
    pairs = np.triu(np.outer(has_data, has_data), 1)
    chance = float(make_up.frequencies @ make_up.frequencies)
    saturated = pairs & (shared > 0) & (same < shared) & (same <= chance * shared)
    if saturated.any():
        yield f"Saturated, no more alike than by chance: {_pairs(alignment, saturated)}. Check the alignment."
    if step == 1 and (apart := pairs & (shared == 0)).any():
        yield f"No site in common: {_pairs(alignment, apart)}."


def _overlaps(marked: Bools) -> Floats:
    """Count, for each pair of rows, the columns marked in both."""
    ones = marked.astype(np.float32)
    return (ones @ ones.T).astype(float)


def _pairs(alignment: Alignment, chosen: Bools) -> str:
    pairs = np.argwhere(chosen)
    shown = "; ".join(f"{alignment.taxa[one]!r} and {alignment.taxa[other]!r}" for one, other in pairs[:3])
    return shown if len(pairs) <= 3 else f"{shown}; {len(pairs)} pairs in all"
