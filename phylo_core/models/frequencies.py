"""State frequencies from the data."""

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.patterns import Patterns
from phylo_core.models.codons import bases_of

LEAST_FREQUENCY = 1e-4
_ROUNDS = 8
_MOST_LEFT = 1e-2


def counted_frequencies(patterns: Patterns, least: float = LEAST_FREQUENCY) -> Floats:
    """Count the states. An ambiguous character is shared among its states in proportion to the result.

    IQ-TREE shares out missing data too, in eight rounds from equal frequencies, and so stops a little short
    of the counts. On a long alignment that moves the likelihood by tenths, so it is followed here, but never
    further than 1 % of the way to equal frequencies.
    """
    allows = patterns.alphabet.indicators()
    counts = sum(np.bincount(row, patterns.weights, len(allows)) for row in patterns.codes)
    telling, equal = np.where(allows.all(axis=1), 0, counts), np.full(allows.shape[1], 1 / allows.shape[1])
    frequencies = equal
    for _ in range(20 if telling.any() else 0):
        before = frequencies
        frequencies = floored(frequencies * (telling / (allows @ frequencies) @ allows), least)
        if (frequencies == before).all():
            break
    left = min((1 - telling.sum() / max(np.sum(counts), 1)) ** _ROUNDS, _MOST_LEFT)
    return np.asarray((1 - left) * frequencies + left * equal) if left > 1e-9 else frequencies


def base_frequencies(patterns: Patterns, *, by_position: bool) -> Floats:
    """Count the bases of codons or pairs: four frequencies, or four for each position in turn."""
    counts = counted_frequencies(patterns, least=1e-12)
    each = np.array([np.bincount(own, counts, 4) for own in bases_of(tuple(patterns.alphabet.states)).T])
    return np.concatenate([floored(own) for own in (each if by_position else [each.sum(axis=0)])])


def floored(frequencies: Floats, least: float = LEAST_FREQUENCY) -> Floats:
    shares = np.maximum(frequencies / frequencies.sum(), least)
    raised: Floats = shares / shares.sum()
    return raised
