"""`treesweep ancestors`."""

from typing import Annotated

from typer import Argument, Context, Option

import treesweep
from treesweep.cli import options
from treesweep.cli.app import app, keywords, show


@app.command()
def ancestors(
    context: Context,
    alignment: options.AlignmentFile,
    tree: Annotated[str, Argument(metavar="TREE", help="One tree: a file or Newick text.")],
    output: options.OptionalOutput = None,
    model: Annotated[
        str | None,
        Option("-m", "--model", metavar="MODEL", help="Default: GTR+F+G4 for DNA, LG+G4 for protein."),
    ] = None,
    partitions: options.Partitions = None,
    clock: options.Clock = False,
    fixed_lengths: Annotated[
        bool, Option("--fixed-lengths", help="Keep the tree's branch lengths, and its root.")
    ] = False,
    format: options.Format = None,
    datatype: options.Datatype = None,
    force: options.Force = False,
) -> None:
    """Reconstruct the states at a tree's interior nodes."""
    show(treesweep.ancestors(**keywords(context)))
