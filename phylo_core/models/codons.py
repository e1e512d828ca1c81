"""Codon models: Goldman & Yang's (1994) and Muse & Gaut's (1994). Lengths are changes per codon.

The parameters are omega and then kappa, as in IQ-TREE. The frequencies are of the codons, or else of the
bases: four for all positions, or four for each.
"""

from functools import cache

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.data.alphabet import DNA
from phylo_core.data.genetic_codes import sense_codons
from phylo_core.models.family import Family

CODON_MODELS = ("GY", "MG", "MGK")


def bases_of(states: tuple[str, ...]) -> Ints:
    """Return [state, position]: the number of each base of some codons or pairs."""
    return np.array([[DNA.states.index(base) for base in state] for state in states])


def single_changes(bases: Ints) -> tuple[Floats, Floats, Ints]:
    """Return [from, to]: whether just one base differs, whether by a transition, and at which position."""
    differences = np.abs(bases[:, None] - bases)
    single = (differences > 0).sum(axis=2) == 1
    return (
        single.astype(float),
        (single & (differences.sum(axis=2) == 2)).astype(float),
        differences.argmax(2),
    )


def codon_family(name: str, genetic_code: int) -> Family:
    def by_position(frequencies: Floats) -> Floats:
        """Return [..., codon, position]: the frequency of each of its bases."""
        bases = _tables(genetic_code)[0]
        return frequencies[..., bases + 4 * np.arange(3) * (frequencies.shape[-1] == 12)]

    def stationary(values: Floats, frequencies: Floats) -> Floats:
        return frequencies if frequencies.shape[-1] > 12 else by_position(frequencies).prod(axis=-1)

    def rates(values: Floats, frequencies: Floats) -> Floats:
        bases, single, transition, position, replacement = _tables(genetic_code)
        omega, kappa = values[..., 0, None, None], 1.0 if name == "MG" else values[..., 1, None, None]
        if name == "GY":
            target = stationary(values, frequencies)[..., None, :]
        else:
            target = by_position(frequencies)[..., np.arange(len(bases)), position]
        return np.asarray(single * target * kappa**transition * omega**replacement)

    start = np.array([0.3] if name == "MG" else [0.3, 3.0])
    return Family(
        name,
        "codon",
        rates,
        len(start),
        lambda _: start,
        "counted" if name == "GY" else "F3X4",
        stationary=stationary,
        of_bases=name != "GY",
    )


@cache
def _tables(genetic_code: int) -> tuple[Ints, Floats, Floats, Ints, Floats]:
    codons = sense_codons(genetic_code)
    bases, acids = bases_of(tuple(codons)), np.array(list(codons.values()))
    return bases, *single_changes(bases), (acids[:, None] != acids).astype(float)
