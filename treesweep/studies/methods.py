"""The methods that a study compares: joining by distance, parsimony and likelihood."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.data.patterns import Patterns
from phylo_core.distance.interior import branch_lengths, p_of_length
from phylo_core.distance.measures import Distance
from phylo_core.distance.pairs import Comparison
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.models import parse_model
from phylo_core.models.matrices import DEFAULTS
from phylo_core.parsimony.changes import count_changes
from phylo_core.parsimony.costs import Costs
from phylo_core.partitions import Dataset
from phylo_core.stats.distributions import boundary_p, normal_tail
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from phylo_core.trees.joining import join_closest
from phylo_core.trees.tree import Tree
from search.fitting.lengths import fit_trees
from search.fitting.model import fit_starting_tree, has_free_parameters, quick_tree
from search.problem import Problem
from search.space.topologies import Space
from search.strategies.parsimony import most_parsimonious, tied_for_best
from search.strategies.settings import Candidates, Settings
from search.strategies.stepwise import stepwise
from search.tasks import InlineExecutor
from treesweep.inputs.costs import choose_costs
from treesweep.studies.replicates import Answers, Replicates

_TIED_LNL = 1e-3
_STARTS = 3
_MOST_LISTED = 945


@dataclass(frozen=True)
class Joining:
    distance: Distance
    upgma: bool

    def __call__(self, replicates: Replicates) -> Answers:
        # F84 counts its frequencies, which must be each replicate's own.
        groups = (
            [[each] for each in replicates.each] if self.distance.name == "F84" else [list(replicates.each)]
        )
        comparisons = [Comparison(group, self.distance.measure(group[0]), apart=True) for group in groups]
        quartets = replicates.truth.rival_quartets
        p = np.hstack([p_of_length(*branch_lengths(each, quartets)).min(axis=0) for each in comparisons])
        owners = np.flatnonzero(np.hstack([each.complete for each in comparisons]))
        distances, orders = np.vstack([each.distances for each in comparisons]), replicates.orders[owners]
        # Joining takes the first of equally close pairs, so a random order breaks ties fairly.
        shuffled = distances[owners[:, None, None], orders[:, :, None], orders[:, None]]
        batch, rows = join_closest(shuffled, clock=self.upgma), np.arange(len(owners))[:, None]
        for array in (batch.parents, batch.lengths):
            array[rows, orders] = array[:, : orders.shape[1]].copy()
        return Answers(batch, owners, {"rn": p})


@dataclass(frozen=True)
class MaximumParsimony:
    criterion: str
    costs: Any

    def __call__(self, replicates: Replicates) -> Answers:
        first, batches = replicates.each[0], []
        fixed = choose_costs(self.criterion, self.costs, first.alphabet)[1]
        unused_model, rooted = (
            parse_model(DEFAULTS[first.alphabet.datatype], first),
            bool(fixed and fixed.rooted),
        )
        for patterns in replicates.each:
            problem = Problem.of(Dataset.of(patterns, unused_model), InlineExecutor(), rooted=rooted)
            found = most_parsimonious(problem, fixed, _search)
            trees = tied_for_best(found.candidates.trees).batch.trees(first.taxa, rooted=rooted)
            batches.append(
                TreeBatch.of([_measured(patterns, found.costs, tree, replicates) for tree in trees])
            )
        return Answers.of(batches)


@dataclass(frozen=True)
class MaximumLikelihood:
    model: str
    clock: bool

    def __call__(self, replicates: Replicates) -> Answers:
        (rivals, rows, nodes), batches, statistics = replicates.truth.resolutions, [], []
        for patterns in replicates.each:
            model = parse_model(self.model, patterns)
            clock = self.clock or model.family.clock
            rooted = clock or model.family.rooted
            problem = Problem.of(Dataset.of(patterns, model), InlineExecutor(), rooted=rooted, clock=clock)
            found = _search(
                fit_starting_tree(problem, quick_tree(problem)) if has_free_parameters(problem) else problem
            )
            problem, trees = found.problem, found.trees.best(None)
            batches.append(tied_for_best(trees, _TIED_LNL).batch if trees else trees.batch)
            if not rooted:
                fitted = fit_trees(problem, "", rivals, starts=_STARTS)[rows]
                statistics.append(_statistics(problem.job.data.likelihood(problem.likelihood), fitted, nodes))
        return Answers.of(batches, _p_values(*np.stack(statistics, axis=1)) if statistics else None)


def _search(problem: Problem) -> Candidates:
    """Fit every tree of a small space in full, and search a larger one stepwise."""
    space = Space.of(problem.taxa, rooted=problem.rooted)
    if space.size <= _MOST_LISTED:
        return Candidates(
            problem,
            fit_trees(problem, "", space.unrank(np.arange(space.size)), starts=_STARTS),
            space.size,
            space.size,
        )
    found = stepwise(problem, space, Settings(keep=20, starts=2))
    return replace(found, trees=fit_trees(found.problem, "", found.trees.batch, starts=_STARTS))


def _measured(patterns: Patterns, costs: Costs, tree: Tree, replicates: Replicates) -> Tree:
    """Give a tree its changes per site as lengths, unless it is wrong and they would go unused."""
    if tree.splits() != replicates.truth.splits:
        return tree
    return tree.with_lengths(count_changes(patterns, costs, tree).by_branch / patterns.sites)


def _statistics(likelihood: Likelihood, rivals: ScoredTrees, nodes: Ints) -> list[Floats]:
    """Return what each branch gains, with the others refitted and fixed; its length; its curvature."""
    rows = np.arange(len(nodes))
    collapsed = rivals.batch[rows]
    collapsed.lengths[rows, nodes] = 0
    return [
        rivals.scores - likelihood.fit(collapsed, held=nodes).scores,
        rivals.scores - likelihood.lnl(collapsed),
        rivals.batch.lengths[rows, nodes],
        -likelihood.derivatives(rivals.batch)[1][rows, nodes],
    ]


def _p_values(gains: Floats, fixed_gains: Floats, lengths: Floats, curvatures: Floats) -> dict[str, Floats]:
    """Test each branch as one chosen beforehand. The last two tests are those of Tateno et al."""
    lr = np.array([boundary_p(2 * gain, 1) for gain in gains.ravel().tolist()])
    lr_fixed = 2 * normal_tail(np.sqrt(2 * np.maximum(fixed_gains, 0)))
    cl, found = p_of_length(lengths, np.maximum(curvatures, 1e-12) ** -0.5), {}
    for test, values in {"lr": lr, "lr_fixed": lr_fixed, "cl": cl}.items():
        p = values.reshape(len(gains), -1, 3)  # [replicate, true branch, resolution]
        found[test] = p[:, :, 1:].min(axis=(1, 2))
        _, found[f"two_{test}"], found[f"three_{test}"] = np.sort(p, axis=2).min(axis=1).T
    return found
