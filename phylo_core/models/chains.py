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


def reversible(exchange: Floats, frequencies: Floats) -> Chain:
    """Return the chain with these symmetric exchangeabilities, scaled to a mean rate of 1."""
    q = _scaled(_generator(exchange * frequencies), frequencies)
    roots = np.sqrt(frequencies)
    values, vectors = np.linalg.eigh(q * roots[:, None] / roots)
    # The last eigenvalue is 0, and its term vanishes.
    basis = (vectors.T / roots)[:-1, :, None] * (vectors.T * roots)[:-1, None, :]
    return Chain(
        q, frequencies, np.minimum(values[:-1], 0), np.zeros(len(basis)), basis, tuple(range(len(q)))
    )


def non_reversible(rates: Floats) -> Chain:
    """Return the stationary chain of four states with these rates, whose eigenvalues must be real.

    Where eigenvalues come close, their eigenvectors cease to span the space. Those eigenvalues share one
    projector, on which the exponential is a short Taylor series about their mean.
    """
    q = _generator(rates)
    stationary = np.linalg.solve(q.T + 1, np.ones(4)).astype(float)
    q, identity = _scaled(q, stationary), np.eye(4)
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
    generator: Floats = rates - np.diag(rates.sum(axis=1))
    return generator


def _scaled(q: Floats, frequencies: Floats) -> Floats:
    scaled: Floats = q / -(frequencies @ q.diagonal())
    return scaled
