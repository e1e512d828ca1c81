"""`treesweep.search`."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from cluster.pool import single_threaded_blas, usable_cores
from phylo_core.errors import InputError, suggestion
from search.exhaustive import MOST_TOPOLOGIES, check_size, count_text, estimate_seconds
from search.findings import Findings, Method
from search.finishing import Finish, finish
from search.fitting import begin
from search.methods import METHODS, automatic
from search.problem import Problem, Settings
from treesweep.analysis import Analysis, how_many, whole_number
from treesweep.constraints import load_constraint
from treesweep.dataset import digest
from treesweep.inputs import AlignmentSource, PartitionSource, TreeSource
from treesweep.results import Result


@dataclass(frozen=True)
class DryRun:
    """What a search would do. `seconds` is for an exhaustive search on one core, if one is possible."""

    method: str
    topologies: int
    seconds: float | None
    workers: int

    def __str__(self) -> str:
        lines = [f"Topologies: {count_text(self.topologies)}", f"Method: {self.method}"]
        if self.seconds is None:
            return "\n".join([*lines, "That is too many for an exhaustive search, whose limit is 10^12."])
        estimate = f"about {_duration(self.seconds / self.workers)} on {self.workers} core(s) like this one"
        return "\n".join(
            [*lines, f"An exhaustive search would take {estimate}, before the tests on its trees."]
        )


def search(
    alignment: AlignmentSource,
    output: str | Path | None = None,
    *,
    method: str = "auto",
    constraint: TreeSource | None = None,
    collapse_below: float | str | None = None,
    keep: int | str = 100,
    screen: bool = True,
    starts: int | None = None,
    beam: int = 3,
    dry_run: bool = False,
    model: str | None = None,
    refit_model: bool = False,
    clock: bool = False,
    partitions: PartitionSource | None = None,
    outgroup: str | Iterable[str] | None = None,
    branch_tests: bool = False,
    replicates: int = 10_000,
    alpha: float = 0.05,
    seed: int = 1,
    clades: Iterable[str | Iterable[str]] | None = None,
    contrasts: Iterable[str | Iterable[float]] | None = None,
    sitelh: bool = False,
    format: str | None = None,
    datatype: str | None = None,
    workers: int | None = None,
    ray: str | None = None,
    max_time: str | float | None = None,
    force: bool = False,
    progress: bool = False,
) -> Result | DryRun:
    """Search for the best trees, and test which of them the data reject.

    `alignment` is a path or a mapping of name to sequence. With `output`, the run keeps its journal and
    its results in that folder, and the same call resumes it. Each keyword is the option of that name of
    `treesweep search`. With `dry_run`, nothing is searched or written, and a `DryRun` is returned.
    """
    analysis = Analysis.of(locals())
    taxa = analysis.data.patterns.taxa
    tree, notes = load_constraint(constraint, taxa, collapse_below, rooted=analysis.rooted)
    problem = analysis.problem(constraint=tree)
    chosen = choose_method(problem, method, notes)
    settings = Settings(
        keep=how_many(keep, problem.space.size),
        seed=analysis.questions.seed,
        screen=bool(screen) and keep != "all",
        starts=None if starts is None else whole_number(starts, "--starts"),
        beam=whole_number(beam, "--beam"),
        clades=tuple(analysis.questions.clade_masks(taxa)),
    )
    if dry_run:
        return _dry_run(problem, chosen, settings, whole_number(workers or usable_cores(), "--workers"))
    if chosen == "stepwise" and keep == "all" and settings.keep > 10_000:
        raise InputError("a stepwise search sees only a sample of the trees; give --keep a number")

    def work() -> Findings:
        begin(problem)
        outcome = METHODS[chosen](problem, settings)
        return finish(problem, chosen, outcome, Finish(settings.keep, refit_model, branch_tests))[0]

    given = {
        "keep": settings.keep,
        "screen": settings.screen,
        "starts": settings.starts,
        "beam": settings.beam,
    }
    return analysis.run(
        problem,
        work,
        method=chosen,
        keep=min(settings.keep, 3) if chosen == "star" else settings.keep,
        settings={"command": "search", "method": chosen} | given,
        inputs={"constraint": digest(problem.space.constrained, problem.space.clades)},
        notes=notes,
    )


def choose_method(problem: Problem, method: str, notes: list[str]) -> Method:
    """Return the method of that name. For "auto", choose one and add a note that says so."""
    if method == "auto":
        chosen = automatic(problem)
        other = "stepwise" if chosen == "exhaustive" else "exhaustive"
        if problem.space.size > MOST_TOPOLOGIES:
            other += " with a --constraint"
        count = count_text(problem.space.size)
        notes.append(f"--method auto chose {chosen} for {count} topologies; --method {other} overrides it.")
        return chosen
    for name in METHODS:
        if name == method:
            if name == "exhaustive":
                check_size(problem.space)
            return name
    names = ["auto", *METHODS]
    raise InputError(
        f"unknown method {method!r}{suggestion(str(method), names)}; choose from {', '.join(names)}"
    )


def _dry_run(problem: Problem, method: Method, settings: Settings, workers: int) -> DryRun:
    if problem.space.size > MOST_TOPOLOGIES:
        return DryRun(method, problem.space.size, None, workers)
    with single_threaded_blas():
        begin(problem)
        return DryRun(method, problem.space.size, estimate_seconds(problem, settings), workers)


def _duration(seconds: float) -> str:
    for unit, size in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.1f} seconds"
