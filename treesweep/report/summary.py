"""The summary for a terminal. Its own characters are ASCII, so that any terminal or log can show it."""

import textwrap

from phylo_core.formats.sitelh import SIZE_LIMIT, sitelh_bytes
from treesweep.report import sections, sentences
from treesweep.report.cells import printable
from treesweep.report.sections import Block, Drawing, Section, Table
from treesweep.report.tables import text_table
from treesweep.report.tree_text import draw_tree
from treesweep.results.result import Result

_WIDTH = 100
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
        return text_table([block.header, *block.rows], block.text_columns)
    assert isinstance(block, str)
    return textwrap.fill(printable(block), _WIDTH, break_long_words=False, break_on_hyphens=False)
