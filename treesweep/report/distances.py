"""The summary and the files of pairwise distances."""

import math
from itertools import combinations

import numpy as np

from phylo_core.formats.names import quote
from phylo_core.formats.newick import write_newick
from treesweep.report.cells import number, p_value, printable, taxon_set, text_cell
from treesweep.report.tables import text_table, tsv
from treesweep.report.tree_text import draw_tree
from treesweep.results.distances import DistanceResult
from treesweep.results.records import record_text

_MOST_SHOWN = 12


def summary(result: DistanceResult) -> str:
    parts = [f"Distances ({result.measure}) between {len(result.taxa):,} taxa"]
    if len(result.taxa) <= _MOST_SHOWN:
        parts[0] += ", with their standard errors above the diagonal"
        cells = np.where(np.tri(len(result.taxa), dtype=bool), result.distances, result.se).tolist()
        rows = [
            [
                f"{i + 1} {printable(taxon)}",
                *("-" if i == j else number(x, ".4f") for j, x in enumerate(cells[i])),
            ]
            for i, taxon in enumerate(result.taxa)
        ]
        parts.append(text_table([["", *(str(i + 1) for i in range(len(rows)))], *rows]))
    if result.nj:
        parts += ["Neighbour joining:", draw_tree(result.nj.with_lengths(np.maximum(result.nj.lengths, 0)))]
    if result.branches:
        rows = [
            [printable(taxon_set(b.taxa)), f"{b.length:.5f}", f"{b.se:.5f}", p_value(b.p)]
            for b in result.branches
        ]
        parts.append(text_table([["Branch (Rzhetsky-Nei test)", "Length", "SE", "p"], *rows]))
    return "\n\n".join([*parts, *map(printable, result.notes)])


def files(result: DistanceResult) -> dict[str, str]:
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
