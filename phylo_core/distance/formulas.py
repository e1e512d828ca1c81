"""Distances that have a formula. They leave out a pair's sites that have a gap or an ambiguous state."""

from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Formula:
    """A distance of the form sum over k of `scales[k]` f(1 - x_k), as a `Measure`.

    x_k is the mean of `scores[k, state, state]` over the sites. f is -ln, or its counterpart for gamma
    rates of this `shape` (Jin & Nei 1990). Without `corrected`, f(1 - x) is just x.
    """

    scales: Floats
    scores: Floats
    shape: float | None = None
    corrected: bool = True

    def __call__(self, counts: Floats) -> tuple[Floats, Floats]:
        states = self.scores.shape[1]
        plain = counts[:, :, :states, :states].sum(axis=1)
        sites = plain.sum(axis=(1, 2))
        divisor = np.maximum(sites, 1)[:, None]
        means = np.einsum("pij,kij->pk", plain, self.scores) / divisor
        values, slopes = self._correct(means)
        distances = np.maximum((values * self.scales).sum(axis=1), 0)
        saturated = (means > 1 - 1e-12).any(axis=1) & self.corrected
        distances = np.where(sites == 0, np.nan, np.where(saturated, np.inf, distances))
        influence = np.zeros(counts.shape)
        deviations = self.scores - means[:, :, None, None]
        influence[:, :, :states, :states] = np.einsum(
            "pk,pkij->pij", slopes * self.scales / divisor, deviations
        )[:, None]
        return distances, influence

    def _correct(self, means: Floats) -> tuple[Floats, Floats]:
        """Return f(1 - x) and its slope in x."""
        if not self.corrected:
            return means, np.ones(means.shape)
        rest = np.where(means < 1, 1 - means, 1)
        if self.shape is None:
            return -np.log(rest), 1 / rest
        power = np.minimum(-np.log(rest) / self.shape, 200)
        return self.shape * np.expm1(power), np.exp(power) / rest


def proportion(states: int) -> Formula:
    """The share of sites that differ."""
    return Formula(np.ones(1), 1 - np.eye(states)[None], corrected=False)


def jukes_cantor(states: int, shape: float | None = None) -> Formula:
    limit = 1 - 1 / states
    return Formula(np.array([limit]), (1 - np.eye(states)[None]) / limit, shape)


def f84(frequencies: Floats, shape: float | None = None) -> Formula:
    """Tateno et al. (1994), equation A7, whose variance is A8. Equal frequencies give Kimura's distance."""
    a, b, c = f84_terms(frequencies)
    transversions = (np.arange(4)[:, None] + np.arange(4)) % 2
    transitions = 1 - np.eye(4) - transversions
    scores = [transitions / (2 * a) + transversions * (a - b) / (2 * a * c), transversions / (2 * c)]
    return Formula(np.array([2 * a, -2 * (a - b - c)]), np.array(scores), shape)


def f84_terms(frequencies: Floats) -> tuple[float, float, float]:
    """Return A, B and C of Tateno et al.'s equation A2."""
    a, c, g, t = frequencies.tolist()
    return t * c / (t + c) + a * g / (a + g), t * c + a * g, (t + c) * (a + g)
