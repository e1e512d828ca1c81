"""Simulate an alignment on a tree."""

from pathlib import Path

import numpy as np

from phylo_core.alignment import Alignment
from phylo_core.errors import InputError
from phylo_core.formats.fasta import write_fasta
from phylo_core.simulation import check_lengths, evolve, parse_process
from treesweep.inputs import TreeSource, load_trees
from treesweep.plain import save_file

_MOST_CELLS = 2 * 10**9


def simulate(
    tree: TreeSource,
    output: str | Path | None = None,
    *,
    model: str = "JC",
    sites: int = 1000,
    continuous_gamma: bool = False,
    states: int | None = None,
    seed: int = 1,
    force: bool = False,
) -> Alignment:
    """Evolve sequences down a tree with branch lengths, and write them as FASTA if `output` is given.

    The model needs all its values in braces. `states` is the number of states of Mk, by default 2.
    """
    trees = load_trees(tree)
    what = str(tree) if isinstance(tree, str | Path) and "(" not in str(tree) else "the tree"
    if len(trees) > 1:
        raise InputError(f"{what}: there are {len(trees):,} trees; give one")
    check_lengths(trees[0], what)
    most = _MOST_CELLS // len(trees[0].taxa)
    if not 1 <= sites <= most:
        raise InputError(f"--sites is {sites}; give from 1 to {most:,}")
    if seed < 0:
        raise InputError(f"--seed is {seed}; give 0 or more")
    process = parse_process(model, continuous=continuous_gamma, states=states)
    # With the taxa sorted, a seed gives the same sequences however the rooted tree is spelled.
    in_order = trees[0].with_taxa(tuple(sorted(trees[0].taxa)))
    alignment = evolve(in_order, process, sites, np.random.default_rng(seed))
    if output is not None:
        save_file(output, write_fasta(alignment), force=force)
    return alignment
