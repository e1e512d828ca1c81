"""Pairwise distances, the trees that are joined from them, and the test of each interior branch."""

import math
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from phylo_core.arrays import Bools, Floats
from phylo_core.distance.fitted import FittedDistance
from phylo_core.distance.interior import Quartets, branch_lengths, p_of_length
from phylo_core.distance.measures import Distance
from phylo_core.distance.pairs import Comparison, Measure
from phylo_core.errors import InputError
from phylo_core.estimation import estimate
from phylo_core.formats.names import listing, quote
from phylo_core.formats.newick import write_newick
from phylo_core.joining import neighbour_joining, rough_distances, upgma
from phylo_core.models import Models, spell
from phylo_core.patterns import Patterns
from phylo_core.scoring import Forest
from phylo_core.tree import Tree, members
from treesweep.dataset import load_dataset
from treesweep.inputs import AlignmentSource, PartitionSource, TreeSource, load_trees
from treesweep.output.cells import number, p_value, printable, taxon_set, text_cell
from treesweep.output.summary import draw_tree
from treesweep.plain import aligned, record_text, save_files, tsv

_MOST_SHOWN = 12


@dataclass(frozen=True)
class InteriorTest:
    """Rzhetsky & Nei's test of the branch that parts `taxa` from the rest."""

    taxa: tuple[str, ...]
    length: float
    se: float
    p: float


@dataclass(frozen=True, eq=False)
class DistanceResult:
    """Matrices [taxon, taxon], with the taxa sorted by name.

    A saturated pair's distance is infinite, and that of a pair with no site in common is NaN. There are
    then no trees, and `notes` names the pairs.
    """

    taxa: tuple[str, ...]
    measure: str
    distances: Floats
    se: Floats
    nj: Tree | None
    upgma: Tree | None
    branches: tuple[InteriorTest, ...]
    notes: tuple[str, ...]

    @property
    def saturated(self) -> list[tuple[str, str]]:
        return _pairs(self.taxa, np.isinf(self.distances))

    def __str__(self) -> str:
        parts = [f"Distances ({self.measure}) between {len(self.taxa):,} taxa"]
        if len(self.taxa) <= _MOST_SHOWN:
            parts[0] += ", with their standard errors above the diagonal"
            cells = np.where(np.tri(len(self.taxa), dtype=bool), self.distances, self.se).tolist()
            rows = [
                [
                    f"{i + 1} {printable(taxon)}",
                    *("-" if i == j else number(x, ".4f") for j, x in enumerate(cells[i])),
                ]
                for i, taxon in enumerate(self.taxa)
            ]
            parts.append(aligned([["", *(str(i + 1) for i in range(len(rows)))], *rows]))
        if self.nj:
            parts += ["Neighbour joining:", draw_tree(self.nj.with_lengths(np.maximum(self.nj.lengths, 0)))]
        if self.branches:
            rows = [
                [printable(taxon_set(b.taxa)), f"{b.length:.5f}", f"{b.se:.5f}", p_value(b.p)]
                for b in self.branches
            ]
            parts.append(aligned([["Branch (Rzhetsky-Nei test)", "Length", "SE", "p"], *rows]))
        return "\n\n".join([*parts, *map(printable, self.notes)])


def distances(
    alignment: AlignmentSource,
    output: str | Path | None = None,
    *,
    distance: str | None = None,
    gamma: float | None = None,
    ratio: float | None = None,
    model: str | None = None,
    partitions: PartitionSource | None = None,
    tree: TreeSource | None = None,
    format: str | None = None,
    datatype: str | None = None,
    force: bool = False,
) -> DistanceResult:
    """Measure the distances between sequences, and write them and their trees if `output` is given.

    `distance` is "p", "JC" (the default), "K80", "F84" or, with a `model`, "ML". `gamma` is the shape of a
    continuous gamma, and `ratio` presets R. The branches that are tested are those of `tree`, or else NJ's.
    """
    data = load_dataset(alignment, partitions, format=format, datatype=datatype)
    modelled = model is not None or partitions is not None
    kind = Distance.of(distance or ("ML" if modelled else "JC"), gamma, ratio, data.patterns.alphabet)
    if modelled and kind.name != "ML":
        raise InputError(f"the {kind.name} distance takes no model or partitions; use --distance ML")
    patterns, taxa = data.patterns, data.patterns.taxa
    tested = None if tree is None else _binary_tree(tree, taxa)
    measure, name = (
        _fitted(patterns, data.models(model)) if kind.name == "ML" else (kind.measure(patterns), str(kind))
    )
    comparison = Comparison(patterns, measure)
    matrix, complete = comparison.distances[0], comparison.complete[0]
    nj = neighbour_joining(taxa, matrix) if complete and len(taxa) > 2 else None
    result = DistanceResult(
        taxa,
        name,
        matrix,
        comparison.errors[0],
        nj,
        upgma(taxa, matrix) if complete else None,
        _test(comparison, tested or nj) if nj else (),
        (*data.notes, *_undefined(taxa, matrix)),
    )
    if output is not None:
        save_files(output, _files(result), force=force, stale=("nj.nwk", "upgma.nwk", "branches.tsv"))
    return result


