"""The phases that fit given trees, or the model on one of them."""

from dataclasses import replace

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.estimation import estimate
from phylo_core.models import Models, parse_models, spell
from phylo_core.models.coordinates import Coordinates
from phylo_core.patterns import Patterns
from phylo_core.scoring import EXACT, ROUGH, Effort, Forest, Scorer
from search.problem import Bench, Problem, Scored, likelihood_criterion
from search.protocol import Batch, Message


def fit_trees(
    problem: Problem, label: str, forest: Forest, effort: Effort = EXACT, *, restart: bool = False
) -> Scored:
    """Fit each tree from its own lengths and, with `restart`, from two other starts as well."""
    if not len(forest):
        return Scored(forest, np.empty(0))
    params = {
        "effort": (effort.tolerance, effort.passes, effort.exact),
        "guide": problem.guide if restart else None,
    }
    floors = np.full(len(forest), effort.floor)
    results = problem.run(
        label,
        fit_batch,
        len(forest),
        params | {"fixed": problem.fixed_lengths},
        items=lambda start, stop: (forest[start:stop].arrays, floors[start:stop]),
        describe=lambda unit: problem.newick(forest[[unit]]),
    )
    return gathered(forest, results)


def gathered(forest: Forest, results: list[Message]) -> Scored:
    lengths, scores = (np.concatenate([result[k] for result in results]) for k in (0, 1))
    return Scored(Forest(forest.parents, lengths), scores)


def fit_batch(bench: Bench, batch: Batch) -> Message:
    scorer, forest = bench.scorer(batch.params["criterion"]), Forest(*batch.items[0])
    if batch.params["fixed"]:
        totals = (scorer.pattern_lnl(forest) * bench.patterns.weights).sum(axis=1)
        return forest.lengths, np.where(np.isfinite(totals), totals, -np.inf)
    if (guide := batch.params["guide"]) is not None:
        forest = best_start(scorer, forest, guide)
    effort = Effort(*batch.params["effort"]).above(batch.items[1])
    fitted = scorer.fit(forest, effort)
    return fitted.forest.lengths, fitted.scores if effort.exact else fitted.promise


def best_start(scorer: Scorer, forest: Forest, guide: Floats) -> Forest:
    """One topology can have several maxima. Climb from its own lengths, short ones and long ones."""
    best = scorer.fit(forest, ROUGH)
    lengths, scores = best.forest.lengths, best.promise
    for start in (np.full_like(guide, guide.mean() / 6), 2.5 * guide):
        other = scorer.fit(forest.with_lengths(start), ROUGH)
        better = other.promise > scores + 1e-3
        lengths[better], scores[better] = other.forest.lengths[better], other.promise[better]
    return Forest(forest.parents, lengths)


def pattern_values(problem: Problem, forest: Forest, models: tuple[str, ...] = ()) -> Floats:
    """Gather the log-likelihoods [tree, pattern]: under the problem's model, or under one for each tree."""
    results = problem.run(
        "Gathering site log-likelihoods",
        pattern_batch,
        len(forest),
        {},
        items=lambda start, stop: (forest[start:stop].arrays, models[start:stop]),
        journaled=False,
    )
    return np.concatenate(results)


def pattern_batch(bench: Bench, batch: Batch) -> Message:
    forest, models = Forest(*batch.items[0]), batch.items[1]
    if not models:
        return bench.scorer(batch.params["criterion"]).pattern_lnl(forest)
    scorers = (bench.scorer(likelihood_criterion(model, clock=False)) for model in models)
    return np.concatenate([scorer.pattern_lnl(forest[[row]]) for row, scorer in enumerate(scorers)])


def pack_models(models: Models) -> Message:
    return spell(models), tuple(tuple(sorted(model.free)) for model in models)


def unpack_models(packed: Message, patterns: Patterns) -> Models:
    models = parse_models(packed[0], patterns)
    return tuple(replace(model, free=frozenset(free)) for model, free in zip(models, packed[1], strict=True))


def fit_models(
    problem: Problem, label: str, forest: Forest, *, clock: bool | None = None, first: bool = False
) -> tuple[Scored, tuple[str, ...]]:
    """Fit the free parameters anew on each tree. Returns the trees, and their models as text."""
    params = {
        "models": pack_models(problem.models),
        "clock": problem.scorer.clock if clock is None else clock,
        "fixed": problem.fixed_lengths and clock is None,
        "first": first,
    }
    results = problem.run(
        label,
        estimate_batch,
        len(forest),
        params,
        items=lambda start, stop: forest[start:stop].arrays,
        describe=lambda unit: problem.newick(forest[[unit]]),
    )
    return gathered(forest, results), tuple(text for result in results for text in result[2])


def estimate_batch(bench: Bench, batch: Batch) -> Message:
    params, forest = batch.params, Forest(*batch.items)
    models = unpack_models(params["models"], bench.patterns)
    options = {"clock": params["clock"], "fixed_lengths": params["fixed"], "restarts": params["first"]}
    fits = [estimate(bench.patterns, models, forest[[row]], **options) for row in range(len(forest))]
    lengths = np.concatenate([fit.tree.lengths for fit in fits])
    return lengths, np.array([fit.lnl for fit in fits]), [spell(fit.models) for fit in fits]


def tune(problem: Problem, tree: Forest) -> Scored | None:
    """Fit the problem's model on this tree, unless nothing is free or it was last fitted there."""
    mark = int(tree.fingerprints(rooted=problem.rooted)[0])
    if mark == problem.tuned_on or not any(model.free for model in problem.models):
        return None
    fitted, (text,) = fit_models(problem, "Fitting the model", tree, first=problem.tuned_on is None)
    # Values are used as they are written, so that the reported model repeats the run's scores.
    problem.models = unpack_models((text, pack_models(problem.models)[1]), problem.patterns)
    problem.criterion = likelihood_criterion(spell(problem.models), clock=problem.scorer.clock)
    problem.tuned_on = mark
    return fitted


def begin(problem: Problem) -> None:
    """Fit the model and the branch lengths of the quick tree, from which other trees take their start."""
    fitted = tune(problem, problem.quick_tree) or fit_trees(problem, "Fitting the model", problem.quick_tree)
    if np.isfinite(fitted.scores[0]):
        problem.quick_tree = fitted.forest


def estimates_at_bounds(models: Models, names: tuple[str, ...]) -> list[str]:
    """Return a sentence for each group of parameters with an estimate at the end of its range."""
    places: dict[str, list[str]] = {}
    for model, name in zip(models, names, strict=True):
        for words in Coordinates(model).at_bounds():
            places.setdefault(words, []).append(name)
    return [
        f"{words} is at the end of its range{' in ' + ', '.join(where) if len(names) > 1 else ''}, "
        "so the data do not determine it or a simpler model fits as well."
        for words, where in places.items()
    ]
