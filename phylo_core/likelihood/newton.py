"""Quasi-Newton steps for a sum of terms that share some variables and each have others of their own.

The terms are the partitions, the shared variables are the branch lengths, and each partition owns its model's
coordinates. Each term learns its own curvature (Griewank & Toint 1982), so a hundred partitions need hardly
more steps than one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Bools, Floats

_RIDGE = 0.1
_MOST_SOLUTIONS = 30
_SHARES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)


def newton_step(
    informations: Sequence[Floats], places: Sequence[slice], slope: Floats, low: Floats, high: Floats
) -> tuple[Floats, float]:
    """Return a step between `low` and `high`, and the gain that is expected of it.

    Term k has the information matrix `informations[k]`, over the shared variables and then `places[k]`.
    """
    shared, diagonal = places[0].start, np.zeros(len(slope))
    for information, own in zip(informations, places, strict=True):
        diagonal[:shared] += information.diagonal()[:shared]
        diagonal[own] = information.diagonal()[shared:]
    free = np.where(slope > 0, high > 0, low < 0)
    # Coordinates can be all but confounded. A ridge in proportion to the slope keeps their step short, and
    # vanishes at the top (Li, Fukushima, Qi & Yamashita 2004).
    ridge = 1e-9 * diagonal + 1e-12
    for own in places:
        ridge[own] += _RIDGE * np.abs(slope[own][free[own]]).max(initial=0)
    step, gain = _Quadratic(informations, places, slope, ridge).best_in_box(free, low, high)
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


@dataclass(frozen=True, eq=False)
class _Quadratic:
    informations: Sequence[Floats]
    places: Sequence[slice]
    slope: Floats
    ridge: Floats

    def gain(self, step: Floats) -> float:
        parts = (term_part(step, self.places[0].start, own) for own in self.places)
        curvature = sum(part @ own @ part for part, own in zip(parts, self.informations, strict=True))
        return float(self.slope @ step - curvature / 2)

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
        informations, places, slope, ridge = self.informations, self.places, self.slope, self.ridge
        shared = places[0].start
        matrix, right, eliminated = np.diag(ridge[:shared]), slope[:shared].copy(), []
        for information, own in zip(informations, places, strict=True):
            rows, pushed = shared + np.flatnonzero(free[own]), information @ term_part(step, shared, own)
            columns = rows + (own.start - shared)
            block, across = information[rows][:, rows] + np.diag(ridge[columns]), information[rows, :shared]
            solution = np.linalg.solve(block, np.column_stack([across, slope[columns] - pushed[rows]]))
            matrix += information[:shared, :shared] - across.T @ solution[:, :-1]
            right -= pushed[:shared] + across.T @ solution[:, -1]
            eliminated.append((columns, solution))
        moving, step, moves = np.flatnonzero(free[:shared]), step.copy(), np.zeros(shared)
        moves[moving] = step[moving] = np.linalg.solve(matrix[moving][:, moving], right[moving])
        for columns, solution in eliminated:
            step[columns] = solution[:, -1] - solution[:, :-1] @ moves
        return step
