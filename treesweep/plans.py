"""From options to a plan: every input is read and checked, and every choice made, before any work starts."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cluster.checkpoint.ownership import Owner
from phylo_core.arrays import Ints
from phylo_core.errors import InputError
from phylo_core.models import format_models
from phylo_core.stats.sites import Sites
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import Tree, members
from search.findings import Method
from search.fitting.model import has_free_parameters
from search.inference.questions import Questions
from search.problem import Problem
from search.space.topologies import Space, count_text, isolated_last
from search.strategies import evaluation, star
from search.strategies.exhaustive import MOST_TOPOLOGIES, check_size
from search.strategies.methods import STRATEGIES, automatic_method
from search.strategies.settings import Settings
from search.tasks import InlineExecutor
from treesweep.inputs.constraints import load_constraint, load_outgroup
from treesweep.inputs.dataset import load_dataset
from treesweep.inputs.sources import load_trees
from treesweep.options.commands import EvaluateOptions, SearchOptions
from treesweep.options.declaration import OwnOptions
from treesweep.options.groups import TestOptions
from treesweep.runs import format_1
from treesweep.runs.feasibility import check_feasible
from treesweep.runs.identity import (
    Identity,
    constraint_hash,
    data_hashes,
    digest,
    stored_owner,
    with_stored_defaults,
)
from treesweep.runs.run import Run

_QUICK_PROFILES = 2e7
"""The most taxa x taxa x patterns at which profiling every branch takes a minute or two."""


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    """It runs in the calling thread until the run gives it workers."""
    identity: Identity
    questions: Questions
    method: Method
    keep: int
    chooses_model: bool
    refit_model: bool
    branch_tests: bool
    outgroup: int
    notes: tuple[str, ...]
    data_notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class SearchPlan(Plan):
    space: Space
    settings: Settings


@dataclass(frozen=True, eq=False)
class EvaluationPlan(Plan):
    trees: TreeBatch
    places: Ints
    """Where each tree stood in the input."""


def plan_search(options: SearchOptions) -> SearchPlan:
    options, owner = with_defaults_of_folder(options, options.output, force=options.force)
    problem, data_notes = _problem(options)
    constraint, notes = load_constraint(
        options.constraint, problem.taxa, options.collapse_below, rooted=problem.rooted
    )
    space = search_space(problem, constraint)
    method = named_method(options.method, space) or _automatic_method(problem, space, owner, notes)
    questions, keep = questions_of(options), how_many(options.keep, space.size)
    if method == "stepwise" and options.keep == "all" and keep > 10_000 and not options.dry_run:
        raise InputError("a stepwise search sees only a sample of the trees; give --keep a number")
    screen, clades = options.screen and options.keep != "all", tuple(questions.clade_masks(problem.taxa))
    settings = Settings(keep, options.seed, screen, options.starts, options.beam, clades)
    inputs = {"constraint": constraint_hash(space)}
    identity = _identity("search", options, problem, inputs, method=method, keep=keep, screen=screen)
    keep = min(keep, star.KEPT) if method == "star" else keep
    plan = _plan(options, problem, identity, method, keep, options.branch_tests, notes, data_notes)
    return SearchPlan(**vars(plan), space=space, settings=settings)


def plan_evaluation(options: EvaluateOptions) -> EvaluationPlan:
    options = with_defaults_of_folder(options, options.output, force=options.force)[0]
    problem, data_notes = _problem(options)
    problem, fixed = replace(problem, fixed_lengths=options.fixed_lengths), options.fixed_lengths
    given = load_trees(options.trees, problem.taxa)
    if fixed:
        _check_lengths(given)
    trees, places, notes = evaluation.distinct(given, rooted=problem.rooted, with_lengths=fixed)
    if problem.rooted and (hung := sum(int((tree.parents == tree.root).sum()) > 2 for tree in given)):
        notes.append(
            f"{hung:,} tree(s) have more than two branches at the root, which is read as a polytomy."
        )
    branch_tests = options.branch_tests
    if branch_tests is None:
        branch_tests = len(problem.taxa) * problem.work_per_tree <= _QUICK_PROFILES
        if not branch_tests and not fixed:
            notes.append(
                "The branches were not tested, which is slow for so large a tree; add --branch-tests."
            )
    keep, branch_tests = how_many(options.keep, len(trees)), branch_tests and not fixed
    inputs = {"trees": digest(trees.parents, places, trees.lengths if fixed else None)}
    identity = _identity("evaluate", options, problem, inputs, keep=keep, branch_tests=branch_tests)
    plan = _plan(options, problem, identity, "evaluate", keep, branch_tests, notes, data_notes)
    return EvaluationPlan(**vars(plan), trees=trees, places=places)


def with_defaults_of_folder(
    options: OwnOptions, output: str | Path | None, *, force: bool
) -> tuple[OwnOptions, Owner | None]:
    """Return the options as they read when the folder was made, and the run that it holds."""
    owner = None if force else stored_owner(output)
    return with_stored_defaults(options, format_1.defaults_of(owner) if owner else {}), owner


def questions_of(options: TestOptions) -> Questions:
    clades, contrasts = tuple(options.clades or ()), tuple(options.contrasts or ())
    return Questions(options.replicates, options.alpha, options.seed, clades, contrasts)


def search_space(problem: Problem, constraint: Tree | None) -> Space:
    order = isolated_last(problem.data.distances)
    return Space.of(problem.taxa, rooted=problem.rooted, constraint=constraint, order=order)


def named_method(name: str, space: Space) -> Method | None:
    """Return the method of that name, if it can search the space, or None for "auto"."""
    if name == "exhaustive":
        check_size(space)
    return next((method for method in STRATEGIES if method == name), None)


def how_many(keep: int | str, available: int) -> int:
    return available if isinstance(keep, str) else min(keep, available)


def resumed_settings(settings: Settings, problem: Problem, space: Space, run: Run) -> Settings:
    """Add the part of an exhaustive search that an earlier release finished in the run's folder."""
    if run.replayable or not run.folder or not (earlier := format_1.earlier_sweep(run.folder)):
        return settings
    if not has_free_parameters(problem) and np.isfinite(earlier.best_score):
        # The journal does not name the frequencies of a model that needed no fit, but its scores do.
        tree = space.unrank(earlier.ranks[:1]).with_lengths(earlier.lengths[:1])
        if abs(problem.scorer.pattern_lnl(tree)[0] @ problem.data.weights - earlier.best_score) > 0.01:
            raise InputError(
                f"{run.folder.url} holds a run under another model; choose another folder, or add --force"
            )
    return replace(settings, earlier=earlier)


