"""The named families of models. A new family needs one entry in `FAMILIES` and nothing else."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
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
    rates: Callable[[Floats, Floats], Floats]
    """Gives the rates [..., from, to], in any unit, from parameters [..., k] and frequencies [..., state]."""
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
    """Set for the ordered chains, which have no rates to scale."""
    any_root: bool = False

    def generators(self, values: Floats, frequencies: Floats) -> tuple[Floats, Floats]:
        """Return Q and its stationary frequencies, for one set of values or for several as rows."""
        rates = self.rates(values, frequencies)
        return chains.scaled_generators(rates, None if self.frequencies == "none" else frequencies)

    def chain(self, values: Floats, frequencies: Floats, *, conditioned: bool = False) -> Chain:
        """`conditioned` says that constant characters were left out of the data."""
        if self.clock:
            return chains.ordered(len(frequencies), any_root=self.any_root, open_ended=conditioned)
        return (chains.non_reversible if self.rooted else chains.reversible)(
            *self.generators(values, frequencies)
        )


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


def _from_triangle(upper: Floats, frequencies: Floats) -> Floats:
    """Return the rates of a reversible chain, given the upper triangle of its exchangeabilities."""
    states = frequencies.shape[-1]
    exchange = np.zeros((*frequencies.shape, states))
    exchange[..., ~np.tri(states, dtype=bool)] = upper
    return np.asarray((exchange + exchange.swapaxes(-1, -2)) * frequencies[..., None, :])


def _and_one(values: Floats) -> Floats:
    return np.concatenate([values, np.ones((*values.shape[:-1], 1))], axis=-1)


def _equal(values: Floats, frequencies: Floats) -> Floats:
    return _from_triangle(np.ones(1), frequencies)


def _f84(values: Floats, frequencies: Floats) -> Floats:
    """Tateno et al. (1994), equation A3, whose one parameter is delta / beta."""
    purines = frequencies[..., :1] + frequencies[..., 2:3]
    excess = np.eye(6)[1] / purines + np.eye(6)[4] / (1 - purines)
    return _from_triangle(1 + values * excess, frequencies)


def _rn8(values: Floats, frequencies: Floats) -> Floats:
    """The rates into A, C, G and T by a transition, then into A, C and G by a transversion."""
    rates = np.where(_TRANSITIONS, values[..., None, :4], _and_one(values[..., None, 4:]))
    return np.asarray(rates * (1 - np.eye(4)))


def _rn8_start(frequencies: Floats) -> Floats:
    start: Floats = np.concatenate([4 * frequencies, frequencies[:3]]) / frequencies[3]
    return start


def by_code(code: str, name: str = "", frequencies: DefaultFrequencies = "counted") -> Family:
    """Return the DNA family in which those of AC, AG, AT, CG, CT and GT with one digit share a rate."""
    free = [digit for digit in dict.fromkeys(code) if digit != code[5]]
    places = [[*free, code[5]].index(digit) for digit in code]
    start = np.array([4.0 if digit in code[1] + code[4] else 1.0 for digit in free])

    def rates(values: Floats, frequencies: Floats) -> Floats:
        return _from_triangle(_and_one(values)[..., places], frequencies)

    return Family(
        name or code, "dna", rates, len(free), lambda _: start, frequencies, relative=len(free) == 5
    )


def _empirical(name: str) -> Family:
    return Family(
        name,
        "protein",
        lambda values, frequencies: _from_triangle(_published(name)[0], frequencies),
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
_IRREVERSIBLE = Family("IRR", "standard", _equal, frequencies="none", rooted=True, clock=True)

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
        lambda values, frequencies: _from_triangle(_and_one(values), frequencies),
        189,
        _lg_start,
        "counted",
        relative=True,
    ),
    Family("Mk", "standard", _equal),
    _IRREVERSIBLE,
    replace(_IRREVERSIBLE, name="IRRSUM", any_root=True),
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
