"""`treesweep models`."""

from typing import Annotated

from typer import Context, Option

import treesweep
from treesweep.cli import options
from treesweep.cli.app import app, keywords, show


@app.command()
def models(
    context: Context,
    alignment: options.AlignmentFile,
    output: options.OptionalOutput = None,
    candidates: Annotated[
        list[str] | None,
        Option("-m", "--model", metavar="MODEL", help="A candidate. Repeatable. Default: the usual models."),
    ] = None,
    tree: Annotated[
        str | None, Option("--tree", metavar="TREE", help="Fit on this tree. Default: neighbour joining's.")
    ] = None,
    adequacy: Annotated[
        int, Option(metavar="N", help="Run Goldman's test of the winner with N simulations, such as 200.")
    ] = 0,
    clock: options.Clock = False,
    partitions: options.Partitions = None,
    seed: options.Seed = 1,
    format: options.Format = None,
    datatype: options.Datatype = None,
    workers: options.Workers = None,
    ray: options.Ray = None,
    max_time: options.MaxTime = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    json: options.Json = False,
) -> None:
    """Rank substitution models by AIC, AICc and BIC."""
    choice = treesweep.models(**{name: value for name, value in keywords(context).items() if name != "json"})
    show(choice.to_json() if json else choice)
