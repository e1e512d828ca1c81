"""One partition's model, with the values of its parameters."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.models.chains import Chain
from phylo_core.models.families import Family


@dataclass(frozen=True)
class Model:
    """A group of parameters is empty where the model lacks it. Those named in `free` are to be fitted."""

    family: Family
    rates: tuple[float, ...] = ()
    """The family's own parameters."""
    frequencies: tuple[float, ...] = ()
    invariant: tuple[float, ...] = ()
    """The share of invariable sites."""
    shape: tuple[float, ...] = ()
    """Of the gamma distribution of rates."""
    mixture: tuple[float, ...] = ()
    """Each free rate class's weight and rate, in turn."""
    speed: tuple[float, ...] = ()
    """The partition's rate, relative to the branch lengths."""
    classes: int = 1
    frequency_kind: str = "FQ"
    """"F" (counted or given), "FO" (fitted), "FQ" (equal), "own" or "none"."""
    variable_only: bool = False
    """Whether constant characters were left out of the data (+ASC)."""
    free: frozenset[str] = field(default_factory=frozenset)

    @cached_property
    def chain(self) -> Chain:
        return _chain(self.family, self.rates, self.frequencies, self.variable_only)

    @cached_property
    def rate_classes(self) -> tuple[Floats, Floats]:
        """Each class's rate and its share of the sites. The mean rate is the partition's speed."""
        shares, rates = np.full(self.classes, 1 / self.classes), np.ones(1)
        if self.shape:
            rates = gamma_rates(self.shape[0], self.classes)
        elif self.mixture:
            shares, rates = np.array(self.mixture[::2]), np.array(self.mixture[1::2])
            shares /= shares.sum()
        if self.invariant and self.invariant[0]:
            shares, rates = np.append(shares * (1 - self.invariant[0]), self.invariant), np.append(rates, 0)
        return rates * (self.speed[0] if self.speed else 1) / (shares @ rates), shares

    def with_values(self, group: str, values: Floats) -> "Model":
        return replace(self, **{group: tuple(values.tolist())})  # type: ignore[arg-type]


Models = tuple[Model, ...]
"""A model for each partition."""


# A fit moves one parameter at a time, so it asks for most of these again and again.
@lru_cache(maxsize=512)
def _chain(
    family: Family, rates: tuple[float, ...], frequencies: tuple[float, ...], conditioned: bool
) -> Chain:
    return family.chain(np.array(rates), np.array(frequencies) / sum(frequencies), conditioned)


@lru_cache(maxsize=512)
def gamma_rates(shape: float, classes: int) -> Floats:
    """Return the means of equally likely classes of a gamma distribution with mean 1 (Yang 1994)."""
    from scipy.special import gammainc, gammaincinv

    below = gammainc(shape + 1, gammaincinv(shape, np.arange(classes + 1) / classes))
    return np.array(np.diff(below) * classes, float)
