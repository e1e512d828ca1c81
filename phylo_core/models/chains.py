"""Markov chains on the states of a character, in the form that gives P(t) cheaply."""

import math
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats

MAX_STATES = 64
_SPARE_STATES = 24
"""How many steps beyond the data's states an ordered chain is followed, where it has no end."""


@dataclass(frozen=True, eq=False)
class Chain:
    """P(t) = I + sum of c_k(t) basis[k].

    With x = exponents[k] t, c_k is expm1(x) if powers[k] is 0, and otherwise exp(x) t^power / power!.
    The data's state i is the chain's state `first + i`.
    """

    q: Floats
    root: Floats
    exponents: Floats
    powers: Floats
    basis: Floats
    constant: tuple[int, ...]
    """The states in which a character counts as constant."""
    first: int = 0
    eigenvectors: Floats | None = None
    """If it is reversible: those of Q made symmetric by the frequencies, with the stationary one last."""

    def transition(self, time: Floats) -> Floats:
        """Return P[..., from, to] for each time."""
        t = np.asarray(time)[..., None]
        terms = np.expm1(self.exponents * t)
        if self.powers.any():
            factorials = np.array([math.factorial(int(power)) for power in self.powers], float)
            terms = np.where(
                self.powers == 0, terms, np.exp(self.exponents * t) * t**self.powers / factorials
            )
        return np.maximum(np.eye(len(self.q)) + np.tensordot(terms, self.basis, 1), 0)

    def slope_by_generator(self, times: Floats, by_transition: Floats) -> Floats:
        """Turn the slopes by P[time, from, to] into the slope by each entry of Q (Higham 2008, 10.15)."""
        if self.eigenvectors is None:
            from scipy.linalg import expm

            rates = times[:, None, None] * self.q.T
            blocks = np.block([[rates, times[:, None, None] * by_transition], [np.zeros_like(rates), rates]])
            return np.asarray(expm(blocks)[:, : len(self.q), len(self.q) :].sum(axis=0))
        roots, values = np.sqrt(self.root)[:, None], np.append(self.exponents, 0)
        left, right = self.eigenvectors / roots, self.eigenvectors * roots
        gaps = np.maximum(np.abs(values - values[:, None]), 1e-30)
        # With the times on the last axis, NumPy's inner loops are long ones.
        decays, by_p = np.exp(values[:, None] * times), by_transition.transpose(1, 2, 0)
        rotated = right.T @ (left.T @ by_p.reshape(len(left), -1)).reshape(by_p.shape)
        differences = np.maximum(decays, decays[:, None]) * np.expm1(-gaps[..., None] * times)
        summed = (rotated * differences).sum(axis=2)
        return np.asarray(right @ (summed / -gaps) @ left.T)


def scaled_generators(rates: Floats, frequencies: Floats | None) -> tuple[Floats, Floats]:
    """Return Q[..., from, to] with these rates off its diagonal, scaled to a mean rate of 1.

    Its stationary frequencies are returned too, and are found if they are not given.
    """
    q = _generator(rates)
    if frequencies is None:
        frequencies = np.linalg.solve(q.swapaxes(-1, -2) + 1, np.ones((*q.shape[:-1], 1)))[..., 0].astype(
            float
        )
    return q / (frequencies * rates.sum(axis=-1)).sum(axis=-1)[..., None, None], frequencies


def reversible(q: Floats, frequencies: Floats) -> Chain:
    roots = np.sqrt(frequencies)
    values, vectors = np.linalg.eigh(q * roots[:, None] / roots)
    # The last eigenvalue is 0, and its term vanishes.
    basis = (vectors.T / roots)[:-1, :, None] * (vectors.T * roots)[:-1, None, :]
    return Chain(
        q,
        frequencies,
        np.minimum(values[:-1], 0),
        np.zeros(len(basis)),
        basis,
        tuple(range(len(q))),
        0,
        vectors,
    )


def symmetric_eigensystems(exchangeabilities: Floats, frequencies: Floats) -> tuple[Floats, Floats]:
    """Diagonalise a reversible matrix, made symmetric and scaled to rate 1, for each row of frequencies."""
    q = scaled_generators(exchangeabilities * frequencies[..., None, :], frequencies)[0]
    roots = np.sqrt(frequencies)
    values, vectors = np.linalg.eigh(q * roots[..., None] / roots[..., None, :])
    return np.minimum(values, 0), vectors


def reversible_transitions(exchangeabilities: Floats, frequencies: Floats, times: Floats) -> Floats:
    """Return P[..., from, to] for matrices that each have their own frequencies and their own time."""
    values, vectors = symmetric_eigensystems(exchangeabilities, frequencies)
    roots = np.sqrt(frequencies)[..., None]
    moves = (vectors / roots * np.expm1(values * times[..., None])[..., None, :]) @ (vectors * roots).mT
    return np.maximum(np.eye(frequencies.shape[-1]) + moves, 0)


def non_reversible(q: Floats, stationary: Floats) -> Chain:
    """Return a chain of four states, whose eigenvalues must be real.

    Where eigenvalues come close, their eigenvectors cease to span the space. Those eigenvalues share one
    projector, on which the exponential is a short Taylor series about their mean.
    """
    identity = np.eye(4)
    values = np.sort_complex(np.linalg.eigvals(q))[:-1]
    close = (np.abs(values - values[:, None]) < 0.02 * np.abs(values)).sum(axis=1) > 1
    terms = []
    for k in np.flatnonzero(~close):
        factors = [(q - other * identity) / (values[k] - other) for other in (0, *np.delete(values, k))]
        terms.append((values[k].real, 0, np.linalg.multi_dot(factors).real))
    if close.any():
        mean, shared = values[close].mean().real, identity - stationary - sum(term[2] for term in terms)
        terms += [(mean, p, np.linalg.matrix_power(q - mean * identity, p) @ shared) for p in range(7)]
    exponents, powers, basis = (np.array(column, float) for column in zip(*terms, strict=True))
    return Chain(q, stationary, exponents, powers, basis, (0, 1, 2, 3))


def ordered(states: int, *, any_root: bool, open_ended: bool) -> Chain:
    """Return Felsenstein's (1973) chain 0 -> 1 -> 2 ..., a Poisson process of rate 1.

    A last, absorbing state stands for all that lie beyond. With `any_root` the likelihood is summed over
    the root's states, those below the data's included (his equation 11). `open_ended` follows the chain
    past the data's states, as the chance of a constant character requires.
    """
    spare = min(_SPARE_STATES, MAX_STATES - 1 - states) if any_root or open_ended else 0
    last = states + spare
    q = _generator(np.eye(last + 1, k=1))
    basis = np.stack([np.eye(last + 1, k=power) for power in range(last)])
    basis[:, :, last] = 0
    basis[:, :, last] = -basis.sum(axis=2)
    root = (np.arange(last + 1) < (last if any_root else 1)).astype(float)
    first = spare if any_root else 0
    constant = (first,) if any_root else tuple(range(last))
    return Chain(q, root, -np.ones(last), np.arange(last, dtype=float), basis, constant, first)


def _generator(rates: Floats) -> Floats:
    generator: Floats = rates - np.eye(rates.shape[-1]) * rates.sum(axis=-1, keepdims=True)
    return generator
