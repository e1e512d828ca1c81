"""Likelihood-ratio tests on the best tree: of each interior branch, and of the clock."""

import math

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.likelihood import LONGEST, Likelihood
from phylo_core.scoring import EXACT, Effort, Forest
from phylo_core.stats.distributions import chi_square_tail
from phylo_core.tree import Tree, members
from search.findings import BranchTest, ClockTest
from search.fitting import fit_models
from search.problem import Bench, Problem
from search.protocol import Batch, Message

_TIGHT = Effort(1e-8, EXACT.passes, exact=True)
_PROFILE_POINTS = 11


def boundary_p(statistic: float, candidates: int) -> float:
    """Test a branch against zero: an equal mixture of 0 and chi-squared on 1 df, times the candidates."""
    return 1.0 if statistic < 1e-5 else min(1.0, candidates * math.erfc(math.sqrt(statistic / 2)) / 2)


def test_branches(problem: Problem, tree: Tree) -> tuple[BranchTest, ...]:
    """Profile each interior branch: hold it at a series of lengths, and fit all the others."""
    nodes, clades = tree.interior_branches, tree.clades()
    params = {"tree": Forest.of([tree]).arrays, "first": nodes.start}
    results = problem.run("Profiling branches", profile_batch, len(nodes), params, noun="branches")
    tests = []
    for node, (se, top, lengths, lnl) in zip(nodes, (row for rows in results for row in rows), strict=True):
        side = clades[node]
        if not problem.rooted and 2 * side.bit_count() > len(tree.taxa):
            side ^= clades[-1]
        taxa, statistic = tuple(tree.taxa[tip] for tip in members(side)), max(2 * float(top - lnl[0]), 0.0)
        tests.append(
            BranchTest(taxa, float(tree.lengths[node]), se, statistic, boundary_p(statistic, 3), lengths, lnl)
        )
    return tuple(tests)


def profile_batch(bench: Bench, batch: Batch) -> Message:
    likelihood, tree = bench.scorer(batch.params["criterion"]), Forest(*batch.params["tree"])
    assert isinstance(likelihood, Likelihood)
    return [
        _profile(likelihood, tree, batch.params["first"] + unit) for unit in range(batch.start, batch.stop)
    ]


def _profile(likelihood: Likelihood, tree: Forest, node: int) -> Message:
    def held_at(lengths: Floats) -> Floats:
        forest = tree[np.zeros(len(lengths), int)]
        forest.lengths[:, node] = lengths
        return likelihood.fit(forest, _TIGHT, held=np.full(len(lengths), node)).scores

    length = float(tree.lengths[0, node])
    # The branch's own curvature, with the others fixed, gives the scale on which to probe.
    scale = max(-float(likelihood.derivatives(tree)[1][0, node]), 1.0) ** -0.5
    step = min(scale / 4, length)
    below, top, above = held_at(length + step * np.array([-1, 0, 1]))
    inside = length > scale / 50 and 2 * top > below + above
    se = step / math.sqrt(2 * top - below - above) if inside else None
    grid = np.linspace(0, min(length + 3 * (se or scale), LONGEST), _PROFILE_POINTS)
    grid[1 + np.abs(grid[1:] - length).argmin()] = length if inside else grid[1] / 2
    return se, top, np.sort(grid), held_at(np.sort(grid))


def test_clock(problem: Problem, tree: Tree, lnl: float) -> ClockTest | None:
    """Compare the clock with free lengths on the same tree, unrooted unless the model knows the root."""
    free = tree if any(model.family.rooted for model in problem.models) else tree.unrooted()
    df = len(free.parents) - 1 - (len(tree.parents) - len(tree.taxa))
    if df < 1:
        return None
    lnl_free = float(fit_models(problem, "Testing the clock", Forest.of([free]), clock=False)[0].scores[0])
    statistic = max(2 * (lnl_free - lnl), 0.0)
    return ClockTest(lnl, lnl_free, statistic, df, chi_square_tail(statistic, df))
