"""Alignments of every hard kind, for the benchmarks that hold a short cut to the complete answer.

Each kind takes a random generator, a number of lineages, and how many `times` its usual sites it is to have.
It gives the arguments of `treesweep.search`.
Real subsets come from the folder `shared` beside the project, or else from `examples/primates9.fasta`.
"""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

import treesweep
from benchmarks.peers import table
from phylo_core.formats.newick import write_newick
from phylo_core.trees.tree import Tree
from search.space.topologies import Space
from treesweep.inputs.sources import load_alignment

PROJECT = Path(__file__).resolve().parents[1]
SHARED = PROJECT.parent / "shared" / "data"
DNA = "GTR{1.5,6,0.8,1.2,8}+F{0.3,0.2,0.2,0.3}"


def random_tree(rng, taxa, *, interior=0.05, long_tips=0):
    names = tuple(f"t{k:02}" for k in range(taxa))
    (tree,) = Space.of(names, rooted=False).sample(1, rng).trees(names, rooted=False)
    lengths = rng.exponential(np.where(np.arange(len(tree.parents)) < taxa, 0.12, interior))
    lengths[rng.permutation(taxa)[:long_tips]] = rng.uniform(0.7, 1.5, long_tips)
    return tree.with_lengths(lengths)


def evolved(rng, tree, *, sites=500, model=f"{DNA}+G4{{0.7}}"):
    return treesweep.simulate(write_newick(tree), model=model, sites=sites, seed=int(rng.integers(2**31)))


def simulated(rng, taxa, times, *, sites=500, interior=0.05, long_tips=0, twins=0, missing=0.0, **process):
    tree = random_tree(rng, taxa, interior=interior, long_tips=long_tips)
    data = evolved(rng, tree, sites=sites * times, **process)
    data.codes[1 : 1 + twins] = data.codes[0]
    data.codes[rng.random(data.codes.shape) < missing] = data.alphabet.missing
    return {"alignment": data}


def partitioned(rng, taxa, times):
    """Three genes with their own rates, of which one has another tree and one lacks a taxon."""
    tree = random_tree(rng, taxa)
    trees = [tree, tree.with_lengths(tree.lengths * 3), random_tree(rng, taxa)]
    genes = [
        evolved(rng, own, sites=sites * times) for own, sites in zip(trees, (300, 200, 100), strict=True)
    ]
    genes[1].codes[0] = genes[1].alphabet.missing
    data = replace(genes[0], codes=np.hstack([gene.codes for gene in genes]))
    return {
        "alignment": data,
        "partitions": {
            name: f"{start * times + 1}-{stop * times}"
            for name, start, stop in (("a", 0, 300), ("b", 300, 500), ("c", 500, 600))
        },
        "model": "HKY+G4",
    }


def disliked_constraint(rng, lineages, times):
    """Five pairs are fixed with no regard to the true tree."""
    data = simulated(rng, lineages + 5, times, sites=300)["alignment"]
    pairs = Tree.from_clades(data.taxa, [0b11 << 2 * k for k in range(5)])
    return {"alignment": data, "constraint": write_newick(pairs, lengths=False), "model": "HKY+G4"}


def large_clades(rng, lineages, times):
    """Each lineage is a true clade of up to seven taxa, and the node between them is hard."""

    def clade(names):
        if len(names) == 1:
            return names[0]
        cut = rng.integers(1, len(names))
        return (
            "("
            + ",".join(f"{clade(own)}:{rng.exponential(0.06):.5f}" for own in (names[:cut], names[cut:]))
            + ")"
        )

    node = random_tree(rng, lineages, interior=0.01)
    clades = {name: clade([f"{name}_{k}" for k in range(rng.integers(1, 8))]) for name in node.taxa}
    newick = write_newick(node)
    for name, text in clades.items():
        newick = newick.replace(f"{name}:", f"{text}:")
    data = treesweep.simulate(
        newick, model=f"{DNA}+G4{{0.7}}", sites=400 * times, seed=int(rng.integers(2**31))
    )
    return {"alignment": data, "constraint": f"({','.join(clades.values())});", "model": "HKY+G4"}


@cache
def _real(name):
    path = SHARED / name
    return load_alignment(path if path.exists() else PROJECT / "examples" / "primates9.fasta")


def subset(rng, taxa, times, *, names, most_sites):
    data = _real(names[rng.integers(len(names))])
    rows = np.sort(rng.permutation(len(data.taxa))[:taxa])
    sites = rng.permutation(data.sites)[: rng.integers(most_sites // 4, most_sites) * times]
    return {
        "alignment": replace(
            data, taxa=tuple(data.taxa[row] for row in rows), codes=data.codes[rows][:, sites].copy()
        )
    }


KINDS = {
    "ordinary": simulated,
    "near a star": partial(simulated, interior=0.004),
    "long branches": partial(simulated, interior=0.02, long_tips=3),
    "short": lambda rng, taxa, times: simulated(rng, taxa, 1, sites=80),
    "half missing": partial(simulated, missing=0.5),
    "partitioned": partitioned,
    "protein": partial(simulated, sites=150, model="WAG+G4{0.8}"),
    "disliked constraint": disliked_constraint,
    "large fixed clades": large_clades,
    "strong rate variation": partial(simulated, model=f"{DNA}+G4{{0.1}}"),
    "identical sequences": partial(simulated, twins=2),
    "under a clock": lambda rng, taxa, times: simulated(rng, taxa - 1, times) | {"clock": True},
    "real DNA": partial(subset, names=[f"DS{k}.fasta" for k in (1, 2, 3, 4)], most_sites=2000),
    "real mitochondria": partial(subset, names=["primates12.fasta", "vertebrates17.fasta"], most_sites=900),
    "real birds": partial(subset, names=["large/birds48.fasta.gz"], most_sites=8000),
    "real proteins": partial(subset, names=["large/nematode37.fasta.gz"], most_sites=300),
}


def rounds(count, lineages, times=1, kinds=tuple(KINDS)):
    """Return `count` alignments of each kind in turn, as arguments of `case`."""
    return [(kind, lineages, times) for kind in kinds] * count


def case(seed, kind, lineages, times=1):
    return KINDS[kind](np.random.default_rng(seed), lineages, times)


def print_table(header, rows):
    row = table(*header)
    for cells in rows:
        row(*cells)
