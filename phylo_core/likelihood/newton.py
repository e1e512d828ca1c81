"""Quasi-Newton steps for a sum of terms that share some variables and each have others of their own.

The terms are the partitions, the shared variables are the branch lengths, and each partition owns its model's
coordinates. Each term learns its own curvature (Griewank & Toint 1982), so a hundred partitions need hardly
more steps than one.
"""

from collections.abc import Sequence

import numpy as np

from phylo_core.arrays import Bools, Floats

_RIDGE = 0.1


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
    free, step = np.where(slope > 0, high > 0, low < 0), np.zeros(len(slope))
    # Coordinates can be all but confounded. A ridge in proportion to the slope keeps their step short, and
    # vanishes at the top (Li, Fukushima, Qi & Yamashita 2004).
    ridge = 1e-9 * diagonal + 1e-12
    for own in places:
        ridge[own] += _RIDGE * np.abs(slope[own][free[own]]).max(initial=0)
    while True:
        step[free] = 0
        step = _solved(informations, places, slope, ridge, free, step)
        excess = np.where(free, np.maximum(step / np.maximum(high, 1e-12), step / np.minimum(low, -1e-12)), 0)
        if not (excess > 1).any():
            break
        # A term's coordinates can be so correlated that holding the worst one brings the others back inside.
        held = excess > 1
        for own in places:
            held[own] &= excess[own] == excess[own].max(initial=0)
        step[held], free = np.clip(step, low, high)[held], free & ~held
    gain = float(slope @ step) - _curvature(informations, places, step) / 2
    alone = np.clip(slope / (diagonal + ridge), low, high)
    gains = alone * (slope - alone * diagonal / 2)
    if gain >= gains.max(initial=0):
        return step, gain
    # Holding variables can spoil the joint step. One variable alone never fails, so a small gain is
    # convergence.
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


def _solved(
    informations: Sequence[Floats],
    places: Sequence[slice],
    slope: Floats,
    ridge: Floats,
    free: Bools,
    step: Floats,
) -> Floats:
    """Fill in the free variables' steps, by eliminating each term's own variables first."""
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


def _curvature(informations: Sequence[Floats], places: Sequence[slice], step: Floats) -> float:
    parts = (term_part(step, places[0].start, own) for own in places)
    return float(
        sum(part @ information @ part for part, information in zip(parts, informations, strict=True))
    )
