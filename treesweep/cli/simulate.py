"""`treesweep simulate`."""

import sys
from typing import Annotated

from typer import Argument, Context, Option

import treesweep
from treesweep.cli import options
from treesweep.cli.app import app, keywords


@app.command()
def simulate(
    context: Context,
    tree: Annotated[str, Argument(metavar="TREE", help="A tree with branch lengths: a file or Newick text.")],
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE", help="The FASTA file. Default: standard output.")
    ] = None,
    model: Annotated[
        str, Option("-m", "--model", metavar="MODEL", help="With all its values, such as 'K80{4}+G4{0.5}'.")
    ] = "JC",
    sites: Annotated[int, Option(metavar="N", help="The length of the sequences.")] = 1000,
    continuous_gamma: Annotated[
        bool, Option("--continuous-gamma", help="Draw each site's rate from the gamma, not from its classes.")
    ] = False,
    states: Annotated[int | None, Option(metavar="N", help="The number of states of Mk. Default: 2.")] = None,
    seed: options.Seed = 1,
    force: Annotated[bool, Option("--force", help="Replace the file.")] = False,
) -> None:
    """Simulate sequences on a tree."""
    from phylo_core.formats.fasta import write_fasta

    alignment = treesweep.simulate(**keywords(context))
    if output is None:
        sys.stdout.buffer.write(write_fasta(alignment).encode())
