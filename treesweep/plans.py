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
from search.choice import automatic_method
from search.findings import Constraint, Method
from search.inference.completeness import needed_z
from search.inference.lineages import name_lineages
from search.inference.questions import Questions
from search.problem import Problem
from search.space.order import isolated_last
from search.space.topologies import Space, count_text
from search.strategies import evaluation, star
from search.strategies.exhaustive import check_size
from search.strategies.families import check_model
from search.strategies.methods import STRATEGIES
from search.strategies.settings import Settings
from treesweep.inputs.constraints import (
    NamedClades,
    load_constraint,
    load_outgroup,
    named_clades,
    spelled_out,
)
from treesweep.inputs.sources import file_name
from treesweep.inputs.trees import load_trees
from treesweep.modelling import Modelling, plan_modelling
from treesweep.options.commands import EvaluateOptions, SearchOptions
from treesweep.options.declaration import OwnOptions
from treesweep.options.groups import TestOptions
from treesweep.runs import format_1
from treesweep.runs.feasibility import check_feasible
from treesweep.runs.identity import (
    Identity,
    constraint_hash,
    digest,
    genes_hash,
    stored_owner,
    with_stored_defaults,
)

_LEAST_KEPT = 100
_REPLICATES = 10_000
_LEVEL = 0.005
"""By what share of their height the tips of a clock's tree may differ, since lengths are rounded."""
_QUICK_PROFILES = 2e7
"""The most taxa x taxa x patterns at which profiling every branch takes a minute or two."""


@dataclass(frozen=True, eq=False)
class Plan:
    modelling: Modelling
    identity: Identity
    questions: Questions
    method: Method
    keep: int
    refit_model: bool
    branch_tests: bool
    outgroup: int
    named_clades: NamedClades
    notes: tuple[str, ...]

    @property
    def problem(self) -> Problem:
        """It runs in the calling thread until the run gives it workers."""
        return self.modelling.problem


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
    modelling = plan_modelling(options, owner)
    problem = modelling.problem
    given = load_constraint(
        options.constraint, problem.taxa, options.collapse_below, rooted=problem.rooted, prune=options.prune
    )
    space, notes = search_space(problem, given.tree), given.notes
    called = name_lineages(problem.taxa, [own for own in space.lineages if own.bit_count() > 1], given.names)
    given = replace(given, names={**given.names, **called})
    method = named_method(options.method, space) or _automatic_method(
        modelling.as_searched(), space, owner, notes
    )
    if method == "families":
        check_model(problem)
    settings = _settings(options, problem, space, method, questions_of(options, given.names))
    automatic = options.keep == "auto" and space.size > _LEAST_KEPT  # else it means all, as 100 once did
    identity = _identity(
        "search",
        options,
        modelling,
        given.names,
        {"constraint": constraint_hash(space)},
        method=method,
        keep="auto" if automatic else how_many(options.keep, space.size),
        screen=settings.screen,
    )
    most = settings.rule.most if options.max_keep else settings.keep
    keep = min(most, star.KEPT) if method == "star" else most
    plan = _plan(options, modelling, given.names, identity, method, keep, options.branch_tests, notes)
    assumed = None
    if given.tree and space.clades:
        assumed = Constraint(file_name(options.constraint), given.tree, len(space.lineages))
    return SearchPlan(**vars(plan), space=space, settings=settings, constraint=assumed)


def _settings(
    options: SearchOptions, problem: Problem, space: Space, method: Method, questions: Questions
) -> Settings:
    most = None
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


