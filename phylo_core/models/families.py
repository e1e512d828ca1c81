"""The named families of models. A new family needs one entry in `FAMILIES` and nothing else."""

import re
from dataclasses import replace
from functools import cache

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.models.codons import CODON_MODELS, codon_family
from phylo_core.models.family import Family, FrequencySource, from_triangle
from phylo_core.models.published import MATRICES, published
from phylo_core.models.stems import STEM_FAMILIES

_TRANSITIONS = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0]], bool)


def _and_one(values: Floats) -> Floats:
    return np.concatenate([values, np.ones((*values.shape[:-1], 1))], axis=-1)


def _equal(values: Floats, frequencies: Floats) -> Floats:
    return from_triangle(np.ones(1), frequencies)


def _f84(values: Floats, frequencies: Floats) -> Floats:
    """Tateno et al. (1994), equation A3, whose one parameter is delta / beta."""
    purines = frequencies[..., :1] + frequencies[..., 2:3]
    excess = np.eye(6)[1] / purines + np.eye(6)[4] / (1 - purines)
    return from_triangle(1 + values * excess, frequencies)


def _rn8(values: Floats, frequencies: Floats) -> Floats:
    """The rates into A, C, G and T by a transition, then into A, C and G by a transversion."""
    rates = np.where(_TRANSITIONS, values[..., None, :4], _and_one(values[..., None, 4:]))
    return np.asarray(rates * (1 - np.eye(4)))


def _rn8_start(frequencies: Floats) -> Floats:
    start: Floats = np.concatenate([4 * frequencies, frequencies[:3]]) / frequencies[3]
    return start


def by_code(code: str, name: str = "", frequencies: FrequencySource = "counted") -> Family:
    """Return the DNA family in which those of AC, AG, AT, CG, CT and GT with one digit share a rate."""
    free = [digit for digit in dict.fromkeys(code) if digit != code[5]]
    places = np.array([[*free, code[5]].index(digit) for digit in code])
    start = np.array([4.0 if digit in code[1] + code[4] else 1.0 for digit in free])

    def rates(values: Floats, frequencies: Floats) -> Floats:
        return from_triangle(_and_one(values).take(places, axis=-1), frequencies)

    return Family(
        name or code, "dna", rates, len(free), lambda _: start, frequencies, relative=len(free) == 5
    )


def _empirical(name: str) -> Family:
    return Family(
        name,
        "protein",
        lambda values, frequencies: from_triangle(published(name).classes[0].exchangeabilities, frequencies),
        frequencies="published",
        published_frequencies=lambda: published(name).classes[0].frequencies,
    )


def _discrete_gtr(states: int) -> Family:
    size = states * (states - 1) // 2 - 1
    return Family(
        f"GTR{states}", "standard", _general, size, lambda _: np.ones(size), "fitted", relative=True
    )


def _general(values: Floats, frequencies: Floats) -> Floats:
    return from_triangle(_and_one(values), frequencies)


def _lg_start(frequencies: Floats) -> Floats:
    rates = published("LG").classes[0].exchangeabilities
    return np.asarray(rates[:-1] / rates[-1])


# The code, and the names with equal and with counted frequencies.
_DNA = (
    ("000000", "JC", "F81"),
    ("010010", "K80", "HKY"),
    ("010020", "TNe", "TN93"),
    ("012210", "K81", "K81u"),
    ("010212", "TPM2", "TPM2u"),
    ("012012", "TPM3", "TPM3u"),
    ("012230", "TIMe", "TIM"),
    ("010232", "TIM2e", "TIM2"),
    ("012032", "TIM3e", "TIM3"),
    ("012314", "TVMe", "TVM"),
    ("012345", "SYM", "GTR"),
)
_IRREVERSIBLE = Family("IRR", "standard", _equal, frequencies="none", rooted=True, clock=True)

FAMILIES = (
    *(by_code(code, equal, "equal") for code, equal, _ in _DNA),
    *(by_code(code, counted) for code, _, counted in _DNA),
    Family("F84", "dna", _f84, 1, lambda _: np.array([2.0]), "counted"),
    Family("RN8", "dna", _rn8, 7, _rn8_start, "none", relative=True, rooted=True),
    Family("Poisson", "protein", _equal),
    *map(_empirical, MATRICES),
    Family(
        "GTR20",
        "protein",
        _general,
        189,
        _lg_start,
        "counted",
        relative=True,
    ),
    Family("Mk", "standard", _equal),
    *map(_discrete_gtr, range(2, 11)),
    _IRREVERSIBLE,
    replace(_IRREVERSIBLE, name="IRRSUM", any_root=True),
    *(codon_family(name, 1) for name in CODON_MODELS),
    *STEM_FAMILIES,
)

ALIASES = {
    "JC69": "JC",
    "K2P": "K80",
    "HKY85": "HKY",
    "TN": "TN93",
    "TrN": "TN93",
    "TNef": "TNe",
    "TrNef": "TNe",
    "K3P": "K81",
    "TPM1": "K81",
    "K3Pu": "K81u",
    "K81uf": "K81u",
    "TPM1u": "K81u",
    "TPM1uf": "K81u",
    "TPM2uf": "TPM2u",
    "TPM3uf": "TPM3u",
    "TIM1": "TIM",
    "TIMef": "TIMe",
    "TIM1ef": "TIMe",
    "TIM2ef": "TIM2e",
    "TIM3ef": "TIM3e",
    "TVMef": "TVMe",
    "REV": "GTR",
    "mtREV24": "mtREV",
    "TN93ef": "TNe",
    "TIM1uf": "TIM",
    "TIM2uf": "TIM2",
    "TIM3uf": "TIM3",
    "JTT-DCMut": "JTTDCMut",
    "PROTGTR": "GTR20",
    "JC2": "Mk",
    "GY94": "GY",
    "MG94": "MG",
    "S7D": "TC98",
}

_BY_NAME = {family.name.lower(): family for family in FAMILIES}
_BY_NAME |= {alias.lower(): _BY_NAME[name.lower()] for alias, name in ALIASES.items()}


@cache
def family_named(name: str, genetic_code: int = 1) -> Family:
    """Return the family of this name, alias or six-digit code. Raises KeyError if there is none."""
    family = by_code(name) if re.fullmatch(r"[0-5]{6}", name) else _BY_NAME[name.lower()]
    return codon_family(family.name, genetic_code) if family.datatype == "codon" else family
