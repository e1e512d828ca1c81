"""From a strategy's candidates to the kept trees: the last fit of the model, and of every length in full."""

import math
from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.errors import InputError
from phylo_core.likelihood.layout import no_length
from phylo_core.scoring import Leads
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from search.findings import Limit, Method
from search.fitting.lengths import (
    Compared,
    fit_trees,
    probe_size,
    probed,
    reported_starts,
    reported_tolerance,
)
from search.fitting.model import has_free_parameters, refit_model
from search.problem import Problem
from search.space.topologies import Space
from search.strategies.methods import STRATEGIES
from search.strategies.settings import Candidates, Settings
from search.strategies.shortlist import RIVALS, KeepRule, Margins, Shortlist

_LABEL = "Fitting the kept trees in full"
_MOST_REFITS = 4
_SAME_SCORE = 1e-3


@dataclass(frozen=True, eq=False)
class Kept:
    candidates: Candidates
    problem: Problem
    """Under the model that is reported."""
    trees: ScoredTrees
    """Best first."""
    rows: Ints
    """Where each stands among the candidates, or -1 if it was found after them."""
    ranked: int
    reach: float | None
    limit: Limit | None
    margins: Margins
    """How far the candidates' scores turned out to mislead."""
    failed: int
    """How many trees have a likelihood of zero."""


def search_and_keep(method: Method, problem: Problem, space: Space, settings: Settings) -> Kept:
    """Run a strategy, and run it again if the last fit changed its scores by more than it had allowed for."""
    while True:
        problem.begin("search")
        candidates = STRATEGIES[method](problem, space, settings)
        if method == "stepwise":
            rule = replace(settings.rule, most=settings.keep)
            return keep_trees(candidates, rule, space, beyond_most=settings.max_keep is not None)
        kept = keep_trees(candidates, settings.rule)
        # Only an exhaustive search vouches for its ranks, and an incomplete set for nothing else.
        margin = max(kept.margins.rank * (method == "exhaustive"), kept.margins.lead * (kept.limit is None))
        if margin <= candidates.allowance:
            return kept
        settings = replace(settings, least_allowance=1.5 * margin)


def keep_trees(
    candidates: Candidates, rule: KeepRule, space: Space | None = None, *, beyond_most: bool = False
) -> Kept:
    """Fit the model on the winner and the wanted trees under it, until the winner stays the same.

    With a `space`, the winner's NNI neighbours in it are kept too: `beyond_most`, or else in place of others.
    """
    problem, rough = candidates.problem, candidates.trees
    problem.begin("fit")
    if rule.least >= candidates.topologies:
        rule = replace(rule, z=None)
    leading, margins, neighbours = rough.best(min(rule.with_spares().least, RIVALS)), Margins(), np.arange(0)
    for turns_left in reversed(range(_MOST_REFITS)):
        problem = refit_model(problem, _winner(problem, leading).batch)[0]
        shortlist = Shortlist(
            problem, _LABEL, rule, reported_tolerance(problem), starts=reported_starts(problem)
        )
        # With the candidates' rivals among these, no tree can seem to gain by meeting weaker ones.
        shortlist.start(
            TreeBatch.join([leading.batch, candidates.rivals or leading.batch]), rivals=2 * RIVALS
        )
        leading = shortlist.fitted.trees.best(None)
        problem.remember(_winner(problem, leading, None))
        unprobed, problem = problem.rugged is None, probed(problem, _LABEL, leading[-probe_size(problem) :])
        if turns_left and (_outdated(shortlist) or (unprobed and problem.rugged)):
            continue
        # The last fit lifts all trees, and only what it adds beyond the best tree's gain can reorder them.
        lifted = replace(rough, scores=rough.scores + (leading.scores[0] - rough.scores.max()))
        margins = shortlist.take(Compared(lifted, candidates.leads or Leads.none(len(rough))), Margins())
        neighbours = _neighbours_of_best(shortlist, space) if space else neighbours
        if not _outdated(shortlist):
            break
        leading = shortlist.fitted.trees.best(RIVALS)
    fitted, wanted = shortlist.fitted.trees, shortlist.kept()
    rows = _with_neighbours(fitted, wanted[: rule.most], neighbours, beyond_most)
    limit = candidates.limit or (None if np.isin(wanted, rows).all() else "max-keep")
    places = np.full(len(fitted) + 1, -1)
    places[shortlist.rows_of_trees(rough.batch)] = np.arange(len(rough))
    ranked = (
        int(np.append(rows != fitted.order()[: len(rows)], True)[: rule.least + 1].argmax()) or rule.least
    )
    failed = len(fitted) - len(fitted.order())
    reach = None if limit else math.inf if rule.z is None else rule.z
    return Kept(candidates, problem, fitted[rows], places[rows], ranked, reach, limit, margins, failed)


def including(kept: Kept, batch: TreeBatch) -> Kept:
    """Add those of these trees that were not kept, fitted like the others."""
    problem = kept.problem
    keys, known = (own.fingerprints(rooted=problem.rooted) for own in (batch, kept.trees.batch))
    if np.isin(keys, known).all():
        return kept
    new = fit_trees(
        problem,
        _LABEL,
        batch[~np.isin(keys, known)],
        reported_tolerance(problem),
        starts=max(reported_starts(problem), 1),
    )
    trees = ScoredTrees.join([kept.trees, new])
    return replace(
        kept, trees=trees.best(None), rows=np.append(kept.rows, np.full(len(new), -1))[trees.order()]
    )


def _winner(problem: Problem, trees: ScoredTrees, count: int | None = 1) -> ScoredTrees:
    if not (best := trees.best(count)):
        model = problem.data.model_text(values=False)
        raise InputError(
            f"no tree has a likelihood above zero under {model[:80]}; "
            "use a model that allows every change in the data"
        )
    return best


def _outdated(shortlist: Shortlist) -> bool:
    """Say whether a tree beats the one on which the model was fitted."""
    problem, trees = shortlist.problem, shortlist.fitted.trees
    own = trees.scores[trees.batch.fingerprints(rooted=problem.rooted) == problem.fitted_on]
    return has_free_parameters(problem) and trees.scores.max() > own.max(initial=-np.inf) + _SAME_SCORE


def _neighbours_of_best(shortlist: Shortlist, space: Space) -> Ints:
    """The lead may pass from twin to twin, so the neighbours across the shortest branches go first."""
    while True:
        best = shortlist.fitted.trees.order()[:1]
        for longest in (no_length(shortlist.problem.data.sites), math.inf):
            rows = shortlist.add_neighbours(space, shortlist.fitted.trees.batch[best], longest)
            if shortlist.fitted.trees.order()[0] != best[0]:
                break
        else:
            return rows[np.isfinite(shortlist.fitted.trees.scores[rows])]


def _with_neighbours(fitted: ScoredTrees, rows: Ints, neighbours: Ints, beyond_most: bool) -> Ints:
    if not beyond_most and len(neighbours) >= len(rows):
        return rows
    others = rows[~np.isin(rows, neighbours)][: None if beyond_most else len(rows) - len(neighbours)]
    both = np.union1d(others, neighbours)
    return both[fitted[both].order()]