def plan_evaluation(options: EvaluateOptions) -> EvaluationPlan:
    options, owner = with_defaults_of_folder(options, options.output, force=options.force)
    modelling, fixed, notes = plan_modelling(options, owner), options.fixed_lengths, list[str]()
    problem = modelling.problem
    given = load_trees(options.trees, problem.taxa, prune=options.prune, notes=notes)
    if fixed:
        _check_lengths(given, clock=options.clock and not (owner and owner.format == 1))
    named = named_clades(given, problem.taxa, notes)
    trees, places, merged = evaluation.distinct(given, rooted=problem.rooted, with_lengths=fixed)
    notes += merged
    if problem.rooted and (hung := sum(int((tree.parents == tree.root).sum()) > 2 for tree in given)):
        notes.append(
            f"{hung:,} tree(s) have more than two branches at the root, which is read as a polytomy."
        )
    branch_tests = options.branch_tests
    if branch_tests is None and modelling.has_plain_lengths:
        branch_tests = len(problem.taxa) * problem.work_per_tree <= _QUICK_PROFILES
        if not branch_tests and not fixed:
            notes.append(
                "The branches were not tested, which is slow for so large a tree; add --branch-tests."
            )
    keep, branch_tests = how_many(options.keep, len(trees)), bool(branch_tests) and not fixed
    inputs = {"trees": digest(trees.parents, places, trees.lengths if fixed else None)}
    identity = _identity("evaluate", options, modelling, named, inputs, keep=keep, branch_tests=branch_tests)
    plan = _plan(options, modelling, named, identity, "evaluate", keep, branch_tests, notes)
    return EvaluationPlan(**vars(plan), trees=trees, places=places)


def with_defaults_of_folder(
    options: OwnOptions, output: str | Path | None, *, force: bool
) -> tuple[OwnOptions, Owner | None]:
    """Return the options as they read when the folder was made, and the run that it holds."""
    owner = None if force else stored_owner(output)
    return with_stored_defaults(options, format_1.defaults_of(owner) if owner else {}), owner


def questions_of(options: TestOptions, named: NamedClades) -> Questions:
    clades = tuple(spelled_out(clade, named) for clade in options.clades or ())
    contrasts = tuple(options.contrasts or ())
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
    modelling: Modelling,
    named: NamedClades,
    inputs: dict[str, str],
    **settled: object,
) -> Identity:
    problem, questions = modelling.problem, questions_of(options, named)
    outgroup = load_outgroup(options.outgroup, problem.taxa, named, rooted=problem.rooted)
    models = () if all(modelling.loaded.automatic) else problem.data.models
    pairs = zip(models, modelling.loaded.automatic, strict=False)
    texts = ["auto" if automatic else format_models((model,), values=False) for model, automatic in pairs]
    return Identity.of(
        command,
        options,
        {**modelling.hashes(), **inputs},
        models,
        model=";".join(texts) or "auto",
        clock=problem.clock,
        pmsf=modelling.pmsf,
        genes=genes_hash(modelling.loaded.setup.genes),
        outgroup=[problem.taxa[tip] for tip in members(outgroup)],
        clades=questions.clades,
        contrasts=questions.contrasts,
        **settled,
    )


def _plan(
    options: SearchOptions | EvaluateOptions,
    modelling: Modelling,
    named: NamedClades,
    identity: Identity,
    method: Method,
    keep: int,
    branch_tests: bool,
    notes: list[str],
) -> Plan:
    problem, questions = modelling.problem, questions_of(options, named)
    if branch_tests and not modelling.has_plain_lengths:
        raise InputError(
            "--branch-tests cannot go with unlinked lengths, +AC, +PATCH, +N1 or +N2; leave it out"
        )
    if not getattr(options, "dry_run", False):
        sites, workers = Sites.of(problem.data), options.workers if options.ray in (None, "local") else 0
        check_feasible(
            keep, sites, problem.taxa, questions, options.output, sitelh=options.sitelh, workers=workers
        )
    outgroup = load_outgroup(options.outgroup, problem.taxa, named, rooted=problem.rooted)
    return Plan(
        modelling,
        identity,
        questions,
        method,
        keep,
        options.refit_model,
        branch_tests,
        outgroup,
        named,
        tuple(notes),
    )


def _check_lengths(trees: list[Tree], *, clock: bool) -> None:
    for place, tree in enumerate(trees, 1):
        if not (np.isfinite(tree.lengths) & (tree.lengths >= 0)).all():
            raise InputError(
                f"tree {place}: a branch has no length, or a negative one; "
                "give every branch a length, or leave out --fixed-lengths"
            )
        depths = np.array(tree.depths()[: len(tree.taxa)])
        if clock and np.ptp(depths) > _LEVEL * depths.max() + 1e-4:
            low, high = (
                f"{tree.taxa[tip]!r} is {depths[tip]:.4g}" for tip in (depths.argmin(), depths.argmax())
            )
            raise InputError(
                f"tree {place}: under a clock all tips are level, but from the root {low} and {high}; "
                "leave out --clock or --fixed-lengths"
            )
