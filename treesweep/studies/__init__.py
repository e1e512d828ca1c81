"""Simulation studies: how often each method recovers a known tree."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from phylo_core.formats.text import Source
from search.protocol import Job, Phase
from treesweep.plain import load_record, record_text, save_files
from treesweep.runs import open_run
from treesweep.studies.plan import Plan, build_plan, read_plan
from treesweep.studies.plot import plot
from treesweep.studies.results import StudyResult, summarise
from treesweep.studies.trials import rehearse, run_batch

__all__ = ["StudyResult", "study"]

_RECORD = "study.json"


def study(
    source: Source | Mapping[str, Any],
    output: str | Path | None = None,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    ray: str | None = None,
    max_time: str | float | None = None,
    force: bool = False,
    progress: bool = False,
) -> StudyResult:
    """Run the study in a TOML file, or in a mapping of that layout, and write a folder if `output` is given.

    `replicates` and `seed` replace the study's own.
    """
    text = read_plan(source, replicates=replicates, seed=seed)
    job = Job(build_plan, text)
    plan: Plan = job.context
    rehearse(plan)
    identity = {"command": "study", "replicates": plan.replicates, "seed": plan.seed}
    with open_run(
        output,
        identity | {"study": hashlib.sha256(text.encode()).hexdigest()},
        workers=workers,
        ray=ray,
        max_time=max_time,
        force=force,
        progress=progress,
    ) as run:
        if run.finished and run.folder:
            return StudyResult.from_record(load_record(run.folder, _RECORD))
        each, conditions = plan.units_per_condition, len(plan.conditions)
        phase = Phase(
            "study",
            "Running replicates",
            job,
            run_batch,
            each * conditions,
            unit_size=plan.unit,
            noun="replicates",
            total=plan.replicates * conditions,
            describe=lambda unit: f"replicates of {plan.conditions[unit // each]}",
        )
        units = [unit for batch in run.executor.run(phase) for unit in batch]
        result = summarise(plan, [np.sum(units[at : at + each], axis=0) for at in range(0, len(units), each)])
        if run.folder:
            files = {**result.tables(), "study.svg": plot(result), _RECORD: record_text(result.to_record())}
            save_files(run.folder, files, force=force)
        run.finish()
        return result
