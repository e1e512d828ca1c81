"""Simulate an alignment on a tree."""

from pathlib import Path

import numpy as np

from phylo_core.data.alignment import Alignment
from phylo_core.errors import InputError
from phylo_core.formats.fasta import write_fasta
from phylo_core.simulation import check_lengths, evolve, parse_process
from treesweep.inputs.sources import load_trees
from treesweep.options.commands import SimulateOptions
from treesweep.options.declaration import takes
from treesweep.runs.files import save_file

_MOST_CELLS = 2 * 10**9


@takes(SimulateOptions)
def simulate(options: SimulateOptions) -> Alignment:
    """Evolve sequences down a tree with branch lengths, and write them as FASTA if `output` is given.

    The model needs all its values in braces. `states` is the number of states of Mk, by default 2.
    """
    tree, sites = options.tree, options.sites
    trees = load_trees(tree)
    what = str(tree) if isinstance(tree, str | Path) and "(" not in str(tree) else "the tree"
    if len(trees) > 1:
        raise InputError(f"{what}: there are {len(trees):,} trees; give one")
    check_lengths(trees[0], what)
    most = _MOST_CELLS // len(trees[0].taxa)
    if sites > most:
        raise InputError(f"--sites is {sites}; give from 1 to {most:,}")
    process = parse_process(options.model, continuous=options.continuous_gamma, states=options.states)
    # With the taxa sorted, a seed gives the same sequences however the rooted tree is spelled.
    in_order = trees[0].with_taxa(tuple(sorted(trees[0].taxa)))
    alignment = evolve(in_order, process, sites, np.random.default_rng(options.seed))
    if options.output is not None:
        save_file(options.output, write_fasta(alignment), force=options.force)
    return alignment
