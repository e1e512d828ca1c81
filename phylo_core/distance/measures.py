"""The measures of distance, by name."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from phylo_core.data.alphabet import DNA, Alphabet
from phylo_core.data.patterns import Patterns
from phylo_core.distance import formulas
from phylo_core.distance.fitted import FittedDistance
from phylo_core.distance.pairs import Measure
from phylo_core.errors import InputError, suggestion
from phylo_core.models import Model
from phylo_core.models.frequencies import counted_frequencies
from phylo_core.models.model import Matrix, Parameter, SiteRates

NAMES = ("p", "JC", "K80", "F84", "ML")
_BY_NAME = {name.lower(): name for name in NAMES} | {"jc69": "JC", "k2p": "K80"}


@dataclass(frozen=True)
class Distance:
    """A distance by name, with the shape of a continuous gamma and a preset ts/tv ratio R, if any."""

    name: str
    gamma: float | None = None
    ratio: float | None = None

    @classmethod
    def of(cls, name: str, gamma: float | None, ratio: float | None, alphabet: Alphabet) -> "Distance":
        if (known := _BY_NAME.get(name.strip().lower())) is None:
            raise InputError(
                f"unknown distance {name!r}{suggestion(name, NAMES)}; choose from {', '.join(NAMES)}"
            )
        if known in ("K80", "F84") and alphabet.datatype != "dna":
            raise InputError(f"the {known} distance is for DNA; use p, JC or ML")
        if gamma is not None and known in ("p", "ML"):
            raise InputError(f"the {known} distance takes no gamma; use JC, K80 or F84, or a model with +G")
        if ratio is not None and known not in ("K80", "F84"):
            raise InputError(f"the {known} distance takes no ratio; use K80 or F84")
        for what, value in (("gamma shape", gamma), ("ratio", ratio)):
            if value is not None and not 0.01 <= value <= 1e6:
                raise InputError(f"the {what} is {value:g}; give a number from 0.01 to 1,000,000")
        return cls(known, gamma, ratio)

    def __str__(self) -> str:
        values = (("R", self.ratio), ("gamma shape", self.gamma))
        return ", ".join([self.name, *(f"{what} {value:g}" for what, value in values if value is not None)])

    def measure(self, patterns: Patterns) -> Measure:
        """Return the measure for unpartitioned patterns. ML needs models: see `FittedDistance`."""
        states = len(patterns.alphabet.states)
        if self.name == "p":
            return formulas.proportion(states)
        if self.name == "JC":
            return formulas.jukes_cantor(states, self.gamma)
        frequencies = counted_frequencies(patterns) if self.name == "F84" else np.full(4, 0.25)
        return _two_parameter(tuple(frequencies.tolist()), self.gamma, self.ratio)


@lru_cache(maxsize=32)
def _two_parameter(frequencies: tuple[float, ...], gamma: float | None, ratio: float | None) -> Measure:
    """With R preset there is no formula, and the distance is the most likely one, as in PHYLIP."""
    if ratio is None:
        return formulas.f84(np.array(frequencies), gamma)
    a, b, c = formulas.f84_terms(np.array(frequencies))
    purines = frequencies[0] + frequencies[2]
    if ratio <= (least := (b - a * min(purines, 1 - purines)) / c):
        raise InputError(f"these base frequencies rule out a ratio of {ratio:g}; give more than {least:.3g}")
    excess = (ratio * c - b) / a  # Tateno et al. (1994), equation A5
    matrix = Matrix("F84", Parameter((excess,)), Parameter(frequencies), "given")
    model = Model.of(matrix, SiteRates(shape=Parameter(() if gamma is None else (gamma,))))
    return FittedDistance(DNA, (model,), continuous=True)


def transition_ratio(model: Model) -> float:
    """Return R, the expected transitions per transversion, of a DNA model."""
    flow = model.chain.root[:, None] * model.chain.q
    return float((flow[0, 2] + flow[2, 0] + flow[1, 3] + flow[3, 1]) / (flow[::2, 1::2].sum() * 2))
