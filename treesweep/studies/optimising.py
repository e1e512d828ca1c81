"""A study's methods that search: likelihood and parsimony.

A small space is scored directly, since the phases of a search would cost more than its trees.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.changes import count_changes, reweight
from phylo_core.distance.interior import p_of_length
from phylo_core.likelihood import Likelihood
from phylo_core.models import parse_models
from phylo_core.parsimony import DECIMALS, Costs, Parsimony
from phylo_core.patterns import Patterns
from phylo_core.scoring import Forest
from phylo_core.stats.distributions import normal_tail
from phylo_core.tree import Tree
from search.branches import boundary_p
from search.fitting import begin
from search.parsimony import most_parsimonious, tied_for_best
from search.problem import Problem, Scored, Settings, likelihood_criterion
from search.protocol import InlineExecutor
from search.space import Space
from search.stepwise import stepwise
from treesweep.parsimonious import choose_costs
from treesweep.studies.replicates import Answers, Replicates

_TIED_LNL = 1e-3
_MOST_LISTED = 945
_STARTS = np.array([0.02, 0.3])
"""A topology can have several maxima, so each is fitted from short branches and from long ones."""

_stepwise = partial(stepwise, settings=Settings(keep=20, starts=2))


@dataclass(frozen=True)
class MaximumParsimony:
    criterion: str
    costs: Any

    def __call__(self, replicates: Replicates) -> Answers:
        pooled, forests = replicates.pooled, []
        fixed = choose_costs(self.criterion, self.costs, pooled.alphabet)[1]
        first = fixed or Costs.fitch(len(pooled.alphabet.states))
        if listed := _list_space(pooled.taxa, first.rooted):
            by_pattern = Parsimony(pooled, first).pattern_lnl(listed[1]) * pooled.weights
            scores = np.add.reduceat(by_pattern, pooled.bounds[:-1], axis=1).round(DECIMALS)
        for row, patterns in enumerate(replicates.each):
            if listed:
                costs, trees = _best_listed(patterns, fixed, *listed, scores[:, row])
            else:
                found = most_parsimonious(
                    Problem(patterns, InlineExecutor(), None, first.rooted), fixed, _stepwise
                )
                best = tied_for_best(found.outcome.candidates).forest
                costs, trees = found.costs, best.trees(pooled.taxa, rooted=first.rooted)
            forests.append(Forest.of([_measured(patterns, costs, tree, replicates) for tree in trees]))
        return Answers.of(forests)


def _best_listed(
    patterns: Patterns, fixed: Costs | None, trees: list[Tree], forest: Forest, first_scores: Floats
) -> tuple[Costs, list[Tree]]:
    """Return the last costs and the best trees, given the scores under the fixed or the first costs."""
    best: list[Tree] = []

    def best_trees(costs: Costs) -> list[Tree]:
        nonlocal best
        scores = Parsimony(patterns, costs).fit(forest).scores if best else first_scores
        best = [trees[row] for row in np.flatnonzero(scores == scores.max())]
        return best

    if fixed:
        return fixed, best_trees(fixed)
    return reweight(patterns, best_trees)[0], best


def _measured(patterns: Patterns, costs: Costs, tree: Tree, replicates: Replicates) -> Tree:
    """Give a tree its changes per site as lengths, unless it is wrong and they would go unused."""
    if tree.splits() != replicates.truth.splits:
        return tree
    return tree.with_lengths(count_changes(patterns, costs, tree).by_branch / patterns.sites)


@dataclass(frozen=True)
class MaximumLikelihood:
    model: str
    clock: bool

    def __call__(self, replicates: Replicates) -> Answers:
        models = parse_models(self.model, replicates.each[0])
        (model,) = models
        clock = self.clock or model.family.clock
        rooted = clock or model.family.rooted
        counts_data = model.free or model.frequency_kind == "F" or model.variable_only
        listed, (rivals, nodes) = _list_space(replicates.each[0].taxa, rooted), replicates.truth.rival_forest
        forests, statistics = [], []
        for patterns in replicates.each:
            problem = Problem(
                patterns, InlineExecutor(), likelihood_criterion(self.model, clock=clock), rooted
            )
            problem.models = parse_models(self.model, patterns) if counts_data else models
            if model.free:
                begin(problem)
            # A stepwise search refits the model, so it comes before the likelihood is built.
            candidates = listed[1] if listed else _stepwise(problem).candidates.forest
            likelihood = Likelihood(patterns, problem.models, clock=clock)
            found = _fit(likelihood, candidates)
            found = found[np.isfinite(found.scores)]
            forests.append(tied_for_best(found, _TIED_LNL).forest if found else found.forest)
            if not rooted:
                statistics.append(_statistics(likelihood, _fit(likelihood, rivals), nodes))
        return Answers.of(forests, None if rooted else _p_values(*np.stack(statistics, axis=1)))


@lru_cache(maxsize=16)
def _list_space(taxa: tuple[str, ...], rooted: bool) -> tuple[list[Tree], Forest] | None:
    space = Space.of(taxa, rooted=rooted)
    if space.size > _MOST_LISTED:
        return None
    trees = space.unrank(np.arange(space.size)).trees(taxa, rooted=rooted)
    return trees, Forest.of(trees)


def _fit(likelihood: Likelihood, forest: Forest) -> Scored:
    parents = np.repeat(forest.parents, len(_STARTS), axis=0)
    fitted = likelihood.fit(Forest(parents, np.zeros(parents.shape) + np.tile(_STARTS, len(forest))[:, None]))
    best = np.arange(len(forest)) * len(_STARTS) + fitted.scores.reshape(len(forest), -1).argmax(axis=1)
    return Scored(fitted.forest[best], fitted.scores[best])


def _statistics(likelihood: Likelihood, rivals: Scored, nodes: Ints) -> list[Floats]:
    """Return what each wrong branch gains, with the others refitted and fixed; its length; its curvature."""
    rows = np.arange(len(nodes))
    collapsed = rivals.forest[rows]
    collapsed.lengths[rows, nodes] = 0
    return [
        rivals.scores - likelihood.fit(collapsed, held=nodes).scores,
        rivals.scores - likelihood.lnl(collapsed),
        rivals.forest.lengths[rows, nodes],
        -likelihood.derivatives(rivals.forest)[1][rows, nodes],
    ]


def _p_values(gains: Floats, fixed_gains: Floats, lengths: Floats, curvatures: Floats) -> dict[str, Floats]:
    """Test each wrong branch as one chosen beforehand. The last two tests are those of Tateno et al."""
    return {
        "lr": np.array([boundary_p(2 * gain, 1) for gain in gains.max(axis=1).tolist()]),
        "lr_fixed": 2 * normal_tail(np.sqrt(2 * fixed_gains.max(axis=1, initial=0))),
        "cl": p_of_length(lengths, np.maximum(curvatures, 1e-12) ** -0.5).min(axis=1),
    }
