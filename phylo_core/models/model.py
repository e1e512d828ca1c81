"""One partition's model, as data: its parameters at full precision, and which of them are free."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.models.chains import Chain
from phylo_core.models.families import family_named
from phylo_core.models.family import Family, FrequencySource
from phylo_core.trees.tree import ROOT

Weights = Literal["published", "given", "fitted"]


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
    genetic_code: int = 1

    @property
    def family(self) -> Family:
        return family_named(self.name, self.genetic_code)


@dataclass(frozen=True)
class Component:
    """A share of the sites that evolves under one matrix, at a rate relative to the other components'."""

    weight: float
    matrix: Matrix
    rate: float = 1.0


@dataclass(frozen=True)
class Mixture:
    """How a model's several components belong together."""

    name: str
    """Empty if it is written out, as in MIX{JC,HKY}."""
    of_profiles: bool
    """Whether the components differ only in their frequencies."""
    weights: Weights
    paired: bool = False
    """Whether the k-th component has only the k-th class of rates, whose share is then its weight."""
    has_extra_class: bool = False
    """Whether a term such as +F added a last class to the named profiles."""


@dataclass(frozen=True)
class Composition:
    """Base frequencies that differ between branches (Yang & Roberts 1995)."""

    name: Literal["N1", "N2"]
    frequencies: Parameter
    """Four for each tip.

    Then, under N1, for all interior branches and for the root; under N2, for each node.
    """

    def sets(self, parents: Ints) -> Ints:
        """Return which frequencies the branch above each node has, and the root."""
        nodes, tips = np.arange(len(parents)), len(self.frequencies.values) // 4 - 2
        return nodes if self.name == "N2" else np.minimum(nodes, tips) + (parents == ROOT)


@dataclass(frozen=True)
class SiteRates:
    """How the rate varies over sites: by a gamma distribution or free classes, and by invariable sites."""

    classes: int = 1
    shape: Parameter = field(default_factory=Parameter)
    free_rates: Parameter = field(default_factory=Parameter)
    """Each class's weight and rate, in turn."""
    invariant: Parameter = field(default_factory=Parameter)
    """The share of invariable sites."""
    autocorrelation: Parameter = field(default_factory=Parameter)
    """Between the normal deviates of neighbouring sites' rates (Yang 1995)."""
    patches: Parameter = field(default_factory=Parameter)
    """The chance of keeping the neighbour's class without a new draw (Felsenstein & Churchill 1996)."""

    @property
    def correlated(self) -> bool:
        return bool(self.autocorrelation or self.patches)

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
    mixture: Mixture | None = None
    composition: Composition | None = None
    own_lengths: bool = False
    """Whether its partition's branch lengths are unlinked from the others'."""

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
        return self._rate_classes(self.site_rates)

    def _rate_classes(self, site_rates: SiteRates) -> tuple[Floats, Floats]:
        rates, shares = site_rates.distribution()
        return rates * (self.partition_rate.values or (1,))[0], shares

    @cached_property
    def processes(self) -> tuple[Process, ...]:
        """The model as the kernel takes it."""
        pairs = zip(self.components, *self.class_values(), strict=True)
        return tuple(Process(_chain(own.matrix, self.variable_only), *classes) for own, *classes in pairs)

    def class_values(self, site_rates: SiteRates | None = None) -> tuple[Floats, Floats]:
        """Return the rates and the shares [component, class], under its own `site_rates` or these others."""
        rates, shares = self._rate_classes(site_rates) if site_rates else self.rate_classes
        if not self.mixture:
            return rates[None], shares[None]
        weights, own = np.array([(each.weight, each.rate) for each in self.components]).T
        if self.mixture.paired:  # the invariable sites, if there are any, are shared out
            count = len(self.components)
            weights = shares[:count] / shares[:count].sum()
            columns = np.column_stack([np.arange(count), np.full(count, count)])[:, : 1 + len(rates) - count]
            shares = np.column_stack([shares[:count], np.outer(weights, shares[count:])])
            rates = rates[columns] * own[:, None]
        else:
            shares, rates = np.outer(weights / weights.sum(), shares), np.outer(own, rates)
        return rates * (self.partition_rate.values or (1,))[0] / (rates * shares).sum(), shares

    @property
    def has_site_profiles(self) -> bool:
        return self.matrix.frequency_source == "sites"

    @property
    def rooted(self) -> bool:
        """Whether the likelihood depends on where the root is."""
        return self.family.rooted or self.composition is not None

    def with_matrix(self, matrix: Matrix) -> "Model":
        """Return the model with this one matrix in place of its components."""
        return replace(self, components=(Component(1.0, matrix),), mixture=None)

    @property
    def beyond_kernel(self) -> bool:
        """Whether the kernel cannot score it alone."""
        return self.site_rates.correlated or self.composition is not None

    def for_kernel(self) -> "Model":
        """Return the special case in which sites are independent and all branches have one composition."""
        rates = replace(self.site_rates, autocorrelation=Parameter(), patches=Parameter())
        model = replace(self, site_rates=rates, composition=None)
        return (
            model.with_matrix(replace(self.matrix, frequency_source="counted")) if self.composition else model
        )


Models = tuple[Model, ...]
"""A model for each partition."""


# Most matrices stay as they are while a fit moves the rates.
@lru_cache(maxsize=512)
def _chain(matrix: Matrix, conditioned: bool) -> Chain:
    return matrix.family.chain(matrix.rates.array, matrix.frequencies.array, conditioned=conditioned)


@lru_cache(maxsize=512)
def gamma_rates(shape: float, classes: int) -> Floats:
    """Return the means of equally likely classes of a gamma distribution with mean 1 (Yang 1994)."""
    from scipy.special import gammainc, gammaincinv

    below = gammainc(shape + 1, gammaincinv(shape, np.arange(classes + 1) / classes))
    return np.asarray((below[1:] - below[:-1]) * classes, float)