def _fitted(patterns: Patterns, models: Models) -> tuple[Measure, str]:
    """Fit the free parameters once, on a quick tree of all the sequences."""
    if any(model.variable_only for model in models):
        raise InputError(
            "+ASC concerns all the taxa at once, so it gives no distance for a pair; leave it out"
        )
    if any(model.free for model in models):
        rooted = models[0].family.rooted or len(patterns.taxa) == 2
        tree = (upgma if rooted else neighbour_joining)(patterns.taxa, rough_distances(patterns))
        start = Forest.of([tree.with_lengths(np.maximum(tree.lengths, 1e-4))])
        models = estimate(
            patterns, models, start, clock=models[0].family.clock or len(patterns.taxa) == 2
        ).models
    return FittedDistance(patterns.alphabet, models), f"ML, {spell(models)}"


def _binary_tree(source: TreeSource, taxa: tuple[str, ...]) -> Tree:
    tree, *others = load_trees(source, taxa)
    if others or len(tree.splits()) < len(taxa) - 3:
        raise InputError("--tree must be one tree without polytomies; give such a tree")
    return tree.unrooted()


def _test(comparison: Comparison, tree: Tree) -> tuple[InteriorTest, ...]:
    quartets = Quartets.of([(tree, node) for node in tree.interior_branches], len(tree.taxa))
    lengths, errors = (values[:, 0] for values in branch_lengths(comparison, quartets))
    clades = tree.clades()
    sides = (
        min(clades[node], clades[node] ^ clades[-1], key=int.bit_count) for node in tree.interior_branches
    )
    values = zip(sides, lengths.tolist(), errors.tolist(), p_of_length(lengths, errors).tolist(), strict=True)
    return tuple(
        InteriorTest(tuple(tree.taxa[tip] for tip in members(side)), *rest) for side, *rest in values
    )


def _pairs(taxa: tuple[str, ...], marked: Bools) -> list[tuple[str, str]]:
    return [(taxa[i], taxa[j]) for i, j in np.argwhere(np.triu(marked))]


def _undefined(taxa: tuple[str, ...], matrix: Floats) -> list[str]:
    causes = (
        (np.isinf(matrix), "are saturated: too different to have a distance", "or use --distance p"),
        (np.isnan(matrix), "have no site in common", "or add sites"),
    )
    return [
        f"Warning: {len(pairs):,} pair(s) {cause}: {listing([f'{a} / {b}' for a, b in pairs])}. "
        f"No tree was built; remove one of each pair, {remedy}."
        for marked, cause, remedy in causes
        if (pairs := _pairs(taxa, marked))
    ]


def _files(result: DistanceResult) -> dict[str, str]:
    names, matrix, se = (
        [text_cell(taxon) for taxon in result.taxa],
        result.distances.tolist(),
        result.se.tolist(),
    )
    rows = [("taxon1", "taxon2", "distance", "se", "status")]
    for i, j in combinations(range(len(names)), 2):
        status = "saturated" if math.isinf(d := matrix[i][j]) else "no_sites" if math.isnan(d) else "ok"
        rows.append(
            (names[i], names[j], f"{d:.8f}" if status == "ok" else "NA", number(se[i][j], ".8f"), status)
        )
    record = {
        "measure": result.measure,
        "taxa": result.taxa,
        "saturated": result.saturated,
        "notes": result.notes,
    }
    files = {"distances.tsv": tsv(rows), "distances.json": record_text(record)}
    trees = {"nj.nwk": result.nj, "upgma.nwk": result.upgma}
    files |= {name: write_newick(tree) + "\n" for name, tree in trees.items() if tree}
    if result.branches:
        tests = [
            (text_cell(",".join(map(quote, b.taxa))), f"{b.length:.8f}", f"{b.se:.8f}", f"{b.p:.6g}")
            for b in result.branches
        ]
        files["branches.tsv"] = tsv([("taxa", "length", "se", "p"), *tests])
    return files
