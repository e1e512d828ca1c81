"""`treesweep test`."""

from typing import Annotated

from typer import Argument, Context, Option

import treesweep
from treesweep.cli import options
from treesweep.cli.app import app, keywords, show


@app.command()
def test(
    context: Context,
    source: Annotated[
        str,
        Argument(
            metavar="SITE_LNL_FILE",
            help="Site log-likelihoods from IQ-TREE, RAxML-NG or TREE-PUZZLE, or a finished run folder.",
        ),
    ],
    output: options.Output,
    trees: Annotated[
        str | None, Option(metavar="FILE", help="The file's trees, in its order, for supports and --clade.")
    ] = None,
    replicates: options.Replicates = 10_000,
    alpha: options.Alpha = 0.05,
    seed: options.Seed = 1,
    clades: options.Clades = None,
    contrasts: options.Contrasts = None,
    sitelh: options.Sitelh = False,
    workers: options.Workers = None,
    ray: options.Ray = None,
    max_time: options.MaxTime = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
) -> None:
    """Test trees from their site log-likelihoods, with no refitting."""
    show(treesweep.test(**keywords(context)))
