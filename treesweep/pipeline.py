"""`search` and `evaluate` from top to bottom: read, open the folder, find trees, refit them, test, write."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from cluster.scheduling.pool import single_threaded_blas, usable_cores
from phylo_core.stats.sites import Sites
from search.findings import Findings
from search.fitting.model import fit_starting_tree
from search.fitting.selection import choose_models
from search.inference.assess import assess
from search.inference.questions import Questions
from search.kept import findings_of, keep_best, partial_findings, refit_candidates
from search.problem import Problem
from search.strategies.evaluation import given_trees
from search.strategies.exhaustive import MOST_TOPOLOGIES, estimate_seconds
from search.strategies.methods import STRATEGIES
from search.strategies.settings import Candidates
from search.tasks import Stopped
from treesweep.inputs.constraints import rooted_on
from treesweep.options.commands import EvaluateOptions, SearchOptions
from treesweep.plans import Plan, SearchPlan, plan_evaluation, plan_search, resumed_settings
from treesweep.report.files import write_files
from treesweep.results.dry_run import DryRun
from treesweep.results.result import Result
from treesweep.runs.run import Run, open_run
from treesweep.runs.store import STORE, load_result, write_store


def run_search(options: SearchOptions) -> Result | DryRun:
    plan = plan_search(options)  # reads and checks every input, before any work
    if options.dry_run:
        return _dry_run(plan, options.workers or usable_cores())
    with open_run(options.output, plan.identity, options) as run:
        if stored := stored_result(run, plan.questions):
            return stored
        with _keeping_partial_results(run, plan):
            problem, notes = _starting_model(run, plan)
            problem = fit_starting_tree(problem)
            settings = resumed_settings(plan.settings, problem, plan.space, run)
            candidates = STRATEGIES[plan.method](problem, plan.space, settings)
            findings = _keep_and_measure(candidates, plan, notes)
            return test_and_write(run, findings, Sites.of(problem.data), plan.questions)


def run_evaluation(options: EvaluateOptions) -> Result:
    plan = plan_evaluation(options)
    with open_run(options.output, plan.identity, options) as run:
        if stored := stored_result(run, plan.questions):
            return stored
        with _keeping_partial_results(run, plan):
            problem, notes = _starting_model(run, plan)
            candidates = given_trees(problem, plan.trees, plan.places)
            findings = _keep_and_measure(candidates, plan, notes)
            return test_and_write(run, findings, Sites.of(problem.data), plan.questions)


def stored_result(run: Run, questions: Questions) -> Result | None:
    """Return a finished folder's result. If only the tests have changed, its trees may be tested again."""
    if run.folder and run.finished:
        return load_result(run.folder)
    if run.folder and run.was_finished and not run.replayable and run.folder.exists(STORE):
        earlier = load_result(run.folder)
        return test_and_write(run, earlier.findings, earlier.sites, questions)
    return None


def test_and_write(run: Run, findings: Findings, sites: Sites, questions: Questions) -> Result:
    """Test the kept trees, write the files if there is a folder, and mark the run as finished."""
    assessment = assess(findings, sites, questions, run.executor)
    result = _write(run, Result(findings, sites, questions, assessment, run.record()))
    run.finish()
    return result


def _starting_model(run: Run, plan: Plan) -> tuple[Problem, tuple[str, ...]]:
    """Give the problem its workers and, under `-m auto`, its model. Also returns the notes for the user."""
    for note in (*plan.notes, *plan.data_notes):
        run.note(note)
    problem = replace(plan.problem, executor=run.executor)
    if not plan.chooses_model:
        return problem, (*plan.notes, *plan.data_notes)
    problem, note = choose_models(problem)
    return problem, (*plan.notes, note, *plan.data_notes)


def _keep_and_measure(candidates: Candidates, plan: Plan, notes: tuple[str, ...]) -> Findings:
    """Fit the model on the winner and the best trees under it, and gather their site log-likelihoods."""
    candidates = refit_candidates(candidates)
    kept = keep_best(candidates.problem, candidates.trees, plan.keep, own_models=plan.refit_model)
    findings = findings_of(plan.method, candidates, kept, branch_tests=plan.branch_tests)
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


def _dry_run(plan: SearchPlan, workers: int) -> DryRun:
    if plan.space.size > MOST_TOPOLOGIES:
        return DryRun(plan.method, plan.space.size, None, workers)
    with single_threaded_blas():
        seconds = estimate_seconds(fit_starting_tree(plan.problem), plan.space, plan.settings)
    return DryRun(plan.method, plan.space.size, seconds, workers)
