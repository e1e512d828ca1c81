"""`treesweep.study`."""

import hashlib

import numpy as np

from search.tasks import Job, Phase
from treesweep.options.commands import StudyOptions
from treesweep.options.declaration import takes
from treesweep.report.study_plot import plot
from treesweep.results.records import record_text
from treesweep.results.study import StudyResult
from treesweep.runs.files import load_record
from treesweep.runs.identity import Identity
from treesweep.runs.run import open_run
from treesweep.studies.plan import build_plan, read_plan
from treesweep.studies.shares import summarise
from treesweep.studies.trials import RunReplicates, rehearse

_RECORD = "study.json"


@takes(StudyOptions)
def study(options: StudyOptions) -> StudyResult:
    """Run the study in a TOML file, or in a mapping of that layout, and write a folder if `output` is given.

    `replicates` and `seed` replace the study's own.
    """
    text = read_plan(options.source, replicates=options.replicates, seed=options.seed)
    job = Job(build_plan, text)
    plan = job.data
    rehearse(plan)
    inputs = {"study": hashlib.sha256(text.encode()).hexdigest()}
    identity = Identity.of("study", options, inputs, replicates=plan.replicates, seed=plan.seed)
    with open_run(options.output, identity, options) as run:
        if run.finished and run.folder:
            return StudyResult.from_record(load_record(run.folder, _RECORD))
        each, conditions = plan.units_per_condition, len(plan.conditions)
        phase = Phase(
            "Running replicates",
            job,
            RunReplicates(),
            range(each * conditions),
            noun="replicates",
            total=plan.replicates * conditions,
            describe=lambda units: f"replicates of {plan.conditions[units[0] // each]}",
        )
        sums = run.executor.run(phase)
        result = summarise(plan, [np.sum(sums[at : at + each], axis=0) for at in range(0, len(sums), each)])
        run.finish({**result.tables(), "study.svg": plot(result), _RECORD: record_text(result.to_record())})
        return result
