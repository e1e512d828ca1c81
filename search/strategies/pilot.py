"""The pilot: a quick search that gives a later one its model, its rivals, and what to allow for freezing."""

from dataclasses import dataclass, replace

import numpy as np

from phylo_core.scoring import LOOSE, MEDIUM
from phylo_core.trees.batch import ScoredTrees
from search.fitting.lengths import fit_trees, probe_size, probed
from search.problem import Problem
from search.space.topologies import Space
from search.strategies.freezing import frozen, thawed, whole_trees
from search.strategies.settings import Candidates, Settings
from search.strategies.shortlist import RIVALS, SAFETY, KeepRule, Shortlist, noise
from search.strategies.stepwise import climbed

LABEL = "Finding good trees to compare with"
_SWINGING = 8.0
_SMALL = 1e5
_THAWED = 6
"""The fewest trees on which the shortfall from freezing is measured."""


@dataclass(frozen=True, eq=False)
class Pilot:
    problem: Problem
    """Its model is fitted on the best tree, and its fixed clades are frozen where that is safe."""
    space: Space
    trees: ScoredTrees
    allowance: float
    """What fitting a tree in full may add to its score, beyond what it adds to the best tree's."""

    def shortlist(
        self, label: str, rule: KeepRule, slack: float = 0.0, *, partial: bool = False
    ) -> Shortlist:
        """A `partial` tree lacks some lineages, so it can only start from its own lengths."""
        starts = 3 if self.problem.rugged and not partial else 0
        return Shortlist(self.problem, label, rule, MEDIUM, self.allowance + slack, starts)

    def candidates(self, shortlist: Shortlist, topologies: int) -> Candidates:
        fitted = shortlist.fitted
        trees = whole_trees(self.problem, fitted.trees)
        thawed(self.problem).remember(trees, topologies)
        rivals = shortlist.rivals and self.problem.whole(shortlist.rivals)
        return Candidates(
            thawed(self.problem), trees, topologies, len(trees), fitted.leads, rivals, self.allowance
        )


def pilot(problem: Problem, space: Space, settings: Settings, *, freeze: bool = True) -> Pilot:
    """Nothing here depends on how many trees are to be kept, so neither does the model."""
    count = probe_size(problem)
    problem, own_space = frozen(problem, space)
    climber = climbed(problem, own_space, replace(settings, keep=max(count, RIVALS)), LABEL)
    if not (trees := climber.best.best(max(count, RIVALS))):
        return Pilot(climber.problem, own_space, trees, 0.0)
    problem = climber.problem.starting_from(trees.batch)
    some = trees[np.unique(np.linspace(0, len(trees) - 1, max(count, _THAWED)).astype(int))]
    some = fit_trees(problem, LABEL, some.batch, MEDIUM)  # a climb gives some fits up
    whole = thawed(problem)
    full = fit_trees(whole, LABEL, problem.whole(some.batch), LOOSE) if problem.lineages else some
    whole = probed(whole, LABEL, full[-count:])
    least = max(SAFETY * noise(float(trees.scores[0])) + 0.1, settings.least_allowance)
    shortfalls = full.scores - some.scores
    allowance = least + 2 * SAFETY * float(shortfalls.max() - shortfalls[0])
    # Clades that the data dislike have lengths that swing from tree to tree.
    if whole.rugged or not freeze or (allowance > _SWINGING and whole.work_per_tree < _SMALL):
        return Pilot(whole, space, whole_trees(problem, trees), least)
    return Pilot(replace(problem, rugged=False), own_space, trees, allowance)
