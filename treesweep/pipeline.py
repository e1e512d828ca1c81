"""`search` and `evaluate` from top to bottom: read, open the folder, find trees, refit them, test, write."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from cluster.scheduling.pool import single_threaded_blas, usable_cores
from phylo_core.arrays import Ints
from phylo_core.stats.sites import Sites
from search.findings import Findings
from search.fitting.model import fit_starting_tree, quick_tree
from search.fitting.selection import choose_models
from search.forecast import Survey, evaluation_seconds, search_seconds, survey
from search.inference.assess import assess
from search.inference.completeness import needed_z
from search.inference.questions import Questions
from search.kept import Kept, keep_trees, search_and_keep
from search.measures import findings_of, partial_findings, with_sample
from search.problem import Problem
from search.stages import StagedExecutor, StageName
from search.strategies.evaluation import given_trees
from search.strategies.exhaustive import MOST_TOPOLOGIES
from search.strategies.shortlist import KeepRule
from search.tasks import Executor, Stopped
from treesweep.inputs.constraints import rooted_on
from treesweep.options.commands import EvaluateOptions, SearchOptions
from treesweep.plans import Plan, SearchPlan, plan_evaluation, plan_search, resumed_settings
from treesweep.report.files import write_files
from treesweep.results.dry_run import DryRun
from treesweep.results.result import Result
from treesweep.runs.run import Run, open_run
from treesweep.runs.store import STORE, load_result, write_store

_SHORT_SECONDS = 60


def run_search(options: SearchOptions) -> Result | DryRun:
    plan = plan_search(options)  # reads and checks every input, before any work
    if options.dry_run:
        return _dry_run(plan, options.workers or usable_cores())
    with open_run(options.output, plan.identity, options) as run:
        if stored := stored_result(run, plan.questions):
            return stored
        with _keeping_partial_results(run, plan):
            stages = StagedExecutor(run.executor, _forecast(plan, surveyed=False))
            problem, notes = _starting_model(run, plan, stages)
            problem = fit_starting_tree(problem, quick_tree(problem, plan.space.may_join))
            settings = resumed_settings(plan.settings, problem, plan.space, run)
            kept = search_and_keep(plan.method, problem, plan.space, settings)
            size = plan.space.size if plan.space.size < 10**4000 else None  # JSON has a limit too
            findings = replace(_measure(kept, plan, notes), space=size, constraint=plan.constraint)
            findings = with_sample(findings, kept.problem, plan.space, settings.seed)
            return test_and_write(run, findings, Sites.of(problem.data), plan.questions, stages)


def run_evaluation(options: EvaluateOptions) -> Result:
    plan = plan_evaluation(options)
    with open_run(options.output, plan.identity, options) as run:
        if stored := stored_result(run, plan.questions):
            return stored
        with _keeping_partial_results(run, plan):
            stages = StagedExecutor(
                run.executor, evaluation_seconds(plan.problem, len(plan.trees), plan.questions)
            )
            problem, notes = _starting_model(run, plan, stages)
            rule = KeepRule(plan.keep, plan.keep, needed_z(plan.questions.alpha))
            findings = _measure(keep_trees(given_trees(problem, plan.trees), rule), plan, notes, plan.places)
            return test_and_write(run, findings, Sites.of(problem.data), plan.questions, stages)


def stored_result(run: Run, questions: Questions) -> Result | None:
    """Return a finished folder's result. If only the tests have changed, its trees may be tested again."""
    if run.folder and run.finished:
        return load_result(run.folder)
    if run.folder and run.was_finished and not run.replayable and run.folder.exists(STORE):
        earlier = load_result(run.folder)
        return test_and_write(run, earlier.findings, earlier.sites, questions)
    return None


def test_and_write(
    run: Run, findings: Findings, sites: Sites, questions: Questions, stages: StagedExecutor | None = None
) -> Result:
    """Test the kept trees, write the files if there is a folder, and mark the run as finished."""
    if stages:
        stages.begin("tests")
    assessment = assess(findings, sites, questions, stages or run.executor)
    result = _write(run, Result(findings, sites, questions, assessment, run.record()))
    run.finish()
    return result


def _starting_model(run: Run, plan: Plan, executor: Executor) -> tuple[Problem, tuple[str, ...]]:
    """Give the problem its workers and, under `-m auto`, its model. Also returns the notes for the user."""
    for note in (*plan.notes, *plan.data_notes):
        run.note(note)
    problem = replace(plan.problem, executor=executor)
    if not plan.chooses_model:
        return problem, (*plan.notes, *plan.data_notes)
    problem, note = choose_models(problem)
    return problem, (*plan.notes, note, *plan.data_notes)


def _measure(kept: Kept, plan: Plan, notes: tuple[str, ...], places: Ints | None = None) -> Findings:
    """Gather the kept trees' site log-likelihoods, and test the best tree's branches if that was asked."""
    findings = findings_of(
        plan.method, kept, own_models=plan.refit_model, branch_tests=plan.branch_tests, places=places
    )
    return rooted_on(replace(findings, notes=(*notes, *findings.notes)), plan.outgroup)


@contextmanager
def _keeping_partial_results(run: Run, plan: Plan) -> Iterator[None]:
    """If the run is stopped, write its best trees so far, unless that would replace whole results."""
    try:
        yield
    except Stopped as stop:
        wanted = run.folder and not run.was_finished
        if wanted and (findings := partial_findings(plan.problem, plan.method, plan.keep, str(stop))):
            findings = rooted_on(replace(findings, notes=(*plan.notes, *plan.data_notes)), plan.outgroup)
            _write(run, Result(findings, Sites.of(plan.problem.data), plan.questions, None, run.record()))
        raise


def _write(run: Run, result: Result) -> Result:
    if run.folder is None:
        return result
    result = replace(result, folder=run.folder.url)
    run.begin_writing()
    write_store(result, run.folder)
    write_files(result, run.folder, sitelh=bool(run.identity.tests["sitelh"]))
    return result


def _forecast(plan: SearchPlan, *, surveyed: bool) -> dict[StageName, float]:
    """The survey takes some seconds, so a short run does without it."""
    problem, space, settings = plan.problem, plan.space, plan.settings
    seconds = search_seconds(plan.method, problem, space, settings, plan.questions, Survey())
    if not surveyed and sum(seconds.values()) < _SHORT_SECONDS:
        return seconds
    seen = survey(problem, space, settings.z or 0) if plan.method in ("exhaustive", "families") else Survey()
    return search_seconds(plan.method, problem, space, settings, plan.questions, seen)


def _dry_run(plan: SearchPlan, workers: int) -> DryRun:
    with single_threaded_blas():
        stages = _forecast(plan, surveyed=True)
    estimate, listable = sum(stages.values()), plan.space.size <= MOST_TOPOLOGIES or plan.method == "families"
    return DryRun(plan.method, plan.space.size, estimate if listable else None, workers, estimate)
