"""An estimate of the likelihood's curvature by the lengths and the model together, from one gradient."""

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.likelihood.gradients import Gradient
from phylo_core.likelihood.tree_lengths import TreeLengths

_OBSERVED = 0.4
"""Roughly what share of the information in all the substitutions is left to be seen at the tips."""
_SHRINKAGE = 0.98
"""Products of slopes are singular if there are few patterns, so their correlations are shrunk."""
_FADING = 0.85
"""What is left of two branches' correlation after each node between them. `variables.hpp` says why."""


def information_of(own: Gradient, jacobian: Floats, lengths: TreeLengths) -> Floats:
    """Estimate a partition's information, by the shared variables and then its own coordinates.

    A length has its true curvature where that is safely positive. Correlations are those of the sites'
    slopes.
    """
    shared, branches = jacobian.shape
    squares = own.products.diagonal() if own.products.ndim == 2 else own.products
    sizes = np.concatenate([np.maximum(own.curvature, 0.2 * squares[:branches]), squares[branches:]])
    if own.products.ndim == 2:
        scales = np.sqrt(np.maximum(sizes, 0) / (np.abs(squares) + 1e-30))
        matrix = own.products * np.outer(scales, scales)
        # Only the lengths' correlations with each other are shrunk: the model's ridges are real.
        matrix[np.diag_indices(branches)] /= _SHRINKAGE
        matrix = _faded(matrix, lengths.nodes_between) if shared else matrix
        rows = np.vstack([jacobian @ matrix[:branches], matrix[branches:]])
        information = np.hstack([rows[:, :branches] @ jacobian.T, rows[:, branches:]])
    else:
        information = np.diag(np.concatenate([jacobian**2 @ sizes[:branches], sizes[branches:]]))
    information[shared:, shared:] += _OBSERVED * own.expected
    ridge = np.concatenate([np.full(shared, 1e-4), 1e-4 * sizes[branches:] + 1e-9])
    return np.asarray(information + np.diag(ridge))


def _faded(matrix: Floats, nodes_between: Floats) -> Floats:
    """Weaken the correlations of distant branches, and with them what the model's slopes owe to theirs."""
    branches = len(nodes_between)
    among = matrix[:branches, :branches]
    regression = np.linalg.solve(among + 1e-9 * np.eye(branches), matrix[:branches])
    return np.asarray(matrix - regression.T @ (among * (1 - _FADING**nodes_between)) @ regression)
