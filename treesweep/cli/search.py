"""`treesweep search` and `treesweep evaluate`."""

from typing import Annotated

from typer import Argument, Context, Option

import treesweep
from phylo_core.errors import InputError
from treesweep.cli import options
from treesweep.cli.app import app, keywords, show

RefitModel = Annotated[
    bool, Option("--refit-model", help="Fit the model's parameters anew for each kept tree.")
]
Outgroup = Annotated[str | None, Option(metavar="A,B", help="Root the trees that are written on these taxa.")]
BranchTests = Annotated[bool | None, Option(help="Profile and test each interior branch of the best tree.")]
Keep = Annotated[
    str, Option(metavar="N|all", help="How many of the best trees are refitted, tested and written.")
]


@app.command()
def search(
    context: Context,
    alignment: options.AlignmentFile,
    output: Annotated[str | None, options.OUTPUT] = None,
    method: Annotated[
        str, Option(metavar="auto|exhaustive|star|stepwise", help="auto is exhaustive where that is cheap.")
    ] = "auto",
    constraint: Annotated[
        str | None, Option(metavar="TREE", help="Search only the resolutions of this tree's polytomies.")
    ] = None,
    collapse_below: Annotated[
        str | None, Option(metavar="SUPPORT", help="First open the constraint's branches with less support.")
    ] = None,
    keep: Keep = "100",
    screen: Annotated[bool, Option(help="Fit in full only the trees that could be kept.")] = True,
    starts: Annotated[
        int | None, Option(metavar="N", help="Starts of a stepwise search. Default: 3, or 2 for large data.")
    ] = None,
    beam: Annotated[int, Option(metavar="N", help="Trees kept at each step of adding taxa.")] = 3,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only count the topologies and estimate the time.")
    ] = False,
    model: options.Model = None,
    refit_model: RefitModel = False,
    clock: options.Clock = False,
    partitions: options.Partitions = None,
    outgroup: Outgroup = None,
    branch_tests: BranchTests = False,
    replicates: options.Replicates = 10_000,
    alpha: options.Alpha = 0.05,
    seed: options.Seed = 1,
    clades: options.Clades = None,
    contrasts: options.Contrasts = None,
    sitelh: options.Sitelh = False,
    format: options.Format = None,
    datatype: options.Datatype = None,
    workers: options.Workers = None,
    ray: options.Ray = None,
    max_time: options.MaxTime = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
) -> None:
    """Find the best trees, and test which the data reject."""
    if output is None and not dry_run:
        raise InputError("there is no folder for the results; name one with -o DIR")
    show(treesweep.search(**keywords(context)))


@app.command()
def evaluate(
    context: Context,
    alignment: options.AlignmentFile,
    trees: Annotated[str, Argument(metavar="TREES", help="Newick or NEXUS file. Polytomies are allowed.")],
    output: options.Output,
    fixed_lengths: Annotated[
        bool, Option("--fixed-lengths", help="Use the trees' own branch lengths.")
    ] = False,
    keep: Keep = "all",
    model: options.Model = None,
    refit_model: RefitModel = False,
    clock: options.Clock = False,
    partitions: options.Partitions = None,
    outgroup: Outgroup = None,
    branch_tests: BranchTests = None,
    replicates: options.Replicates = 10_000,
    alpha: options.Alpha = 0.05,
    seed: options.Seed = 1,
    clades: options.Clades = None,
    contrasts: options.Contrasts = None,
    sitelh: options.Sitelh = False,
    format: options.Format = None,
    datatype: options.Datatype = None,
    workers: options.Workers = None,
    ray: options.Ray = None,
    max_time: options.MaxTime = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
) -> None:
    """Fit your own trees, and test which of them the data reject."""
    show(treesweep.evaluate(**keywords(context)))
