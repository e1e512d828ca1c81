"""Models of the paired sites of RNA stems. Lengths are changes per base, so a pair changes at rate 2."""

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.compound import PAIRS
from phylo_core.models.codons import bases_of, single_changes
from phylo_core.models.family import Family

_BASES = bases_of(tuple(PAIRS.states))
_SINGLE, _TRANSITION, _POSITION = single_changes(_BASES)
_WATSON_CRICK = (_BASES.sum(axis=1) == 3).astype(float)

_SEVEN = ("AT", "GT", "GC", "TA", "TG", "CG", "MM")
_KINDS_OF_CHANGE = np.array(
    [
        [4, 0, 3, 1, 1, 1, 2],
        [0, 4, 0, 1, 1, 1, 2],
        [3, 0, 4, 1, 1, 1, 2],
        [1, 1, 1, 4, 0, 3, 2],
        [1, 1, 1, 0, 4, 0, 2],
        [1, 1, 1, 3, 0, 4, 2],
        [2, 2, 2, 2, 2, 2, 4],
    ]
)
"""A single transition, a change between the two triples, a mismatch, a double transition, and none."""


def _schoeniger_von_haeseler(values: Floats, frequencies: Floats) -> Floats:
    return np.asarray(_SINGLE * frequencies[..., None, :])


def _muse(values: Floats, frequencies: Floats) -> Floats:
    """The parameters are kappa, and lambda, by which a Watson-Crick pair is favoured."""
    kappa, pairing = values[..., 0, None, None], values[..., 1, None, None]
    target = frequencies[..., _BASES[np.arange(16), _POSITION]]
    return np.asarray(
        _SINGLE * target * kappa**_TRANSITION * pairing ** (_WATSON_CRICK - _WATSON_CRICK[:, None])
    )


def _muse_stationary(values: Floats, frequencies: Floats) -> Floats:
    return np.asarray(frequencies[..., _BASES].prod(axis=-1) * values[..., 1:] ** (2 * _WATSON_CRICK))


def _tillier_collins(values: Floats, frequencies: Floats) -> Floats:
    """The three parameters are relative to the rate of a double transition."""
    fixed = np.broadcast_to([1.0, 0.0], (*values.shape[:-1], 2))
    return np.asarray(
        np.concatenate([values, fixed], axis=-1)[..., _KINDS_OF_CHANGE] * frequencies[..., None, :]
    )


STEM_FAMILIES = (
    Family("SH94", "pair", _schoeniger_von_haeseler, frequencies="counted", mean_rate=2),
    Family(
        "Muse95",
        "pair",
        _muse,
        2,
        lambda _: np.array([3.0, 4.0]),
        "fitted",
        stationary=_muse_stationary,
        of_bases=True,
        mean_rate=2,
    ),
    Family(
        "TC98",
        "pair",
        _tillier_collins,
        3,
        lambda _: np.array([2.0, 0.2, 1.0]),
        "counted",
        mean_rate=2,
        lumps=tuple(_SEVEN.index(pair) if pair in _SEVEN else 6 for pair in PAIRS.states),
        state_names=_SEVEN,
    ),
)
