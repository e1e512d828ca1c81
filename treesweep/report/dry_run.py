"""The summary of a dry run."""

from search.space.topologies import count_text
from treesweep.report.cells import duration
from treesweep.results.dry_run import DryRun


def summary(result: DryRun) -> str:
    lines = [f"Topologies: {count_text(result.topologies)}", f"Method: {result.method}"]
    if result.seconds is None:
        return "\n".join([*lines, "That is too many for an exhaustive search, whose limit is 10^12."])
    estimate = (
        f"about {duration(max(result.seconds / result.workers, 1))} on {result.workers} core(s) like this one"
    )
    return "\n".join([*lines, f"An exhaustive search would take {estimate}, before the tests on its trees."])
