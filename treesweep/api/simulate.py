"""Simulate an alignment on a tree."""

from pathlib import Path

import numpy as np

from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import DNA
from phylo_core.data.compound import as_bases
from phylo_core.errors import InputError
from phylo_core.formats.fasta import write_fasta
from phylo_core.formats.model_files import read_site_profiles
from phylo_core.formats.structure import paired_sites
from phylo_core.simulation import Process, check_lengths, evolve, parse_process
from phylo_core.trees.tree import Tree
from treesweep.inputs.dataset import definitions_in, load_structure, model_file_text
from treesweep.inputs.sources import load_document
from treesweep.inputs.trees import load_trees
from treesweep.options.commands import SimulateOptions
from treesweep.options.declaration import takes
from treesweep.runs.files import save_file

_MOST_CELLS = 2 * 10**9


@takes(SimulateOptions)
def simulate(options: SimulateOptions) -> Alignment:
    """Evolve sequences down a tree with branch lengths, and write them as FASTA if `output` is given.

    The model needs all its values in braces. `states` is the number of states of Mk, by default 2.
    `sites` counts codons under a codon model, and pairs under a model of stems. A `structure` or
    `site_freqs` sets the length itself.
    """
    tree, structure = (
        _tree(options),
        None if options.structure is None else load_structure(options.structure)[0],
    )
    defined = definitions_in(model_file_text(options.model_file))
    profiles, rng = None, np.random.default_rng(options.seed)
    if options.site_freqs is not None:
        document = load_document(options.site_freqs, "the site profiles")
        profiles = read_site_profiles(document, sum(1 for _ in document.lines()))
    processes = [
        parse_process(
            text,
            continuous=options.continuous_gamma,
            states=options.states,
            taxa=len(tree.taxa),
            genetic_code=options.genetic_code,
            defined=defined,
            profiles=profiles,
        )
        for text in (options.model.split(";") if structure else [options.model])
    ]
    if structure:
        alignment = _with_stems(tree, processes, structure, rng)
    else:
        alignment = _as_written(
            evolve(tree, processes[0], options.sites if profiles is None else len(profiles), rng)
        )
    if options.output is not None:
        save_file(options.output, write_fasta(alignment), force=options.force)
    return alignment


def _tree(options: SimulateOptions) -> Tree:
    source, trees = options.tree, load_trees(options.tree)
    what = str(source) if isinstance(source, str | Path) and "(" not in str(source) else "the tree"
    if len(trees) > 1:
        raise InputError(f"{what}: there are {len(trees):,} trees; give one")
    check_lengths(trees[0], what)
    if options.sites > (most := _MOST_CELLS // len(trees[0].taxa)):
        raise InputError(f"--sites is {options.sites}; give from 1 to {most:,}")
    # With the taxa sorted, a seed gives the same sequences however the rooted tree is spelled.
    return trees[0].with_taxa(tuple(sorted(trees[0].taxa)))


def _as_written(alignment: Alignment) -> Alignment:
    return as_bases(alignment) if alignment.alphabet.datatype in ("codon", "pair") else alignment


def _with_stems(tree: Tree, processes: list[Process], structure: str, rng: np.random.Generator) -> Alignment:
    pairs = paired_sites(structure, len(structure), "the structure")
    loops = np.setdiff1d(np.arange(len(structure)), pairs)
    if [own.alphabet.datatype for own in processes] != ["dna"] * bool(len(loops)) + ["pair"]:
        raise InputError(
            "with --structure, give a model for any loops and one for the stems, as in -m 'JC;SH94+FQ'"
        )
    codes = np.empty((len(tree.taxa), len(structure)), np.uint8)
    codes[:, pairs.ravel()] = _as_written(evolve(tree, processes[-1], len(pairs), rng)).codes
    if len(loops):
        codes[:, loops] = evolve(tree, processes[0], len(loops), rng).codes
    return Alignment(tree.taxa, codes, DNA)
