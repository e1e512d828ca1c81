"""The summary and the tables of a simulation study."""

import numpy as np

from treesweep.report.cells import number, percent, printable, text_cell
from treesweep.report.tables import text_table, tsv
from treesweep.results.study import CONFLICTS, SHARES, TESTS, StudyResult

TIES = "A true tree that ties with others counts 1/k among k. Joining breaks its ties at random."
_TEST_NAMES = ("likelihood-ratio", "fixed-length likelihood-ratio", "confidence-limit", "Rzhetsky-Nei")


def summary(result: StudyResult) -> str:
    parts = [
        f"{printable(result.title)}: {result.replicates:,} replicates",
        f"Percent of replicates that found the true tree. {TIES}",
        _grid(result, "correct"),
    ]
    if any(cell.failed for cell in result.cells):
        parts += ["Percent in which there was no tree, which counts as a miss:", _grid(result, "failed")]
    for test, name in zip(TESTS, _TEST_NAMES, strict=True):
        if grid := _grid(result, f"wrong_{test}"):
            parts += [
                f"Percent with a wrong branch supported by the {name} test at {percent(result.alpha)}:",
                grid,
            ]
    for name in CONFLICTS:
        count, _, test = name.partition("_")
        if grid := _grid(result, name):
            which, test = "all three" if count == "three" else "two or three", _TEST_NAMES[TESTS.index(test)]
            parts += [f"Percent in which the {test} test supported {which} resolutions of one branch:", grid]
    return "\n\n".join(parts)


def _grid(result: StudyResult, share: str) -> str:
    values = np.array([[getattr(cell, share) for cell in row] for row in result.rows()])
    shown = np.flatnonzero(np.isfinite(values).any(axis=0))
    header = ["Tree", "Model", "Sites", *(printable(result.methods[k]) for k in shown)]
    body = [
        [printable(first.tree), printable(first.model), f"{first.sites:,}"]
        + [number(100 * x, ".1f") for x in own[shown]]
        for (first, *_), own in zip(result.rows(), values, strict=True)
    ]
    return text_table([header, *body], (0, 1)) if len(shown) else ""


def tables(result: StudyResult) -> dict[str, str]:
    """Return the text of each table by its file name."""
    keys = ["tree", "model", "sites", "method"]
    shares, lengths = [[*keys, "replicates", *SHARES]], [[*keys, "branch", "true", "mean"]]
    for cell in result.cells:
        own = [text_cell(cell.tree), text_cell(cell.model), str(cell.sites), text_cell(cell.method)]
        shares.append([*own, str(result.replicates), *(number(getattr(cell, s), ".4f") for s in SHARES)])
        for branch, true, mean in zip(cell.branches, cell.true_lengths, cell.mean_lengths, strict=True):
            lengths.append([*own, text_cell(branch), f"{true:.6f}", number(mean, ".6f")])
    return {"study.tsv": tsv(shares), "lengths.tsv": tsv(lengths)}
