"""`treesweep.evaluate`."""

from treesweep.options.commands import EvaluateOptions
from treesweep.options.declaration import takes
from treesweep.pipeline import run_evaluation
from treesweep.results.result import Result


@takes(EvaluateOptions)
def evaluate(options: EvaluateOptions) -> Result:
    """Fit the given trees, and test which of them the data reject.

    `trees` is a path, Newick text, or a list of those; they may have polytomies. The other arguments are
    those of `search`. The best tree's branches are tested unless their lengths are fixed, or unless the data
    are large and `branch_tests` is not set.
    """
    return run_evaluation(options)
