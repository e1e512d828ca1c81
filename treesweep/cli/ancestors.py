"""`treesweep ancestors`."""

from typing import Annotated

from typer import Argument, Option

import treesweep
from treesweep.cli import options
from treesweep.cli.app import app, show


@app.command()
def ancestors(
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
    result = treesweep.ancestors(
        alignment,
        tree,
        output,
        model=model,
        partitions=partitions,
        clock=clock,
        fixed_lengths=fixed_lengths,
        format=format,
        datatype=datatype,
        force=force,
    )
    show(result)
