"""`treesweep.robustness`."""

from dataclasses import replace

from treesweep.options.commands import RobustnessOptions
from treesweep.options.declaration import takes
from treesweep.report.robustness import RECORD, files
from treesweep.results.robustness import RobustnessResult, robustness_from_record
from treesweep.runs.files import load_record
from treesweep.runs.run import open_run
from treesweep.sensitivity.analyses import Analyses
from treesweep.sensitivity.plan import plan_robustness


@takes(RobustnessOptions)
def robustness(options: RobustnessOptions) -> RobustnessResult:
    """Refit and test a finished run's leading rivals with other genes, sites, taxa, models and codings.

    `run` is that run's folder or result, and `alignment` the one that it was made from. With `output`, the
    work is journalled there, and the same call resumes it.
    """
    plan = plan_robustness(options)
    with open_run(options.output, plan.identity, options) as run:
        if run.finished and run.folder:
            return robustness_from_record(load_record(run.folder, RECORD), run.folder.url)
        result = Analyses(plan, run.executor).run()
        run.finish(files(result) if run.folder else None)
        return replace(result, folder=run.folder.url if run.folder else None)
