"""`treesweep distances`."""

from typing import Annotated

from typer import Context, Option

import treesweep
from treesweep.cli import options
from treesweep.cli.app import app, keywords, show


@app.command()
def distances(
    context: Context,
    alignment: options.AlignmentFile,
    output: options.OptionalOutput = None,
    distance: Annotated[
        str | None, Option("-d", "--distance", metavar="p|JC|K80|F84|ML", help="Default: JC, or ML with -m.")
    ] = None,
    gamma: Annotated[
        float | None, Option(metavar="SHAPE", help="Gamma rates over sites, for JC, K80 and F84.")
    ] = None,
    ratio: Annotated[
        float | None,
        Option(metavar="R", help="Preset transitions per transversion. Default: estimated for each pair."),
    ] = None,
    model: Annotated[
        str | None, Option("-m", "--model", metavar="MODEL", help="The model of the ML distance.")
    ] = None,
    partitions: options.Partitions = None,
    tree: Annotated[
        str | None, Option("--tree", metavar="TREE", help="Test this tree's branches, not the NJ tree's.")
    ] = None,
    format: options.Format = None,
    datatype: options.Datatype = None,
    force: options.Force = False,
) -> None:
    """Measure distances, join them into trees, and test branches."""
    show(treesweep.distances(**keywords(context)))
