"""`treesweep study`."""

from typing import Annotated

from typer import Argument, Context, Option

import treesweep
from treesweep.cli import options
from treesweep.cli.app import app, keywords, show


@app.command()
def study(
    context: Context,
    source: Annotated[
        str, Argument(metavar="STUDY", help="A TOML file of true trees, generating models and methods.")
    ],
    output: options.OptionalOutput = None,
    replicates: Annotated[
        int | None, Option(metavar="N", help="Replicates of each condition. Default: the file's.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="The random seed. Default: the file's.")] = None,
    workers: options.Workers = None,
    ray: options.Ray = None,
    max_time: options.MaxTime = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
) -> None:
    """Find by simulation how often each method recovers a known tree."""
    show(treesweep.study(**keywords(context)))
