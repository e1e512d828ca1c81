"""Patterns and models in the form that the kernel takes."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from phylo_core.arrays import Codes, Floats, Ints
from phylo_core.data.alphabet import Alphabet
from phylo_core.data.patterns import Patterns
from phylo_core.models import Model

LONGEST = 10.0
PATTERN_STEP = 128
"""A range of a partition's patterns starts at a multiple of this, and ends at one or at the last."""


@dataclass(frozen=True, eq=False)
class KernelPatterns:
    characters: Any
    order: Ints
    """The partition's pattern at each of the kernel's places."""


_laid_out: WeakKeyDictionary[Patterns, dict[object, KernelPatterns]] = WeakKeyDictionary()


def shortest_length(sites: float) -> float:
    """Return the least branch length: 1e-6, or less where that would be a tenth of a substitution."""
    return min(1e-6, 0.1 / sites) if sites > 1e5 else 1e-6


def length_bounds(module: ModuleType, sites: float) -> Any:
    return module.Bounds(shortest_length(sites), LONGEST, min(1 / sites, 0.01))


def kernel_partition(module: ModuleType, patterns: Patterns, model: Model, span: range | None = None) -> Any:
    """Return the patterns, or those at these of the kernel's places, under the model."""
    components = [
        module.Component(
            *map(np.ascontiguousarray, (c.q, c.root, c.exponents, c.powers, c.basis, rates, shares))
        )
        for c, rates, shares in model.processes
    ]
    span = span or range(len(patterns))
    return module.Partition(
        kernel_patterns(module, patterns, model).characters, components, None, span.start, len(span)
    )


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
    """Renumber the alphabet's codes for a chain that may have more states, and say what each allows."""
    allows, size = alphabet.indicators(), len(model.chain.q)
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
