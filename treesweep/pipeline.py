"""`search` and `evaluate` from top to bottom: read, open the folder, find trees, refit them, test, write."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cluster.checkpoint.lease import DeposedError
from cluster.checkpoint.storage import StorageError
from cluster.scheduling.pool import single_threaded_blas, usable_cores
from phylo_core.arrays import Ints
from phylo_core.data.alignment import genes_of
from phylo_core.stats.sites import Sites
from search.findings import Findings
from search.fitting.model import fit_starting_tree, quick_tree
from search.forecast import Survey, evaluation_seconds, mixture_seconds, search_seconds, survey
from search.full_models import for_kernel, under_full_models
from search.guide import guide_among, guide_in_space
from search.inference.assess import assess
from search.inference.completeness import needed_z
from search.inference.questions import Questions
from search.kept import Kept, keep_trees, search_and_keep
from search.measures import findings_of, partial_findings, rooted_on, with_sample
from search.setup import Setup
from search.stages import StagedExecutor, StageName
from search.strategies.evaluation import given_trees
from search.strategies.exhaustive import MOST_TOPOLOGIES
from search.strategies.shortlist import KeepRule
from search.tasks import Executor, RefusedError, RunError, Stopped
from treesweep.inputs.dataset import LoadedData
from treesweep.modelling import Settled
from treesweep.options.commands import EvaluateOptions, SearchOptions
from treesweep.plans import Plan, SearchPlan, plan_evaluation, plan_search
from treesweep.report.files import write_files
from treesweep.results.dry_run import DryRun
from treesweep.results.result import Result
from treesweep.runs.earlier import resumed_settings
from treesweep.runs.run import Run, open_run
from treesweep.runs.store import STORE, load_result, write_store

_SHORT_SECONDS = 60
_FEW_WORKERS = (
    "A {} search is a chain of small steps, so more than about eight workers will hardly speed it up. "
    "Searches by families and exhaustive ones use a large cluster well."
)


def run_search(options: SearchOptions) -> Result | DryRun:
    plan = plan_search(options)  # reads and checks every input, before any work
    if options.dry_run:
        return _dry_run(plan, options.workers or usable_cores())
    with open_run(options.output, plan.identity, options) as run:
        if stored := stored_result(run, plan.questions, plan.modelling.loaded):
            return stored
        with _keeping_partial_results(run, plan):
            stages = _stages(run, plan, _forecast(plan, run.executor))
            if plan.method in ("stepwise", "star") and options.ray not in (None, "local"):
                run.note(_FEW_WORKERS.format(plan.method))
            find_guide = partial(guide_in_space, space=plan.space, seed=plan.settings.seed)
            settled = plan.modelling.settle(stages, find_guide, with_asc=plan.method != "families")
            problem = for_kernel(settled.problem)
            problem = fit_starting_tree(problem, quick_tree(problem, plan.space.may_join))
            settings = resumed_settings(plan.settings, problem, plan.space, run)
            kept = search_and_keep(plan.method, problem, plan.space, settings)
            size = plan.space.size if plan.space.size < 10**4000 else None  # JSON has a limit too
            findings, sites = _measure(kept, plan, settled, space=size, constraint=plan.constraint)
            findings = with_sample(findings, kept.problem, plan.space, settings.seed)
            return test_and_write(run, *_by_genes(findings, sites, settled.setup), plan.questions, stages)


def run_evaluation(options: EvaluateOptions) -> Result:
    plan = plan_evaluation(options)
    with open_run(options.output, plan.identity, options) as run:
        if stored := stored_result(run, plan.questions, plan.modelling.loaded):
            return stored
        with _keeping_partial_results(run, plan):
            seconds = evaluation_seconds(plan.modelling.as_searched(), len(plan.trees), plan.questions)
            stages = _stages(run, plan, seconds)
            settled = plan.modelling.settle(stages, partial(guide_among, batch=plan.trees))
            rule = KeepRule(plan.keep, plan.keep, needed_z(plan.questions.alpha))
            kept = keep_trees(given_trees(for_kernel(settled.problem), plan.trees), rule)
            findings, sites = _measure(kept, plan, settled, plan.places)
            return test_and_write(run, *_by_genes(findings, sites, settled.setup), plan.questions, stages)


def stored_result(run: Run, questions: Questions, loaded: LoadedData | None = None) -> Result | None:
    """Return a finished folder's result. If only the tests have changed, its trees may be tested again."""
    if run.folder and run.finished:
        return load_result(run.folder)
    if run.folder and run.was_finished and not run.replayable and run.folder.exists(STORE):
        earlier = load_result(run.folder)
        if loaded is None:
            return test_and_write(run, earlier.findings, earlier.sites, questions)
        sites = Sites.of(loaded.data)  # the stored ones may be by the genes of an earlier command
        stored = earlier.sites.site_patterns[np.unique(sites.site_patterns, return_index=True)[1]]
        findings = earlier.findings.with_values(lambda values: values.take(stored, axis=1))
        return test_and_write(run, *_by_genes(findings, sites, loaded.setup), questions)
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


