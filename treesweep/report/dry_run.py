"""The summary of a dry run."""

from search.space.topologies import count_text
from treesweep.report.cells import duration
from treesweep.results.dry_run import DryRun


def summary(result: DryRun) -> str:
    lines = [f"Topologies: {count_text(result.topologies)}", f"Method: {result.method}"]
    if result.seconds is None:
        lines.append("That is too many for an exhaustive search, whose limit is 10^12.")
    time = duration(max(float(f"{result.estimate / result.workers:.2g}"), 1))
    return "\n".join(
        [*lines, f"The whole run would take about {time} on {result.workers} core(s) like this one."]
    )
