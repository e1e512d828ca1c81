"""Likelihood-ratio tests on the best tree: of each interior branch, and of the clock."""

import math
from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.likelihood.layout import LONGEST
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.scoring import VERY_TIGHT
from phylo_core.stats.distributions import boundary_p, chi_square_tail
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import Tree, members
from search.findings import BranchTest, ClockTest
from search.fitting.model import fit_models
from search.problem import Problem
from search.workers import LikelihoodCriterion, TupleTask, WorkerData

_TIGHTEST = replace(VERY_TIGHT, gain=1e-8)
_PROFILE_POINTS = 11


@dataclass(frozen=True, eq=False)
class Profile:
    """The log-likelihood with one branch held at each of `lengths`, and at its own length."""

    lengths: Floats
    lnl: Floats
    top: float
    se: float | None


def test_branches(problem: Problem, tree: Tree) -> tuple[BranchTest, ...]:
    """Profile each interior branch: hold it at a series of lengths, and fit all the others."""
    nodes, clades, tests = tree.interior_branches, tree.clades(), []
    task = ProfileBranches(problem.likelihood, TreeBatch.of([tree]))
    for node, profile in zip(
        nodes, problem.run("Profiling branches", task, nodes, noun="branches"), strict=True
    ):
        side = clades[node]
        if not problem.rooted and 2 * side.bit_count() > len(tree.taxa):
            side ^= clades[-1]
        taxa, length = tuple(tree.taxa[tip] for tip in members(side)), float(tree.lengths[node])
        statistic = max(2 * float(profile.top - profile.lnl[0]), 0.0)
        p = boundary_p(statistic, 3)
        tests.append(BranchTest(taxa, length, profile.se, statistic, p, profile.lengths, profile.lnl))
    return tuple(tests)


@dataclass(frozen=True, eq=False)
class ProfileBranches(TupleTask[range, Profile]):
    name = "profile-branches"
    criterion: LikelihoodCriterion
    tree: TreeBatch

    def run(self, data: WorkerData, items: range) -> tuple[Profile, ...]:
        return tuple(_profile(data.likelihood(self.criterion), self.tree, node) for node in items)


def _profile(likelihood: Likelihood, tree: TreeBatch, node: int) -> Profile:
    def held_at(lengths: Floats) -> Floats:
        batch = tree[np.zeros(len(lengths), int)]
        batch.lengths[:, node] = lengths
        return likelihood.fit(batch, _TIGHTEST, held=np.full(len(lengths), node)).scores

    length = float(tree.lengths[0, node])
    # The branch's own curvature, with the others fixed, gives the scale on which to probe.
    scale = max(-float(likelihood.derivatives(tree)[1][0, node]), 1.0) ** -0.5
    step = min(scale / 4, length)
    below, top, above = held_at(length + step * np.array([-1, 0, 1]))
    inside = length > scale / 50 and 2 * top > below + above
    se = step / math.sqrt(2 * top - below - above) if inside else None
    grid = np.linspace(0, min(length + 3 * (se or scale), LONGEST), _PROFILE_POINTS)
    grid[1 + np.abs(grid[1:] - length).argmin()] = length if inside else grid[1] / 2
    return Profile(np.sort(grid), held_at(np.sort(grid)), float(top), se)


def test_clock(problem: Problem, tree: Tree, lnl: float) -> ClockTest | None:
    """Compare the clock with free lengths on the same tree, unrooted unless the model knows the root."""
    free = tree if any(model.family.rooted for model in problem.data.models) else tree.unrooted()
    df = len(free.parents) - 1 - (len(tree.parents) - len(tree.taxa))
    if df < 1:
        return None
    lnl_free = fit_models(replace(problem, clock=False), "Testing the clock", TreeBatch.of([free]))[0].lnl
    statistic = max(2 * (lnl_free - lnl), 0.0)
    return ClockTest(lnl, lnl_free, statistic, df, chi_square_tail(statistic, df))
