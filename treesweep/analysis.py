"""What `search` and `evaluate` share: their common options, and the run around their work."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import treesweep
from phylo_core import kernel
from phylo_core.errors import InputError
from phylo_core.models import Models, spell
from search.findings import Findings, Method
from search.finishing import partial_findings
from search.problem import Problem, likelihood_criterion
from search.protocol import InlineExecutor, Stopped
from search.selection import choose_models
from treesweep.assessment import Questions, check_feasible
from treesweep.assessment.questions import parse_clades, parse_contrasts
from treesweep.constraints import load_outgroup, rooted_on
from treesweep.dataset import Dataset, load_dataset
from treesweep.inputs import AlignmentSource, PartitionSource
from treesweep.output import conclude, load_result
from treesweep.results import Result
from treesweep.runs import Run, open_run


@dataclass(frozen=True, eq=False)
class Analysis:
    """The arguments that both functions take, under their own names."""

    alignment: AlignmentSource
    output: str | Path | None
    model: str | None
    refit_model: bool
    clock: bool
    partitions: PartitionSource | None
    outgroup: str | Iterable[str] | None
    branch_tests: bool | None
    replicates: int
    alpha: float
    seed: int
    clades: Iterable[str | Iterable[str]] | None
    contrasts: Iterable[str | Iterable[float]] | None
    sitelh: bool
    format: str | None
    datatype: str | None
    workers: int | None
    ray: str | None
    max_time: str | float | None
    force: bool
    progress: bool

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Analysis":
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})

    @cached_property
    def data(self) -> Dataset:
        data = load_dataset(self.alignment, self.partitions, format=self.format, datatype=self.datatype)
        data.require_taxa(3)
        return data

    @property
    def chooses_model(self) -> bool:
        return str(self.model).lower() == "auto"

    @cached_property
    def models(self) -> Models:
        return self.data.models(None if self.chooses_model else self.model)

    @property
    def clocked(self) -> bool:
        return bool(self.clock) or any(model.family.clock for model in self.models)

    @property
    def rooted(self) -> bool:
        return self.clocked or any(model.family.rooted for model in self.models)

    @cached_property
    def questions(self) -> Questions:
        hypotheses = parse_clades(self.clades), parse_contrasts(self.contrasts)
        return Questions(self.replicates, self.alpha, self.seed, *hypotheses)

    def problem(self, **more: Any) -> Problem:
        """Return the problem, which runs in the calling thread until `run` gives it workers."""
        criterion = likelihood_criterion(spell(self.models), clock=self.clocked)
        return Problem(
            self.data.patterns, InlineExecutor(), criterion, self.rooted, models=self.models, **more
        )

    def run(
        self,
        problem: Problem,
        work: Callable[[], Findings],
        *,
        method: Method,
        keep: int,
        settings: dict[str, Any],
        inputs: dict[str, str],
        notes: list[str],
    ) -> Result:
        """Do the work in the run folder, or resume it there, and test and write what it finds."""
        patterns, started = self.data.patterns, time.time()
        outgroup = load_outgroup(self.outgroup, patterns.taxa, rooted=self.rooted)
        check_feasible(keep, patterns, self.questions, self.output, sitelh=self.sitelh, workers=self.workers)
        settings = self._settings(outgroup) | settings
        inputs = self.data.hashes() | inputs
        about = {"version": treesweep.__version__, "settings": settings, "inputs": inputs}

        def concluded(findings: Findings, run: Run) -> Result:
            findings = replace(findings, notes=(*notes, *self.data.notes, *findings.notes))
            times = {"started": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(started))}
            record = about | times | {"seconds": round(time.time() - started, 3), "cpu": kernel.chosen_path()}
            where: dict[str, Any] = {
                "executor": run.executor,
                "folder": run.folder,
                "run": record | run.describe(),
            }
            return conclude(
                rooted_on(findings, outgroup), patterns, self.questions, sitelh=self.sitelh, **where
            )

        identity = {name: str(value) for name, value in (settings | inputs).items()}
        options = {name: getattr(self, name) for name in ("workers", "ray", "max_time", "force", "progress")}
        with open_run(self.output, identity, **options) as run:
            if run.finished and run.folder:
                return load_result(run.folder)
            for note in (*notes, *self.data.notes) if self.progress else ():
                run.note(note)
            problem.executor = run.executor
            try:
                if self.chooses_model:
                    notes = [*notes, choose_models(problem)]
                result = concluded(work(), run)
            except Stopped as stop:
                if run.folder and (findings := partial_findings(problem, method, keep, str(stop))):
                    concluded(findings, run)
                raise
            run.finish()
            return result

    def _settings(self, outgroup: int) -> dict[str, Any]:
        taxa = self.data.patterns.taxa
        return asdict(self.questions) | {
            "model": "auto" if self.chooses_model else spell(self.models, values=False),
            "refit_model": bool(self.refit_model),
            "clock": self.clocked,
            "outgroup": [name for tip, name in enumerate(taxa) if outgroup >> tip & 1],
            "branch_tests": bool(self.branch_tests),
            "sitelh": bool(self.sitelh),
        }


def whole_number(value: object, option: str, remedy: str = "") -> int:
    if isinstance(value, str) and value.isascii() and value.isdigit() and len(value) < 100:
        value = int(value)
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{option} is {value!r}; give a whole number from 1 up{remedy}")
    return int(value)


def how_many(keep: int | str, available: int) -> int:
    return available if keep == "all" else min(whole_number(keep, "--keep", ", or 'all'"), available)
