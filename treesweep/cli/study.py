"""`treesweep study`."""

from typing import Annotated

from typer import Argument, Option

import treesweep
from treesweep.cli import options
from treesweep.cli.app import app, show


@app.command()
def study(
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
    result = treesweep.study(
        source,
        output,
        replicates=replicates,
        seed=seed,
        workers=workers,
        ray=ray,
        max_time=max_time,
        force=force,
        progress=not quiet,
    )
    show(result)
