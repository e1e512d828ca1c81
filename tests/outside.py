"""Runs other programs, to compare with, where they are installed."""

import shutil
import subprocess

import pytest

from phylo_core.formats.newick import write_newick
from phylo_core.trees.tree import Tree


def run_program(folder, *command, keys=""):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    subprocess.run(command, cwd=folder, input=keys, text=True, capture_output=True, check=True, timeout=120)


def phylip_text(alignment):
    """Name the taxa t0, t1, ... in sorted order, which suits every program's limits."""
    rows = sorted(zip(alignment.taxa, map(alignment.alphabet.spell, alignment.codes), strict=True))
    lines = (f"t{tip:<9}{sequence}\n" for tip, (_, sequence) in enumerate(rows))
    return f"{len(rows)} {alignment.sites}\n" + "".join(lines)


def numbered(tree, lengths=False):
    """Write a tree whose taxa are sorted, with the names of `phylip_text`."""
    names = tuple(f"t{tip}" for tip in range(len(tree.taxa)))
    return write_newick(Tree(names, tree.parents, tree.lengths), lengths=lengths)


def run_phylip(folder, program, infile, keys, trees=()):
    """Answer the program's menu with `keys`, and return its outfile."""
    (folder / "infile").write_text(infile)
    if trees:
        (folder / "intree").write_text("\n".join(map(numbered, trees)) + "\n")
    run_program(folder, "phylip", program, keys="".join(f"{key}\n" for key in keys))
    return (folder / "outfile").read_text()
