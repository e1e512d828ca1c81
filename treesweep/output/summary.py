"""The summary for a terminal. Its own characters are ASCII, so that any terminal or log can show it."""

import textwrap
from collections.abc import Sequence

from phylo_core.formats.sitelh import SIZE_LIMIT, sitelh_bytes
from phylo_core.tree import Tree
from treesweep.output import layout, sections, sentences
from treesweep.output.cells import printable
from treesweep.output.sections import Block, Drawing, Section, Table
from treesweep.results import Result

_WIDTH = 100
_TREE_WIDTH = 60
_ROWS = 10
_COLUMNS = ("lnl", "delta", "se", "p_au", "bp", "p_kh", "p_sh")
_NORMAL_COLUMNS = ("lnl", "delta", "se", "p_kh_normal", "in_mcb", "in_smcb")


def summary(result: Result) -> str:
    opening = [sentences.answer(result), *(f"Warning: {text}" for text in sentences.warnings(result))]
    parts = [
        Section("", [*opening, sentences.work_done(result)]),
        sections.best_tree(result),
        _ranking(result),
        sections.consensus(result),
        sections.tests(result),
        sections.clades(result),
        sections.contrasts(result),
        sections.partitions(result, _ROWS),
        sections.star_levels(result),
        sections.branches(result),
        sections.clock(result),
        _scores(result),
        sections.model(result, _ROWS),
        sections.notes(result),
        _files(result),
    ]
    return "\n\n".join(_section(part) for part in parts if part.blocks)


def draw_tree(tree: Tree, labels: Sequence[str] = ()) -> str:
    """Draw a tree with a line for each node. Branches are to scale, but at least two characters long."""
    order, depths, parents = layout.top_to_bottom(tree), layout.depths(tree), tree.parents.tolist()
    to_scale = layout.has_lengths(tree)
    scale = _TREE_WIDTH / max(depths) if to_scale else 4
    column = [0] * len(order)
    for node in reversed(range(tree.root)):
        column[node] = max(round(depths[node] * scale), column[parents[node]] + 2)
    row = {node: place for place, node in enumerate(order)}
    lines = [[" "] * (column[node] + 1) for node in order]
    for node, children in enumerate(tree.children()):
        for line in lines[row[children[0]] : row[children[-1]]] if children else ():
            line[column[node]] = "|"
    for node, parent in enumerate(parents[:-1]):
        lines[row[node]][column[parent] : column[node]] = "+" + "-" * (column[node] - column[parent] - 1)
    names = [*tree.taxa, *(labels[len(tree.taxa) :] or [""] * (len(order) - len(tree.taxa)))]
    drawn = [f"{''.join(lines[row[node]]).rstrip()} {printable(names[node])}".rstrip() for node in order]
    if to_scale:
        step = layout.round_step(max(depths) / 4)
        drawn += ["", f"|{'-' * (round(step * scale) - 1)}| {step:g} per site"]
    return "\n".join(drawn)


def _ranking(result: Result) -> Section:
    resampled = result.assessment is not None and result.questions.replicates > 0
    blocks: list[Block] = [sections.ranking(result, _ROWS, _COLUMNS if resampled else _NORMAL_COLUMNS)]
    if len(result.ids) > _ROWS:
        blocks.append(f"These are the first {_ROWS} of {len(result.ids):,} kept trees.")
    return Section("Ranking", blocks)


def _scores(result: Result) -> Section:
    """Show the histogram in a few rows, best scores first."""
    title, histogram = "Scores of all topologies", result.findings.histogram
    if histogram is None or result.topologies <= _ROWS or not histogram.counts.any():
        return Section(title)
    step, edges = -(-len(histogram.counts) // _ROWS), histogram.edges
    spans = [(max(stop - step, 0), stop) for stop in range(len(histogram.counts), 0, -step)]
    counts = [int(histogram.counts[start:stop].sum()) for start, stop in spans]
    rows = [
        [f"{edges[start]:.1f}", f"{edges[stop]:.1f}", f"{count:,}", "#" * round(40 * count / max(counts))]
        for (start, stop), count in zip(spans, counts, strict=True)
    ]
    blocks: list[Block] = [Table(["lnl from", "to", "trees", ""], rows, (3,))]
    if histogram.approximate_below is not None:
        blocks.append(
            f"Scores below {histogram.approximate_below:.1f} are approximate: they are the screen's."
        )
    return Section(title, blocks)


def _files(result: Result) -> Section:
    if result.folder is None:
        return Section("Files")
    blocks = [f"{result.folder}: open report.html for the whole report, or trees.tsv for every kept tree."]
    if (size := sitelh_bytes(len(result.ids), len(result.sites.site_patterns))) > SIZE_LIMIT:
        blocks.append(f"sites.sitelh takes {size / 1e6:,.0f} MB, so it is written only with --sitelh.")
    return Section("Files", blocks)


def _section(section: Section) -> str:
    heading = f"{section.title}\n{'=' * len(section.title)}\n" if section.title else ""
    return heading + "\n\n".join(map(_block, section.blocks))


def _block(block: Block) -> str:
    if isinstance(block, Drawing):
        return draw_tree(block.tree, block.labels)
    if isinstance(block, Table):
        return _table(block)
    assert isinstance(block, str)
    return textwrap.fill(printable(block), _WIDTH, break_long_words=False, break_on_hyphens=False)


def _table(table: Table) -> str:
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if place in table.text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
