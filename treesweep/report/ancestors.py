"""The summary and the files of ancestral states."""

from collections.abc import Collection

from phylo_core.arrays import Ints
from phylo_core.formats.fasta import fasta_text
from phylo_core.formats.newick import write_newick
from phylo_core.trees.tree import members
from treesweep.report.cells import printable, taxon_set
from treesweep.report.tables import text_table, tsv
from treesweep.report.tree_text import draw_tree
from treesweep.results.ancestors import AncestorResult
from treesweep.results.records import record_text


def summary(result: AncestorResult) -> str:
    clades, best = result.tree.clades()[len(result.tree.taxa) :], result.probabilities.max(axis=2)
    differing = (result.marginal != result.joint).sum(axis=1)
    rows = [
        (
            node,
            printable(taxon_set([result.tree.taxa[tip] for tip in members(clades[k])], 4)),
            f"{best[k].mean():.4f}",
            f"{(best[k] < 0.95).sum():,}",
            f"{differing[k]:,}",
        )
        for k, node in enumerate(result.nodes)
    ]
    table = text_table(
        [("Node", "Above", "Mean probability", "Sites below 0.95", "Joint differs"), *rows], (0, 1)
    )
    head = f"Ancestors under {result.model}, lnL {result.lnl:.3f}"
    return "\n\n".join([head, draw_tree(result.tree, result.tree.labels), table, *result.notes])


def files(result: AncestorResult, plain: Collection[str]) -> dict[str, str]:
    """`plain` are the states that the data can have. Any other is written as a gap."""
    states = result.states
    symbols = [state if state in plain else "--" if state == "MM" else "-" for state in states]

    def fasta(chosen: Ints) -> str:
        return fasta_text(result.nodes, ("".join(symbols[state] for state in own) for own in chosen.tolist()))

    assert result.columns is not None
    numbers = (result.columns + 1).tolist()
    rows = [["node", "site", "marginal", "joint", *(f"p_{state}" for state in states)]]
    for node, *columns in zip(result.nodes, result.marginal, result.joint, result.probabilities, strict=True):
        for site, best, joint, chances in zip(numbers, *(c.tolist() for c in columns), strict=True):
            rows.append([node, str(site), states[best], states[joint], *(f"{p:.5f}" for p in chances)])
    sites = zip(numbers, result.joint_probability.tolist(), result.joint_proven.tolist(), strict=True)
    joint_rows = [(str(site), f"{p:.6g}", str(proven).lower()) for site, p, proven in sites]
    record = {name: getattr(result, name) for name in ("model", "lnl", "nodes", "states", "notes")}
    return {
        "ancestors.nwk": write_newick(result.tree, labels=result.tree.labels) + "\n",
        "marginal.fasta": fasta(result.marginal),
        "joint.fasta": fasta(result.joint),
        "states.tsv": tsv(rows),
        "joint.tsv": tsv([("site", "probability", "proven"), *joint_rows]),
        "ancestors.json": record_text(record),
    }
