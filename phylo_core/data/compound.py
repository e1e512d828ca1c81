"""Characters that are made of several sites of DNA: codons, and the paired sites of RNA stems."""

from dataclasses import replace
from itertools import product

import numpy as np

from phylo_core.arrays import Codes, Ints
from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import DNA, Alphabet, Datatype
from phylo_core.data.genetic_codes import sense_codons
from phylo_core.errors import InputError, listing

_MOST_CODES = 245
_IMPOSSIBLE = 255


def _alphabet(datatype: Datatype, states: tuple[str, ...], genetic_code: int = 1) -> Alphabet:
    masks = (*(1 << state for state in range(len(states))), (1 << len(states)) - 1)
    return Alphabet(datatype, states, (*states, "-" * len(states[0])), masks, genetic_code)


PAIRS = _alphabet("pair", tuple(map("".join, product("ACGT", repeat=2))))


def codon_alphabet(genetic_code: int) -> Alphabet:
    return _alphabet("codon", tuple(sense_codons(genetic_code)), genetic_code)


def as_pairs(dna: Alignment, pairs: Ints) -> Alignment:
    """Return a character for each row of `pairs`, which holds two sites."""
    codes, alphabet = _joined(dna, pairs, PAIRS)
    return replace(dna, codes=codes, alphabet=alphabet, notes=())


def as_codons(dna: Alignment, columns: Ints, genetic_code: int, what: str) -> Alignment:
    """Read the sites in threes. `columns` are their places in the whole alignment, which `what` names.

    A stop codon that ends a sequence becomes missing data, and a last column of nothing else is dropped.
    """
    if spare := dna.sites % 3:
        raise InputError(
            f"{what}: {dna.taxa[0]!r} and the others have {dna.sites:,} sites, which is no multiple of "
            f"three; the last codon, from site {columns[-spare] + 1}, is cut short, so complete it or "
            "remove it"
        )
    codes, alphabet = _joined(dna, np.arange(dna.sites).reshape(-1, 3), codon_alphabet(genetic_code))
    stops, present = codes == _IMPOSSIBLE, codes != alphabet.missing
    last = codes.shape[1] - 1 - present[:, ::-1].argmax(axis=1)
    for taxon, place in np.argwhere(stops & (np.arange(codes.shape[1]) < last[:, None]))[:1]:
        raise InputError(
            f"{what}: {dna.taxa[taxon]!r} has the stop codon "
            f"{dna.alphabet.spell(dna.codes[taxon, 3 * place : 3 * place + 3])} at site "
            f"{columns[3 * place] + 1}; check the reading frame and --genetic-code (now {genetic_code}), or "
            "write it as NNN"
        )
    codes[stops] = alphabet.missing
    if codes.shape[1] > 1 and stops[:, -1].any() and (codes[:, -1] == alphabet.missing).all():
        codes = codes[:, :-1]
    ended = [dna.taxa[taxon] for taxon in np.flatnonzero(stops.any(axis=1))]
    notes = (f"A final stop codon was dropped from {listing(ended)}.",) if ended else ()
    return replace(dna, codes=codes, alphabet=alphabet, notes=notes)


def as_bases(characters: Alignment) -> Alignment:
    """Write out codons or pairs, none of them ambiguous, as DNA."""
    bases = np.array(
        [[DNA.states.index(base) for base in state] for state in characters.alphabet.states], np.uint8
    )
    return replace(characters, codes=bases[characters.codes].reshape(len(characters.taxa), -1), alphabet=DNA)


def _joined(dna: Alignment, groups: Ints, alphabet: Alphabet) -> tuple[Codes, Alphabet]:
    """A group with an ambiguous base allows every state that fits. The rarest such sets count as missing."""
    width = groups.shape[1]
    keys = (dna.alphabet.mask_array.astype(np.uint16)[dna.codes[:, groups]] << 4 * np.arange(width)).sum(
        axis=2
    )
    distinct, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    bases = np.array([[DNA.states.index(base) for base in state] for state in alphabet.states])
    fits = (distinct[:, None, None] >> (4 * np.arange(width) + bases) & 1).all(axis=2)
    masks = [sum(1 << state for state in np.flatnonzero(own).tolist()) for own in fits]
    commonest = dict.fromkeys(masks[k] for k in np.argsort(-counts, kind="stable"))
    added = [mask for mask in commonest if mask and mask not in alphabet.masks]
    alphabet = alphabet.including(added[: _MOST_CODES - len(alphabet.masks)])
    places = {mask: code for code, mask in enumerate(alphabet.masks)} | {0: _IMPOSSIBLE}
    table = np.array([places.get(mask, alphabet.missing) for mask in masks], np.uint8)
    return table[inverse].reshape(keys.shape), alphabet
