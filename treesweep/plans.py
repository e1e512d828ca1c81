"""From options to a plan: every input is read and checked, and every choice made, before any work starts."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeGuard

import numpy as np

from cluster.checkpoint.ownership import Owner
from phylo_core.arrays import Ints
from phylo_core.errors import InputError
from phylo_core.models import format_models
from phylo_core.stats.sites import Sites
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import Tree, members
from search.choice import automatic_method
from search.findings import Constraint, Method
from search.fitting.model import has_free_parameters
from search.inference.completeness import needed_z
from search.inference.questions import Questions
from search.problem import Problem
from search.space.order import isolated_last
from search.space.topologies import Space, count_text
from search.strategies import evaluation, star
from search.strategies.exhaustive import check_size
from search.strategies.families import check_model
from search.strategies.methods import STRATEGIES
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

_LEAST_KEPT = 100
_REPLICATES = 10_000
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
    constraint: Constraint | None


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
    if method == "families":
        check_model(problem)
    settings = _settings(options, problem, space, method)
    automatic = options.keep == "auto" and space.size > _LEAST_KEPT  # else it means all, as 100 once did
    identity = _identity(
        "search",
        options,
        problem,
        {"constraint": constraint_hash(space)},
        method=method,
        keep="auto" if automatic else how_many(options.keep, space.size),
        screen=settings.screen,
    )
    most = settings.rule.most if options.max_keep else settings.keep
    keep = min(most, star.KEPT) if method == "star" else most
    plan = _plan(options, problem, identity, method, keep, options.branch_tests, notes, data_notes)
    name = Path(options.constraint).name if _is_file(options.constraint) else ""
    assumed = Constraint(name, constraint, len(space.lineages)) if constraint and space.clades else None
    return SearchPlan(**vars(plan), space=space, settings=settings, constraint=assumed)


def _settings(options: SearchOptions, problem: Problem, space: Space, method: Method) -> Settings:
    questions, most = questions_of(options), None
    keep = how_many(_LEAST_KEPT if options.keep == "auto" else options.keep, space.size)
    if method in ("stepwise", "families") and options.keep == "all" and keep > 10_000 and not options.dry_run:
        seen = "sees only a sample of the trees" if method == "stepwise" else "drops most trees unseen"
        raise InputError(f"--method {method} {seen}; give --keep a number")
    if options.max_keep and options.keep != "auto":
        raise InputError("--max-keep bounds --keep auto, and --keep is given; leave one of them out")
    if options.max_families and method != "families" and options.method != "auto":
        raise InputError(f"--max-families is for --method families, not {method}; leave it out")
    if options.keep == "auto" and questions.replicates:
        most = options.max_keep or default_max_keep(problem)
        keep = min(keep, most)
    return Settings(
        keep,
        options.seed,
        options.screen and options.keep != "all",
        options.starts,
        options.beam,
        tuple(questions.clade_masks(problem.taxa)),
        z=needed_z(questions.alpha),
        max_keep=most,
        max_families=options.max_families,
    )


def default_max_keep(problem: Problem) -> int:
    """Return 20,000, or what 500 MB of site values and half an hour's fits allow.

    No machine has a say.
    """
    work = problem.work_per_tree
    return max(int(min(20_000, 6e7 / len(problem.data), 4e10 / work)), 2 * _LEAST_KEPT)


def _is_file(source: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike) and os.path.isfile(source)  # noqa: PTH113 (it may be Newick)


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
    automatic = isinstance(options.replicates, str)
    replicates = _REPLICATES if automatic else int(options.replicates)
    return Questions(replicates, options.alpha, options.seed, clades, contrasts, automatic)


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
    earlier = owner.identity["method"] if owner and owner.defaults.get("method") == "auto" else None
    if owner and owner.format == 1:
        chosen = format_1.automatic_method(problem, space)
    elif earlier in STRATEGIES:
        chosen = earlier
    else:
        chosen = automatic_method(problem, space, needed_z(0.05))
    notes.append(f"--method auto chose {chosen} for {count_text(space.size)} topologies.")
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
