"""From a strategy's candidates to findings: the last fits, the site log-likelihoods, tests on the winner."""

from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.errors import InputError
from phylo_core.likelihood import LONGEST
from phylo_core.models import spell
from phylo_core.scoring import EXACT, SAMPLED, Effort, Forest
from phylo_core.tree import members
from search.branches import test_branches, test_clock
from search.findings import CladeSides, Findings, Fits, Method
from search.fitting import estimates_at_bounds, fit_models, fit_trees, pattern_values, tune
from search.problem import Outcome, Problem, Scored

_MOST_PARTIAL = 100
_MOST_REFITS = 3


@dataclass(frozen=True)
class Finish:
    keep: int
    refit_model: bool = False
    branch_tests: bool = False


def finish(problem: Problem, method: Method, outcome: Outcome, plan: Finish) -> tuple[Findings, Ints]:
    """Return the findings, and for each kept tree its row among the candidates."""
    searched_under = problem.criterion
    scored = _settle(problem, outcome.candidates, restart=outcome.restart and not problem.fixed_lengths)
    rows = scored.order()[: plan.keep]
    kept, models, order = _measure(problem, scored[rows], plan)
    best, taxa = kept.trees[0], problem.patterns.taxa
    if models:
        problem.criterion = (problem.criterion[0], models[0], problem.criterion[2])

    def measured(forest: Forest, effort: Effort = SAMPLED) -> Fits:
        return _measure(problem, fit_trees(problem, "Fitting a uniform sample", forest, effort), plan)[0]

    sides = tuple(
        CladeSides(
            tuple(taxa[tip] for tip in members(side.clade)),
            measured(side.samples[0]),
            measured(side.samples[1]),
            measured(side.bests[0], EXACT),
            measured(side.bests[1], EXACT),
        )
        for side in outcome.sides
    )
    sample = None
    if outcome.sample and problem.criterion == searched_under:
        sample = _measure(problem, outcome.sample, plan)[0]
    elif outcome.sample:
        sample = measured(outcome.sample.forest)
    clocked = problem.scorer.clock and not problem.fixed_lengths
    findings = Findings(
        method,
        kept,
        tuple(tree.topology_id(rooted=problem.rooted) for tree in kept.trees),
        problem.rooted,
        models[0] if models else spell(problem.models),
        outcome.topologies,
        outcome.fitted,
        sample=sample,
        histogram=outcome.histogram,
        screening=outcome.screening,
        levels=outcome.levels,
        branches=test_branches(problem, best) if plan.branch_tests else (),
        clock=test_clock(problem, best, float(kept.lnl[0])) if clocked else None,
        clades=sides,
        tree_models=models,
        notes=(*outcome.notes, *_notes(problem, scored, kept)),
    )
    return findings, rows[order]


def partial_findings(problem: Problem, method: Method, keep: int, reason: str) -> Findings | None:
    """Return the best trees of a run that was stopped, without asking any more of its executor."""
    if not problem.so_far:
        return None
    best = problem.so_far.best(len(problem.so_far))
    distinct = np.sort(np.unique(best.forest.fingerprints(rooted=problem.rooted), return_index=True)[1])
    forest = best.forest[distinct[: min(keep, _MOST_PARTIAL, max(int(2e8 / problem.effort_per_tree), 1))]]
    if not len(forest):
        return None
    values = problem.scorer.pattern_lnl(forest)
    lnl = (values * problem.patterns.weights).sum(axis=1)
    order = np.argsort(-lnl, kind="stable")
    kept = Fits(
        tuple(forest[order].trees(problem.patterns.taxa, rooted=problem.rooted)), lnl[order], values[order]
    )
    ids = tuple(tree.topology_id(rooted=problem.rooted) for tree in kept.trees)
    scored = max(problem.scored_so_far, len(ids))
    findings = Findings(method, kept, ids, problem.rooted, spell(problem.models), scored, len(ids))
    return replace(findings, partial=reason)


def _settle(problem: Problem, scored: Scored, *, restart: bool) -> Scored:
    """Refit the model on the winner and the trees under it, until the winner stays the same."""
    for turn in range(_MOST_REFITS):
        if not scored.best():
            raise InputError(
                f"no tree has a likelihood above zero under {spell(problem.models, values=False)[:80]}; "
                "use a model that allows every change in the data"
            )
        if not tune(problem, scored.best().forest) and turn:
            break
        scored = problem.so_far = fit_trees(
            problem, "Fitting trees in full", scored.forest, restart=restart and not turn
        )
    return scored


def _measure(problem: Problem, scored: Scored, plan: Finish) -> tuple[Fits, tuple[str, ...], Ints]:
    """Return the trees best first with their site values, their own models if any, and their former rows."""
    models: tuple[str, ...] = ()
    if plan.refit_model and any(model.free for model in problem.models):
        scored, models = fit_models(problem, "Refitting the model for each tree", scored.forest)
    order = scored.order()
    forest, models = scored.forest[order], tuple(models[row] for row in order) if models else ()
    trees = tuple(forest.trees(problem.patterns.taxa, rooted=problem.rooted))
    values = pattern_values(problem, forest, models)
    return Fits(trees, scored.scores[order], values), models, order


def _notes(problem: Problem, scored: Scored, kept: Fits) -> list[str]:
    notes = estimates_at_bounds(problem.models, problem.patterns.partition_names)
    if (kept.trees[0].lengths > 0.99 * LONGEST).any() and not problem.fixed_lengths:
        notes.append(
            f"A branch of the best tree is at the upper bound, {LONGEST:g}: its sequences are saturated."
        )
    if failed := len(scored) - len(scored.order()):
        notes.append(f"{failed:,} tree(s) have a likelihood of zero under this model, and are not ranked.")
    return notes
