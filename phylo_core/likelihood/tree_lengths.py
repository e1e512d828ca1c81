"""A tree's branch lengths as a function of variables that a model's fit can move."""

from functools import cached_property

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.likelihood import kernel
from phylo_core.likelihood.layout import length_bounds
from phylo_core.trees.batch import TreeBatch


class TreeLengths:
    """The variables are the kernel's; or with `scale_only` a common factor; or if `fixed`, none."""

    def __init__(self, tree: TreeBatch, sites: float, *, clock: bool, fixed: bool, scale_only: bool) -> None:
        self._tree, self.nodes, self._variables = tree, np.flatnonzero(tree.parents[0] >= 0), None
        self.each_free = not (clock or fixed or scale_only)
        self.start = np.zeros(1 if scale_only else 0)
        if not (fixed or scale_only):
            module = kernel.load(kernel.chosen_path())
            kind = module.Heights if clock else module.FreeLengths
            self._variables = kind(
                tree.parents[0].tolist(), tree.lengths[0].tolist(), length_bounds(module, sites)
            )
            self.start = np.array(self._variables.start)

    @cached_property
    def nodes_between(self) -> Floats:
        """[branch, branch]: how many nodes lie on the path from one to the other."""
        parents, count = self._tree.parents[0], len(self.nodes)
        above, ancestors = np.zeros((count, len(parents))), self.nodes
        while (rising := parents[ancestors] >= 0).any():
            above[rising, ancestors[rising]] = 1
            ancestors = np.where(rising, parents[ancestors], ancestors)
        shared = above @ above.T
        depths = shared.diagonal()
        return np.asarray(
            depths[:, None] + depths - 2 * shared - (shared < np.minimum(depths[:, None], depths))
        )

    def tree(self, point: Floats) -> TreeBatch:
        return self._tree.with_lengths(self._lengths(point[None]))

    def at_longest(self, point: Floats) -> bool:
        """Say whether a branch, or under a clock the root's height, is at the upper bound."""
        high = self.step_limits(point)[1]
        return bool((high if self.each_free else high[:1]).min() < 1e-9)

    def step_limits(self, point: Floats) -> tuple[Floats, Floats]:
        if self._variables is None:
            return -np.ones(len(point)), np.ones(len(point))
        low, high = self._variables.step_limits(point.tolist())
        return low, high

    def jacobian(self, point: Floats) -> Floats:
        """Return [variable, branch]. A length is at most quadratic in a variable, so three points give it."""
        low, high = self.step_limits(point)
        nudges = np.diag(1e-4 * np.where(high > -low, high, low))
        here, near, far = (self._lengths(point + k * nudges)[:, self.nodes] for k in range(3))
        return np.asarray((4 * near - 3 * here - far) / (2 * nudges.diagonal()[:, None]))

    def _lengths(self, points: Floats) -> Floats:
        if self._variables is None:
            return np.asarray(self._tree.lengths * np.exp(points.sum(axis=1, keepdims=True)))
        lengths = np.zeros((len(points), self._tree.lengths.shape[1]))
        self._variables.to_lengths(np.ascontiguousarray(points), lengths)
        return lengths
