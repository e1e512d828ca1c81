"""The summary and the files of a search by parsimony."""

from collections.abc import Sequence
from dataclasses import asdict

from phylo_core.formats.newick import parse_newick
from treesweep.report.cells import counted, number
from treesweep.report.tables import text_table, tsv
from treesweep.report.tree_text import draw_tree
from treesweep.results.parsimony import ParsimonyResult
from treesweep.results.records import record_text

RECORD = "parsimony.json"
_SHOWN = 10


def summary(result: ParsimonyResult) -> str:
    kind = f"{'rooted' if result.rooted else 'unrooted'} topolog"
    scored = counted(result.topologies, kind + "y", kind + "ies")
    how = "as given" if result.method == "given" else f"{result.method} search"
    floor = "at least " if result.ties == len(result.steps) < result.topologies else ""
    best = f"Best score: {result.steps[0]:.10g}, on {floor}{counted(result.ties, 'tree')}."
    table = text_table([row[:-1] for row in _rows(result)[: _SHOWN + 1]], ())
    head = f"Parsimony ({result.criterion}), {how}: scored {scored}. {best}"
    return "\n\n".join([head, draw_tree(parse_newick(result.newick[0])), table, *result.notes])


def _rows(result: ParsimonyResult) -> Sequence[tuple[str, ...]]:
    own = zip(result.ids, result.steps.tolist(), result.goldman_lnl.tolist(), result.newick, strict=True)
    return [("rank", "id", "steps", "delta", "goldman_lnl", "newick")] + [
        (
            str(rank),
            id,
            f"{steps:.12g}",
            f"{round(steps - result.steps[0], 6):.12g}",
            number(lnl, ".4f"),
            newick,
        )
        for rank, (id, steps, lnl, newick) in enumerate(own, 1)
    ]


def files(result: ParsimonyResult) -> dict[str, str]:
    return {
        "best.nwk": result.newick[0] + "\n",
        "trees.tsv": tsv(_rows(result)),
        RECORD: record_text(asdict(result)),
    }
