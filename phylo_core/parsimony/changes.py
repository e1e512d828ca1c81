"""Where parsimony puts the changes on a tree, and what follows from them: weights and a likelihood."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.patterns import Patterns
from phylo_core.parsimony.costs import Costs
from phylo_core.trees.tree import Tree

MAX_ROUNDS = 20
_BLOCK_CELLS = 1 << 21


@dataclass(frozen=True, eq=False)
class Changes:
    """Numbers of changes, as means over all the most parsimonious reconstructions of each site."""

    by_branch: Floats
    """On the branch above each node, over all sites. A rise of several ordered states counts as one."""
    by_type: Floats
    """[from, to], over all sites."""
    by_pattern: Floats
    """At one site of each pattern."""
    branch_costs: Floats
    """What the changes on the branch above each node cost, the root's state included."""


def count_changes(patterns: Patterns, costs: Costs, tree: Tree) -> Changes:
    nodes, states = len(tree.parents), len(costs.changes)
    allows = patterns.alphabet.indicators().T
    counts, at_root, by_pattern = np.zeros((nodes, states, states)), 0.0, np.empty(len(patterns))
    size = max(_BLOCK_CELLS // counts.size, 1)
    for own in (slice(start, start + size) for start in range(0, len(patterns), size)):
        shares = _end_states(allows[:, patterns.codes[:, own]].swapaxes(0, 1), costs, tree)
        counts[:-1] += shares[:-1] @ patterns.weights[own]
        at_root += costs.root @ shares[-1, 0] @ patterns.weights[own]
        by_pattern[own] = nodes - 1 - np.einsum("niip->p", shares[:-1])
    counts *= 1 - np.eye(states)
    branch_costs = (counts * np.where(np.isfinite(costs.changes), costs.changes, 0)).sum(axis=(1, 2))
    branch_costs[-1] = at_root
    return Changes(counts.sum(axis=(1, 2)), counts.sum(axis=0), by_pattern, branch_costs)


def _end_states(tips: Floats, costs: Costs, tree: Tree) -> Floats:
    """Return the share of the cheapest reconstructions with each [node, state above, state, pattern].

    `tips[tip, state, pattern]` is 1 where a state is allowed. The root counts as below state 0.
    """
    count, parents, changes = len(tips), tree.parents.tolist(), costs.changes[:, :, None]
    below = np.zeros((len(parents), *tips.shape[1:]))
    below[:count] = np.where(tips > 0, 0, np.inf)
    # How many cheapest reconstructions each state allows below a node, up to a factor.
    ways = np.ones(below.shape)
    routes = np.empty((len(parents), len(changes), *tips.shape[1:]))
    for nodes in (range(count), *([node] for node in range(count, len(parents)))):
        own = slice(nodes[0], nodes[-1] + 1)
        options = (costs.root[None, :, None] if nodes[0] == tree.root else changes) + below[own, None]
        least = options.min(axis=2)
        found = (options <= least[:, :, None] + 1e-9) * ways[own, None]
        totals = found.sum(axis=2)
        routes[own] = found / totals[:, :, None]
        for node, cost, total in zip(nodes, least, totals / totals.max(axis=1, keepdims=True), strict=True):
            if node != tree.root:
                below[parents[node]] += cost
                np.maximum(ways[parents[node]] * total, 1e-300, out=ways[parents[node]])
    shares = np.empty(below.shape)
    shares[-1] = routes[-1, 0]
    for node in reversed(tree.interior_branches):
        shares[node] = np.einsum("ip,ijp->jp", shares[parents[node]], routes[node])
    routes[:-1] *= shares[parents[:-1], :, None]
    return routes


def dynamic_costs(patterns: Patterns, costs: Costs, trees: Sequence[Tree], *, positions: bool) -> Costs:
    """Weight each type of change by 1 / its count on the trees, and each site by 1 / its changes squared.

    A type is counted in both directions, plus one so that its cost is finite. The commonest costs 1.
    """
    found = [count_changes(patterns, costs, tree) for tree in trees]
    types = np.add.reduce([each.by_type for each in found]) / len(found)
    counts = types + types.T + 1
    changes = (counts.max() / counts * (1 - np.eye(len(counts)))).round(3)
    at_site = np.maximum(np.add.reduce([each.by_pattern for each in found]) / len(found), 1)
    return Costs.of(changes, (at_site**-2).round(6) if positions else None)


def reweight(patterns: Patterns, best_trees: Callable[[Costs], Sequence[Tree]]) -> tuple[Costs, int, bool]:
    """Run dynamically weighted parsimony, after Williams & Fitch (1990).

    `best_trees` is a search, which returns all trees that tie for best. The first search has equal weights,
    the second weights the types of change, and the later ones the sites too. Returns the costs of the last
    search, the number of searches, and whether the best trees had stopped changing.
    """
    costs = Costs.fitch(len(patterns.alphabet.states))
    trees = best_trees(costs)
    for done in range(2, MAX_ROUNDS + 1):
        costs = dynamic_costs(patterns, costs, trees, positions=done > 2)
        before, trees = trees, best_trees(costs)
        if done > 2 and {tree.splits() for tree in trees} == {tree.splits() for tree in before}:
            return costs, done, True
    return costs, MAX_ROUNDS, False


def goldman_lnl(steps: float, sites: float, branches: int, states: int) -> float:
    """Return the log-likelihood under Goldman's (1990) model, with the ancestors' states as parameters.

    Every branch changes with one probability, which is fitted, but never so high that some change is
    likelier than none: beyond that the most parsimonious ancestors are not the most likely.
    """
    chances = sites * branches
    p = min(steps / chances, 1 - 1 / states)
    changed = steps * math.log(p / (states - 1)) if steps else 0.0
    return changed + (chances - steps) * math.log1p(-p) - sites * math.log(states)