def _stages(run: Run, plan: Plan, seconds: dict[StageName, float]) -> StagedExecutor:
    """The summary will have the notes, but before a long run they are shown at once."""
    if plan.modelling.pmsf:
        seconds = seconds | {"model": seconds["model"] + mixture_seconds(plan.problem)}
    for note in (*plan.notes, *plan.modelling.loaded.notes) if sum(seconds.values()) > _SHORT_SECONDS else ():
        run.note(note)
    return StagedExecutor(run.executor, seconds)


def _measure(
    kept: Kept, plan: Plan, settled: Settled, places: Ints | None = None, **known: Any
) -> tuple[Findings, Sites]:
    """Gather the kept trees' site log-likelihoods, and test the best tree's branches if that was asked.

    If the search used a simpler model than the user's, this also fits and ranks the trees under the full one.
    """
    findings = findings_of(
        plan.method, kept, own_models=plan.refit_model, branch_tests=plan.branch_tests, places=places
    )
    findings, sites = under_full_models(
        replace(findings, **known), kept.problem, settled.problem.data.models, own_models=plan.refit_model
    )
    return _as_asked(findings, plan, settled.setup, settled.notes), sites


def _as_asked(findings: Findings, plan: Plan, setup: Setup, notes: tuple[str, ...] = ()) -> Findings:
    """Add the notes, the user's names for clades, and the outgroup's root."""
    notes = (*plan.notes, *notes, *findings.notes, *plan.modelling.loaded.notes)
    findings = replace(findings, notes=notes, setup=setup, named_clades=tuple(plan.named_clades.items()))
    return rooted_on(findings, plan.outgroup)


def _by_genes(findings: Findings, sites: Sites, setup: Setup) -> tuple[Findings, Sites]:
    """Let the tests resample within the genes of --genes, whatever the model's partitions."""
    if not (setup.genes and setup.columns is not None):
        return findings, sites
    sites, patterns = sites.by_genes(*genes_of(setup.columns, setup.genes))
    return findings.with_values(lambda values: values.take(patterns, axis=1)), sites


@contextmanager
def _keeping_partial_results(run: Run, plan: Plan) -> Iterator[None]:
    """If the run is stopped or loses its cluster, write its best trees so far, but not over whole results."""
    try:
        yield
    except (StorageError, RefusedError, DeposedError):
        raise
    except (Stopped, RunError) as stop:
        wanted = run.folder and not run.was_finished
        if wanted and (findings := partial_findings(plan.problem, plan.method, plan.keep, str(stop))):
            findings = _as_asked(findings, plan, plan.modelling.loaded.setup)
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


def _forecast(plan: SearchPlan, workers: Executor | None) -> dict[StageName, float]:
    """The survey takes some seconds, so a short run does without it. A dry run has no workers."""
    problem, space, settings = plan.modelling.as_searched(), plan.space, plan.settings
    seconds = search_seconds(plan.method, problem, space, settings, plan.questions, Survey())
    if workers and sum(seconds.values()) < _SHORT_SECONDS:
        return seconds
    covers_space = plan.method in ("exhaustive", "families")
    seen = survey(problem, space, settings.z or 0, workers) if covers_space else Survey()
    return search_seconds(plan.method, problem, space, settings, plan.questions, seen)


def _dry_run(plan: SearchPlan, workers: int) -> DryRun:
    with single_threaded_blas():
        stages = _forecast(plan, None)
    estimate = sum(stages.values()) + (mixture_seconds(plan.problem) if plan.modelling.pmsf else 0)
    listable = plan.space.size <= MOST_TOPOLOGIES or plan.method == "families"
    return DryRun(plan.method, plan.space.size, estimate if listable else None, workers, estimate)
