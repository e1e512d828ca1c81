"""Quasi-Newton steps for a sum of terms that share some variables and each have others of their own.

The terms are the partitions, the shared variables are the branch lengths, and each partition owns its model's
coordinates. Each term learns its own curvature (Griewank & Toint 1982), so a hundred partitions need hardly
more steps than one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints

_RIDGE = 0.1
_MOST_SOLUTIONS = 30
_SHARES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)


def newton_step(
    informations: Sequence[Floats], places: Sequence[slice], slope: Floats, low: Floats, high: Floats
) -> tuple[Floats, float]:
    """Return a step between `low` and `high`, and the gain that is expected of it.

    Term k has the information matrix `informations[k]`, over the shared variables and then `places[k]`.
    """
    shared = places[0].start
    among_shared = sum((own[:shared, :shared] for own in informations), np.zeros((shared, shared)))
    groups = _grouped(informations, places)
    diagonal, ridge = np.zeros((2, len(slope)))
    diagonal[:shared] = among_shared.diagonal()
    free = np.where(slope > 0, high > 0, low < 0)
    for own in groups:
        diagonal[own.columns] = own.blocks.diagonal(axis1=1, axis2=2)
        # Coordinates can be all but confounded. A ridge in proportion to the slope keeps their step short,
        # and vanishes at the top (Li, Fukushima, Qi & Yamashita 2004).
        ridge[own.columns] = _RIDGE * np.abs(slope * free)[own.columns].max(axis=1, keepdims=True)
    ridge += 1e-9 * diagonal + 1e-12
    step, gain = _Quadratic(among_shared, groups, slope, ridge).best_in_box(free, low, high)
    alone = np.clip(slope / (diagonal + ridge), low, high)
    gains = alone * (slope - alone * diagonal / 2)
    if gain >= gains.max(initial=0):
        return step, gain
    # A variable may have been held that should not be. One alone never fails, so a small gain is convergence.
    return np.where(np.arange(len(slope)) == gains.argmax(), alone, 0), float(gains.max())


def learned(information: Floats, step: Floats, fall: Floats) -> Floats:
    """Take in that `step` made the slope fall by `fall`: the BFGS update."""
    pushed = information @ step
    expected, bend = step @ pushed, step @ fall
    if not expected > 1e-300:
        return information
    if bend < 0.2 * expected:  # Powell's damping keeps the matrix positive definite
        share = 0.8 * expected / (expected - bend)
        fall, bend = share * fall + (1 - share) * pushed, 0.2 * expected
    updated: Floats = information + np.outer(fall, fall / bend) - np.outer(pushed, pushed / expected)
    return updated


def term_part(values: Floats, shared: int, own: slice) -> Floats:
    """Return the values of one term's variables."""
    return np.concatenate([values[:shared], values[own]])


class _Terms(NamedTuple):
    """Terms that own equally many variables, stacked so that NumPy takes them all at once."""

    columns: Ints
    """[term, own]: their variables."""
    across: Floats
    """[term, own, shared]"""
    blocks: Floats
    """[term, own, own]"""


def _grouped(informations: Sequence[Floats], places: Sequence[slice]) -> list[_Terms]:
    shared, starts = places[0].start, np.array([own.start for own in places])
    sizes, groups = np.array([own.stop for own in places]) - starts, []
    for size in sorted(set(sizes.tolist()) - {0}):
        terms = np.flatnonzero(sizes == size)
        rows = np.array([informations[k][shared:] for k in terms.tolist()])
        groups.append(_Terms(starts[terms, None] + np.arange(size), rows[..., :shared], rows[..., shared:]))
    return groups


@dataclass(frozen=True, eq=False)
class _Quadratic:
    among_shared: Floats
    groups: Sequence[_Terms]
    slope: Floats
    ridge: Floats

    def gain(self, step: Floats) -> float:
        return float(step @ (self.slope - self._fall(step) / 2))

    def _fall(self, step: Floats) -> Floats:
        """Return by how much the step makes the slope fall."""
        shared, fall = len(self.among_shared), np.zeros(len(step))
        fall[:shared] = self.among_shared @ step[:shared]
        for columns, across, blocks in self.groups:
            fall[:shared] += np.einsum("to,tos->s", step[columns], across)
            fall[columns] = across @ step[:shared] + np.einsum("top,tp->to", blocks, step[columns])
        return fall

    def best_in_box(self, free: Bools, low: Floats, high: Floats) -> tuple[Floats, float]:
        """Head for the top as far as that gains, hold the variables that meet a side, and head on.

        Holding all that the top puts outside could lose, where variables are correlated.
        """
        step, gain = np.zeros(len(self.slope)), 0.0
        for _ in range(_MOST_SOLUTIONS):
            top = self._top(free, np.where(free, 0, step))
            if not (outside := (top < low) | (top > high)).any():
                return top, self.gain(top)
            way = top - step
            nearest = (np.where(way > 0, high - step, low - step)[outside] / way[outside]).min()
            for share in [*(own for own in _SHARES if own > nearest), nearest]:
                trial = np.clip(step + share * way, low, high)
                if (trial_gain := self.gain(trial)) > gain:
                    break
            step, gain = trial, trial_gain
            free = free & ~(outside & (np.where(way > 0, high - step, step - low) < 1e-12))
        return step, gain

    def _top(self, free: Bools, step: Floats) -> Floats:
        """Fill in the free variables' steps, by eliminating each term's own variables first."""
        shared, left = len(self.among_shared), self.slope - self._fall(step)
        matrix, right, solutions = self.among_shared + np.diag(self.ridge[:shared]), left[:shared], []
        for columns, across, blocks in self.groups:
            # A variable that is held gets the equation 1 x = 0.
            own, eye = free[columns][..., None], np.eye(columns.shape[1])
            system = blocks * (own & own.mT) + eye * np.where(own, self.ridge[columns][..., None], 1)
            solution = np.linalg.solve(system, np.dstack([across, left[columns]]) * own)
            eliminated = np.tensordot(across, solution, ([0, 1], [0, 1]))
            matrix, right = matrix - eliminated[:, :-1], right - eliminated[:, -1]
            solutions.append(solution)
        moving, moves = np.flatnonzero(free[:shared]), np.zeros(len(step))
        moves[moving] = np.linalg.solve(matrix[moving][:, moving], right[moving])
        for terms, solution in zip(self.groups, solutions, strict=True):
            moves[terms.columns] = solution[..., -1] - solution[..., :-1] @ moves[:shared]
        return step + moves
