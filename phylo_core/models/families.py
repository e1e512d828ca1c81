"""The named families of models. A new family needs one entry in `FAMILIES` and nothing else."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.resources import files
from typing import Literal

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.alphabet import Datatype
from phylo_core.errors import InputError
from phylo_core.models import chains
from phylo_core.models.chains import Chain

DefaultFrequencies = Literal["counted", "equal", "published", "none"]

_TRANSITIONS = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0]], bool)


@dataclass(frozen=True, eq=False)
class Family:
    name: str
    datatype: Datatype
    chain: Callable[[Floats, Floats, bool], Chain]
    """Of the parameters, the state frequencies, and whether constant characters were left out."""
    size: int = 0
    """How many parameters it has."""
    start: Callable[[Floats], Floats] = lambda frequencies: np.empty(0)
    """Where a fit of the parameters begins, given the observed frequencies."""
    frequencies: DefaultFrequencies = "equal"
    published_frequencies: Callable[[], Floats] | None = None
    relative: bool = False
    """Whether the parameters are relative to a last rate, which the user may then write too."""
    rooted: bool = False
    clock: bool = False


def read_paml_matrix(text: str, name: str) -> tuple[Floats, Floats]:
    """Return the 190 exchangeabilities, as the rows of the upper triangle, and the 20 frequencies."""
    numbers = []
    for word in text.split()[:210]:
        try:
            numbers.append(float(word))
        except ValueError:
            break
    if len(numbers) < 210 or not all(0 <= number < math.inf for number in numbers):
        raise InputError(
            f"{name}: a matrix in PAML's layout starts with 190 rates and 20 frequencies, none negative, "
            f"and this one has {sum(0 <= number < math.inf for number in numbers)} such numbers"
        )
    matrix = np.zeros((20, 20))
    matrix[np.tril_indices(20, -1)] = numbers[:190]
    return matrix.T[np.triu_indices(20, 1)], np.array(numbers[190:])


@cache
def _published(name: str) -> tuple[Floats, Floats]:
    return read_paml_matrix((files(__package__) / "matrices" / f"{name}.dat").read_text(), name)


@cache
def _pairs(states: int) -> tuple[Floats, Floats]:
    """Return the rows and columns of the upper triangle."""
    rows, columns = np.triu_indices(states, 1)
    return rows, columns  # type: ignore[return-value]


def _from_triangle(upper: Floats, frequencies: Floats, conditioned: bool = False) -> Chain:
    exchange = np.zeros((len(frequencies), len(frequencies)))
    exchange[_pairs(len(frequencies))] = upper  # type: ignore[index]
    return chains.reversible(exchange + exchange.T, frequencies)


def _equal(values: Floats, frequencies: Floats, conditioned: bool) -> Chain:
    return chains.reversible(1 - np.eye(len(frequencies)), frequencies)


def _f84(values: Floats, frequencies: Floats, conditioned: bool) -> Chain:
    """Tateno et al. (1994), equation A3, whose one parameter is delta / beta."""
    purines = frequencies[0] + frequencies[2]
    upper = np.array([1, 1 + values[0] / purines, 1, 1, 1 + values[0] / (1 - purines), 1])
    return _from_triangle(upper, frequencies)


def _rn8(values: Floats, frequencies: Floats, conditioned: bool) -> Chain:
    """The rates into A, C, G and T by a transition, then into A, C and G by a transversion."""
    return chains.non_reversible(
        np.where(_TRANSITIONS, values[:4], np.append(values[4:], 1)) * (1 - np.eye(4))
    )


def _rn8_start(frequencies: Floats) -> Floats:
    start: Floats = np.concatenate([4 * frequencies, frequencies[:3]]) / frequencies[3]
    return start


def _ordered(values: Floats, frequencies: Floats, conditioned: bool, *, any_root: bool) -> Chain:
    return chains.ordered(len(frequencies), any_root=any_root, open_ended=conditioned)


def by_code(code: str, name: str = "", frequencies: DefaultFrequencies = "counted") -> Family:
    """Return the DNA family in which those of AC, AG, AT, CG, CT and GT with one digit share a rate."""
    free = [digit for digit in dict.fromkeys(code) if digit != code[5]]
    places = [[*free, code[5]].index(digit) for digit in code]
    start = np.array([4.0 if digit in code[1] + code[4] else 1.0 for digit in free])

    def chain(values: Floats, frequencies: Floats, conditioned: bool) -> Chain:
        return _from_triangle(np.append(values, 1)[places], frequencies)

    return Family(
        name or code, "dna", chain, len(free), lambda _: start, frequencies, relative=len(free) == 5
    )


def _empirical(name: str) -> Family:
    return Family(
        name,
        "protein",
        lambda values, frequencies, conditioned: _from_triangle(_published(name)[0], frequencies),
        frequencies="published",
        published_frequencies=lambda: _published(name)[1],
    )


def _lg_start(frequencies: Floats) -> Floats:
    start: Floats = _published("LG")[0][:-1] / _published("LG")[0][-1]
    return start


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
_IRREVERSIBLE = Family(
    "IRR", "standard", partial(_ordered, any_root=False), frequencies="none", rooted=True, clock=True
)

FAMILIES = (
    *(by_code(code, equal, "equal") for code, equal, _ in _DNA),
    *(by_code(code, counted) for code, _, counted in _DNA),
    Family("F84", "dna", _f84, 1, lambda _: np.array([2.0]), "counted"),
    Family("RN8", "dna", _rn8, 7, _rn8_start, "none", relative=True, rooted=True),
    Family("Poisson", "protein", _equal),
    *map(_empirical, ("LG", "WAG", "JTT", "Dayhoff", "mtREV")),
    Family(
        "GTR20",
        "protein",
        lambda values, frequencies, conditioned: _from_triangle(np.append(values, 1), frequencies),
        189,
        _lg_start,
        "counted",
        relative=True,
    ),
    Family("Mk", "standard", _equal),
    _IRREVERSIBLE,
    replace(_IRREVERSIBLE, name="IRRSUM", chain=partial(_ordered, any_root=True)),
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
}

_BY_NAME = {family.name.lower(): family for family in FAMILIES}
_BY_NAME |= {alias.lower(): _BY_NAME[name.lower()] for alias, name in ALIASES.items()}


@cache
def family_named(name: str) -> Family:
    """Return the family of this name, alias or six-digit code. Raises KeyError if there is none."""
    return by_code(name) if re.fullmatch(r"[0-5]{6}", name) else _BY_NAME[name.lower()]
