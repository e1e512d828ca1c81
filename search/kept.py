"""From a strategy's candidates to findings: the last fits, the site log-likelihoods, tests on the winner."""

from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.errors import InputError
from phylo_core.likelihood.layout import LONGEST
from phylo_core.models import Models, format_models
from phylo_core.scoring import MEDIUM, VERY_TIGHT, Tolerance
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from phylo_core.trees.tree import members
from search.findings import CladeSides, Findings, FittedTrees, Method
from search.fitting.lengths import fit_trees, pattern_values
from search.fitting.model import (
    estimates_at_bounds,
    fit_models,
    has_free_parameters,
    own_pattern_values,
    refit_model,
)
from search.inference.branches import test_branches, test_clock
from search.problem import Problem
from search.strategies.settings import Candidates, Sides

_MOST_PARTIAL = 100
_MOST_REFITS = 3


@dataclass(frozen=True, eq=False)
class Kept:
    """The kept trees, best first."""

    problem: Problem
    """Under the model that is reported."""
    trees: FittedTrees
    rows: Ints
    """Where each stands among the trees that it was chosen from."""
    own_models: tuple[Models, ...]
    """Empty unless the model was fitted anew for each tree."""


def refit_candidates(candidates: Candidates) -> Candidates:
    """Refit the model on the winner and the trees under it, until the winner stays the same."""
    problem, scored = candidates.problem, candidates.trees
    for turn in range(_MOST_REFITS):
        if not scored.best():
            model = format_models(problem.data.models, values=False)
            raise InputError(
                f"no tree has a likelihood above zero under {model[:80]}; "
                "use a model that allows every change in the data"
            )
        problem, refitted = refit_model(problem, scored.best().batch)
        if turn and not refitted:
            break
        scored = fit_trees(
            problem, "Fitting trees in full", scored.batch, restart=candidates.restart and not turn
        )
        problem.remember(scored)
    sample = candidates.sample
    if sample and problem.criterion != candidates.problem.criterion:
        sample = fit_trees(problem, "Fitting a uniform sample", sample.batch, MEDIUM)
    return replace(candidates, problem=problem, trees=scored, sample=sample)


def keep_best(problem: Problem, scored: ScoredTrees, count: int | None, *, own_models: bool) -> Kept:
    """Keep the best trees, and gather their site log-likelihoods."""
    rows = scored.order()[:count]
    if not (own_models and has_free_parameters(problem)):
        best = scored[rows]
        trees = tuple(best.batch.trees(problem.taxa, rooted=problem.rooted))
        return Kept(problem, FittedTrees(trees, best.scores, pattern_values(problem, best.batch)), rows, ())
    unranked = fit_models(problem, "Refitting the model for each tree", scored.batch[rows])
    order = np.argsort([-fit.lnl for fit in unranked], kind="stable")
    fits = [unranked[row] for row in order]
    trees = tuple(TreeBatch.join([fit.tree for fit in fits]).trees(problem.taxa, rooted=problem.rooted))
    fitted = FittedTrees(trees, np.array([fit.lnl for fit in fits]), own_pattern_values(problem, fits))
    return Kept(problem.with_models(fits[0].models), fitted, rows[order], tuple(fit.models for fit in fits))


def findings_of(method: Method, candidates: Candidates, kept: Kept, *, branch_tests: bool) -> Findings:
    """Add what the tests need beside the kept trees, and the likelihood-ratio tests on the best."""
    problem, best, sample = kept.problem, kept.trees.trees[0], candidates.sample
    if candidates.places is None:
        ids = tuple(tree.topology_id(rooted=problem.rooted) for tree in kept.trees.trees)
    else:
        ids = tuple(str(place + 1) for place in candidates.places[kept.rows].tolist())
    clocked = problem.clock and not problem.fixed_lengths
    return Findings(
        method,
        kept.trees,
        ids,
        problem.rooted,
        format_models(problem.data.models),
        candidates.topologies,
        candidates.fitted,
        sample=keep_best(problem, sample, None, own_models=bool(kept.own_models)).trees if sample else None,
        histogram=candidates.histogram,
        screening=candidates.screening,
        levels=candidates.levels,
        branches=test_branches(problem, best) if branch_tests else (),
        clock=test_clock(problem, best, float(kept.trees.lnl[0])) if clocked else None,
        clades=tuple(_clade_sides(kept, sides) for sides in candidates.sides),
        tree_models=tuple(map(format_models, kept.own_models)),
        notes=(*candidates.notes, *_notes(problem, candidates.trees, kept.trees)),
    )


def partial_findings(problem: Problem, method: Method, keep: int, reason: str) -> Findings | None:
    """Return the best trees of a run that was stopped, without asking any more of its executor."""
    so_far = problem.best_so_far
    if not (so_far.trees and (best := so_far.trees.distinct(rooted=problem.rooted))):
        return None
    problem = problem.with_models(so_far.models)
    batch = best.batch[: min(keep, _MOST_PARTIAL, max(int(2e8 / problem.work_per_tree), 1))]
    values = problem.scorer.pattern_lnl(batch)
    lnl = (values * problem.data.weights).sum(axis=1)
    order = np.argsort(-lnl, kind="stable")
    kept = FittedTrees(
        tuple(batch[order].trees(problem.taxa, rooted=problem.rooted)), lnl[order], values[order]
    )
    ids = tuple(tree.topology_id(rooted=problem.rooted) for tree in kept.trees)
    scored, model = max(so_far.topologies, len(ids)), format_models(so_far.models)
    return replace(Findings(method, kept, ids, problem.rooted, model, scored, len(ids)), partial=reason)


def _clade_sides(kept: Kept, sides: Sides) -> CladeSides:
    def fitted(batch: TreeBatch, tolerance: Tolerance) -> FittedTrees:
        scored = fit_trees(kept.problem, "Fitting a uniform sample", batch, tolerance)
        return keep_best(kept.problem, scored, None, own_models=bool(kept.own_models)).trees

    return CladeSides(
        tuple(kept.problem.taxa[tip] for tip in members(sides.clade)),
        *(fitted(sample, MEDIUM) for sample in sides.samples),
        *(fitted(best, VERY_TIGHT) for best in sides.bests),
    )


def _notes(problem: Problem, scored: ScoredTrees, kept: FittedTrees) -> list[str]:
    notes = estimates_at_bounds(problem.data)
    if (kept.trees[0].lengths > 0.99 * LONGEST).any() and not problem.fixed_lengths:
        notes.append(
            f"A branch of the best tree is at the upper bound, {LONGEST:g}: its sequences are saturated."
        )
    if failed := len(scored) - len(scored.order()):
        notes.append(f"{failed:,} tree(s) have a likelihood of zero under this model, and are not ranked.")
    return notes