def _problem(options: SearchOptions | EvaluateOptions) -> tuple[Problem, tuple[str, ...]]:
    model = None if _chooses_model(options) else options.model
    loaded = load_dataset(
        options.alignment, options, partitions=options.partitions, model=model, least_taxa=3
    )
    clock = options.clock or any(model.family.clock for model in loaded.data.models)
    rooted = clock or any(model.family.rooted for model in loaded.data.models)
    return Problem.of(loaded.data, InlineExecutor(), rooted=rooted, clock=clock), loaded.notes


def _chooses_model(options: SearchOptions | EvaluateOptions) -> bool:
    return str(options.model).lower() == "auto"


def _automatic_method(problem: Problem, space: Space, owner: Owner | None, notes: list[str]) -> Method:
    """Choose a method, and add a note that says so. A folder keeps the one that "auto" chose for it."""
    chosen = automatic_method(problem, space)
    if owner and owner.format == 1:
        chosen = format_1.automatic_method(problem, space)
    elif owner and owner.defaults.get("method") == "auto":
        chosen = next((method for method in STRATEGIES if method == owner.identity["method"]), chosen)
    other = "stepwise" if chosen == "exhaustive" else "exhaustive"
    if space.size > MOST_TOPOLOGIES:
        other += " with a --constraint"
    count = count_text(space.size)
    notes.append(f"--method auto chose {chosen} for {count} topologies; --method {other} overrides it.")
    return chosen


def _identity(
    command: str,
    options: SearchOptions | EvaluateOptions,
    problem: Problem,
    inputs: dict[str, str],
    **settled: object,
) -> Identity:
    questions, models = questions_of(options), () if _chooses_model(options) else problem.data.models
    outgroup = load_outgroup(options.outgroup, problem.taxa, rooted=problem.rooted)
    return Identity.of(
        command,
        options,
        {**data_hashes(problem.data), **inputs},
        models,
        model=format_models(models, values=False) or "auto",
        clock=problem.clock,
        outgroup=[problem.taxa[tip] for tip in members(outgroup)],
        clades=questions.clades,
        contrasts=questions.contrasts,
        **settled,
    )


def _plan(
    options: SearchOptions | EvaluateOptions,
    problem: Problem,
    identity: Identity,
    method: Method,
    keep: int,
    branch_tests: bool,
    notes: list[str],
    data_notes: tuple[str, ...],
) -> Plan:
    questions = questions_of(options)
    if not getattr(options, "dry_run", False):
        sites = Sites.of(problem.data)
        check_feasible(
            keep,
            sites,
            problem.taxa,
            questions,
            options.output,
            sitelh=options.sitelh,
            workers=options.workers,
        )
    outgroup = load_outgroup(options.outgroup, problem.taxa, rooted=problem.rooted)
    choices = (_chooses_model(options), options.refit_model, branch_tests, outgroup)
    return Plan(problem, identity, questions, method, keep, *choices, tuple(notes), data_notes)


def _check_lengths(trees: list[Tree]) -> None:
    for place, tree in enumerate(trees, 1):
        if not (np.isfinite(tree.lengths) & (tree.lengths >= 0)).all():
            raise InputError(
                f"tree {place}: a branch has no length, or a negative one; "
                "give every branch a length, or leave out --fixed-lengths"
            )
