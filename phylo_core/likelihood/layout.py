"""Patterns and models in the form that the kernel takes."""

import threading
from dataclasses import dataclass
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from phylo_core.arrays import Codes, Floats, Ints
from phylo_core.data.alphabet import Alphabet
from phylo_core.data.patterns import Patterns
from phylo_core.models import Model
from phylo_core.models.chains import symmetric_eigensystems

LONGEST = 10.0
PATTERN_STEP = 128
"""A range of a partition's patterns starts at a multiple of this, and ends at one or at the last."""


@dataclass(frozen=True, eq=False)
class KernelPatterns:
    characters: Any
    order: Ints
    """The partition's pattern at each of the kernel's places."""


_laid_out: WeakKeyDictionary[Patterns, dict[object, KernelPatterns]] = WeakKeyDictionary()
_diagonalised: WeakKeyDictionary[Patterns, dict[object, Any]] = WeakKeyDictionary()
_building = threading.Lock()
_PROFILES_AT_ONCE = 2048


def shortest_length(sites: float) -> float:
    """Return the least branch length: 1e-6, or less where that would be a tenth of a substitution."""
    return min(1e-6, 0.1 / sites) if sites > 1e5 else 1e-6


def no_length(sites: float) -> float:
    """Return the length up to which a fitted branch counts as having none."""
    return 2 * shortest_length(sites)


def length_bounds(module: ModuleType, sites: float) -> Any:
    return module.Bounds(shortest_length(sites), LONGEST, min(1 / sites, 0.01))


def kernel_partition(
    module: ModuleType, patterns: Patterns, model: Model, span: range | None = None, only: int | None = None
) -> Any:
    """Return the patterns, or a span of the kernel's places, under the model or `only` one component."""
    components = [
        module.Component(
            *map(np.ascontiguousarray, (c.q, c.root, c.exponents, c.powers, c.basis, rates, shares))
        )
        for c, rates, shares in (model.processes if only is None else [model.processes[only]])
    ]
    span, laid_out = span or range(len(patterns)), kernel_patterns(module, patterns, model)
    matrices = _site_matrices(module, patterns, model, laid_out.order) if model.has_site_profiles else None
    return module.Partition(laid_out.characters, components, matrices, span.start, len(span))


def partition_engine(
    module: ModuleType, patterns: Patterns, model: Model, span: range | None = None, only: int | None = None
) -> Any:
    """Return an engine for one partition, whose trees have the taxa as their tips."""
    tips = [module.Lineage(taxon, [], []) for taxon in range(len(patterns.taxa))]
    partition = kernel_partition(module, patterns, model, span, only)
    return module.Engine([partition], tips, length_bounds(module, patterns.sites))


def exchangeabilities(model: Model) -> Floats:
    """Return the symmetric matrix of a reversible model, with zeros on its diagonal."""
    return np.asarray(model.chain.q * (1 - np.eye(len(model.chain.q))) / model.chain.root)


def _site_matrices(module: ModuleType, patterns: Patterns, model: Model, order: Ints) -> Any:
    """Diagonalise each pattern's own matrix, once for all models that share their exchangeabilities."""
    assert patterns.profiles is not None
    with _building:
        known, key = _diagonalised.setdefault(patterns, {}), (module, model.matrix)
        if key not in known:
            exchange = exchangeabilities(model)
            matrices = module.SiteMatrices(exchange, len(patterns))
            for first in range(0, len(patterns), _PROFILES_AT_ONCE):
                profiles = patterns.profiles[order[first : first + _PROFILES_AT_ONCE]]
                values, vectors = symmetric_eigensystems(exchange, profiles)
                matrices.set(first, profiles, values, np.ascontiguousarray(vectors))
            known.clear()
            known[key] = matrices
        return known[key]


def kernel_patterns(module: ModuleType, patterns: Patterns, model: Model) -> KernelPatterns:
    """Lay the patterns out once, for all models with the same states."""
    constant = model.chain.constant if model.variable_only else ()
    known, key = _laid_out.setdefault(patterns, {}), (module, len(model.chain.q), model.chain.first, constant)
    if key not in known:
        renumbered, allows = chain_codes(patterns.alphabet, model)
        order = _by_missing_data(patterns)
        codes = renumbered[patterns.codes[:, order]]
        # Only the codes that occur take room in the kernel's tables, after the states and missing data.
        used = np.bincount(codes.ravel(), minlength=len(allows)) > 0
        used[: allows.shape[1] + 1] = True
        codes = np.ascontiguousarray((np.cumsum(used) - 1).astype(np.uint8)[codes])
        known[key] = KernelPatterns(
            module.Characters(codes, patterns.weights[order], allows[used], constant), order
        )
    return known[key]


def chain_codes(alphabet: Alphabet, model: Model) -> tuple[Codes, Floats]:
    """Renumber the alphabet's codes for a chain that may have other states, and say what each allows."""
    allows, size = alphabet.indicators(), len(model.chain.q)
    if lumps := model.family.lumps:
        sets = np.minimum(allows[len(lumps) :] @ np.eye(size)[list(lumps)], 1)
        return np.array([*lumps, *range(size, size + len(sets))], np.uint8), np.vstack([np.eye(size), sets])
    states, first, codes = allows.shape[1], model.chain.first, np.arange(len(allows))
    wider = np.zeros((len(allows), size))
    wider[:, first : first + states] = allows
    wider[alphabet.missing] = 1
    renumbered = codes + np.where(codes < states, first, size - states)
    return renumbered.astype(np.uint8), np.vstack([np.eye(size), wider[states:]])


def _by_missing_data(patterns: Patterns) -> Ints:
    """Put together the patterns that lack the same taxa, since the kernel skips what a whole block lacks."""
    if len(patterns.alphabet.states) <= 4:
        return np.arange(len(patterns))
    missing = patterns.codes == patterns.alphabet.missing
    most_first = missing[np.argsort(-missing.sum(axis=1), kind="stable")]
    order: Ints = np.lexsort(np.packbits(most_first, axis=0)[::-1])
    return order
