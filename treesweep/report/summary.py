"""The summary for a terminal. Its own characters are ASCII, so that any terminal or log can show it."""

import re

from phylo_core.formats.sitelh import SIZE_LIMIT, sitelh_bytes
from phylo_core.models.formatting import without_values
from treesweep.report import rivals, sections, sentences
from treesweep.report.blocks import Block, Section, Table
from treesweep.report.cells import and_list, shortened
from treesweep.report.plain_text import WIDTH, as_text
from treesweep.results.result import Result

_ROWS = 10
_RIVALS, _GROUPINGS, _NOTES, _MOST_LINEAGES = 4, 4, 7, 24
_COLUMNS = ("lnl", "delta", "se", "p_au", "bp", "p_kh", "p_sh")
_NORMAL_COLUMNS = ("lnl", "delta", "se", "p_kh_normal", "in_mcb", "in_smcb")


def summary(result: Result) -> str:
    """Return about 50 lines, and the answer to anything that the user asked for by name."""
    tree = sections.lineage_tree(result)
    if result.lineages and len(result.lineages.names) > _MOST_LINEAGES:
        tree = Section(tree.title, [f"It has {len(result.lineages.names):,} lineages; --full draws it."])
    parts = [
        _opening(result),
        tree,
        sections.rival_trees(result, _RIVALS) if result.trees else _ranking(result),
        Section("Groupings", rivals.verdicts(result, _GROUPINGS)),
        sections.clades(result),
        sections.contrasts(result),
        sections.star_levels(result),
        sections.branches(result) if result.findings.method != "evaluate" else Section(""),
        sections.clock(result),
        sections.composition(result),
        Section(
            "Notes", [sentences.work_done(result, checks=False), *_short_model(result), *_first_notes(result)]
        ),
        _files(result, " --full prints every table."),
    ]
    return as_text(parts, compact=True)


def _opening(result: Result) -> Section:
    warnings = (f"Warning: {text}" for text in sentences.warnings(result))
    return Section("", [*filter(None, (sentences.answer(result), rivals.lead(result))), *warnings])


def _short_model(result: Result) -> list[str]:
    setup, count = result.findings.setup, result.model.count(";") + 1
    if count == 1:
        text = re.sub(
            r"(?<![\d.])\d+\.\d+(?:e[-+]\d+)?", lambda value: f"{float(value[0]):.3g}", result.model
        )
        if len(text) > WIDTH - 10:  # the frequencies of amino acids or codons
            text = re.sub(r"(\+F(?:\dX4)?)\{[^{}]*\}", r"\1", text)
        text = shortened(setup.model if setup and len(text) > WIDTH - 10 else text, WIDTH - 10)
        return [f"Model: {text}"] if text else []
    names = sorted(set((setup.model if setup else without_values(result.model)).split(";")))
    return [f"Models of the {count} partitions: {and_list([shortened(name, 40) for name in names], 3)}."]


def _first_notes(result: Result) -> list[str]:
    notes = sentences.notes(result)
    return (
        notes
        if len(notes) <= _NOTES + 1
        else [*notes[:_NOTES], f"The report has {len(notes) - _NOTES} more notes."]
    )


def full_summary(result: Result) -> str:
    parts = [
        Section("", [*_opening(result).blocks, sentences.work_done(result)]),
        sections.rival_trees(result, _ROWS),
        Section("Groupings", rivals.verdicts(result, 50)),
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
        sections.composition(result),
        _scores(result),
        sections.model(result, _ROWS),
        sections.notes(result),
        _files(result),
    ]
    return as_text(parts)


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


def _files(result: Result, hint: str = "") -> Section:
    if result.folder is None:
        return Section("Files")
    blocks = [
        f"{result.folder}: open report.html for the whole report, or trees.tsv for every kept tree.{hint}"
    ]
    if result.findings.method == "evaluate" and len(result.ids) > 1:
        blocks.append("The rows of sites.sitelh are in rank order, so CONSEL's item k is the tree of rank k.")
    if (size := sitelh_bytes(len(result.ids), len(result.sites.site_patterns))) > SIZE_LIMIT:
        blocks.append(f"sites.sitelh takes {size / 1e6:,.0f} MB, so it is written only with --sitelh.")
    return Section("Files", blocks)
