"""State frequencies from the data."""

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.patterns import Patterns

LEAST_FREQUENCY = 1e-4


def counted_frequencies(patterns: Patterns) -> Floats:
    """Count the states. An ambiguous character is shared among its states in proportion to the result."""
    allows = patterns.alphabet.indicators()
    counts = sum(np.bincount(row, patterns.weights, len(allows)) for row in patterns.codes)
    telling = np.where(allows.all(axis=1), 0, counts)
    frequencies = np.full(allows.shape[1], 1 / allows.shape[1])
    for _ in range(20 if telling.any() else 0):
        frequencies = floored(frequencies * (telling / (allows @ frequencies) @ allows))
    return frequencies


def floored(frequencies: Floats) -> Floats:
    shares = np.maximum(frequencies / frequencies.sum(), LEAST_FREQUENCY)
    raised: Floats = shares / shares.sum()
    return raised
