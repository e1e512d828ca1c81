"""`treesweep.search`."""

from treesweep.options.commands import SearchOptions
from treesweep.options.declaration import takes
from treesweep.pipeline import run_search
from treesweep.results.dry_run import DryRun
from treesweep.results.result import Result


@takes(SearchOptions)
def search(options: SearchOptions) -> Result | DryRun:
    """Search for the best trees, and test which of them the data reject.

    `alignment` is a path or a mapping of name to sequence. With `output`, the run keeps its journal and
    its results in that folder, and the same call resumes it. Each keyword is the option of that name of
    `treesweep search`. With `dry_run`, nothing is searched or written, and a `DryRun` is returned.
    """
    return run_search(options)
