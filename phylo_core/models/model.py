"""One partition's model, as data: its parameters at full precision, and which of them are free."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.models.chains import Chain
from phylo_core.models.families import Family, family_named

FrequencySource = Literal["counted", "given", "fitted", "equal", "published", "none"]
""""none" is for a family whose other parameters imply its frequencies."""


@dataclass(frozen=True)
class Parameter:
    """Values that are fitted together if `free`. It is empty, and false, where a model lacks it."""

    values: tuple[float, ...] = ()
    free: bool = False

    @classmethod
    def of(cls, values: Iterable[float], *, free: bool = False) -> "Parameter":
        return cls(tuple(map(float, values)), free)

    def __bool__(self) -> bool:
        return bool(self.values)

    @property
    def array(self) -> Floats:
        return np.array(self.values)


@dataclass(frozen=True)
class Matrix:
    """A rate matrix of a named family, such as HKY or LG, with its state frequencies."""

    name: str
    rates: Parameter
    """The family's own parameters."""
    frequencies: Parameter
    frequency_source: FrequencySource

    @property
    def family(self) -> Family:
        return family_named(self.name)


@dataclass(frozen=True)
class Component:
    """A share of the sites that evolves under one matrix, at a rate relative to the other components'."""

    weight: float
    matrix: Matrix
    rate: float = 1.0


@dataclass(frozen=True)
class SiteRates:
    """How the rate varies over sites: by a gamma distribution or free classes, and by invariable sites."""

    classes: int = 1
    shape: Parameter = field(default_factory=Parameter)
    free_rates: Parameter = field(default_factory=Parameter)
    """Each class's weight and rate, in turn."""
    invariant: Parameter = field(default_factory=Parameter)
    """The share of invariable sites."""

    def distribution(self) -> tuple[Floats, Floats]:
        """Return each class's rate and its share of the sites. The mean rate is 1."""
        shares, rates = np.full(self.classes, 1 / self.classes), np.ones(1)
        if self.shape:
            rates = gamma_rates(self.shape.values[0], self.classes)
        elif self.free_rates:
            shares, rates = self.free_rates.array[::2], self.free_rates.array[1::2]
            shares = shares / shares.sum()
        if invariant := sum(self.invariant.values):
            shares, rates = np.append(shares * (1 - invariant), invariant), np.append(rates, 0)
        return rates / (shares @ rates), shares


class Process(NamedTuple):
    """One rate matrix, and the classes of sites under it: their rates, and their shares of all sites."""

    chain: Chain
    rates: Floats
    shares: Floats


@dataclass(frozen=True)
class Model:
    components: tuple[Component, ...]
    site_rates: SiteRates = field(default_factory=SiteRates)
    partition_rate: Parameter = field(default_factory=Parameter)
    """Multiplies the branch lengths, where several partitions share them."""
    variable_only: bool = False
    """Whether constant characters were left out of the data (+ASC)."""

    @classmethod
    def of(cls, matrix: Matrix, site_rates: SiteRates | None = None) -> "Model":
        return cls((Component(1.0, matrix),), site_rates or SiteRates())

    @property
    def matrix(self) -> Matrix:
        """The first component's."""
        return self.components[0].matrix

    @property
    def family(self) -> Family:
        return self.matrix.family

    @cached_property
    def chain(self) -> Chain:
        return _chain(self.matrix, self.variable_only)

    @cached_property
    def rate_classes(self) -> tuple[Floats, Floats]:
        """Each class's rate and its share of the sites. The mean rate is the partition's."""
        rates, shares = self.site_rates.distribution()
        return rates * (self.partition_rate.values or (1,))[0], shares

    @cached_property
    def processes(self) -> tuple[Process, ...]:
        """The model as the kernel takes it."""
        return (Process(self.chain, *self.rate_classes),)

    def class_values(self) -> tuple[Floats, Floats]:
        """Return the rate and the share of every class of every process, without building any matrix."""
        return self.rate_classes


Models = tuple[Model, ...]
"""A model for each partition."""


# Most matrices stay as they are while a fit moves the rates.
@lru_cache(maxsize=512)
def _chain(matrix: Matrix, conditioned: bool) -> Chain:
    frequencies = matrix.frequencies.array
    return matrix.family.chain(matrix.rates.array, frequencies / frequencies.sum(), conditioned=conditioned)


@lru_cache(maxsize=512)
def gamma_rates(shape: float, classes: int) -> Floats:
    """Return the means of equally likely classes of a gamma distribution with mean 1 (Yang 1994)."""
    from scipy.special import gammainc, gammaincinv

    below = gammainc(shape + 1, gammaincinv(shape, np.arange(classes + 1) / classes))
    return np.array(np.diff(below) * classes, float)
