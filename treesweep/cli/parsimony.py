"""`treesweep parsimony`."""

from typing import Annotated

from typer import Context, Option

import treesweep
from treesweep.cli import options
from treesweep.cli.app import app, keywords, show


@app.command()
def parsimony(
    context: Context,
    alignment: options.AlignmentFile,
    output: options.OptionalOutput = None,
    criterion: Annotated[
        str | None,
        Option(metavar="fitch|sankoff|dynamic|camin-sokal", help="Default: fitch, or sankoff with --costs."),
    ] = None,
    costs: Annotated[
        str | None, Option(metavar="N|FILE", help="The cost of a transversion, or a matrix of costs.")
    ] = None,
    method: Annotated[str, Option(metavar="auto|exhaustive|star|stepwise", help="How to search.")] = "auto",
    constraint: Annotated[
        str | None, Option(metavar="TREE", help="Search only the trees that keep this tree's splits.")
    ] = None,
    trees: Annotated[str | None, Option(metavar="FILE", help="Score these trees, with no search.")] = None,
    keep: Annotated[
        str | None, Option(metavar="N|all", help="How many trees to write. Default: 100, or all of --trees.")
    ] = None,
    seed: options.Seed = 1,
    format: options.Format = None,
    datatype: options.Datatype = None,
    workers: options.Workers = None,
    ray: options.Ray = None,
    max_time: options.MaxTime = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
) -> None:
    """Find the trees that need the fewest changes."""
    show(treesweep.parsimony(**keywords(context)))
