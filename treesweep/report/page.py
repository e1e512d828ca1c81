"""report.html, one page that needs nothing else, and the shorter view for a notebook."""

from dataclasses import replace

import numpy as np

from phylo_core.trees.splits import node_splits
from treesweep.report import figures, markup, sections, sentences
from treesweep.report.cells import p_value, taxon_set
from treesweep.report.methods import methods
from treesweep.report.sections import Browser, Section, Table
from treesweep.results.result import Result

_COLUMNS = ("lnl", "delta", "se", "p_au", "bp", "elw", "p_kh", "p_sh", "p_wkh", "p_wsh", "p_kh_normal")
_MOST_ROWS, _MOST_TIPS = 500, 12_000
"""Limits on the table's rows, and on the tips of all their trees, that keep the page light."""
_PLOTTED_RANKS = 100
_TELLING_SITES = 8


def report(result: Result) -> str:
    paragraph, references = methods(result)
    parts = [
        Section("", [sentences.work_done(result)]),
        _with_supports(sections.best_tree(result), result),
        sections.consensus(result),
        _ranking(result),
        _trees(result),
        sections.tests(result),
        sections.clades(result),
        sections.contrasts(result),
        _histogram(result),
        _sites(result),
        sections.partitions(result),
        _with_profiles(sections.branches(result), result),
        sections.star_levels(result),
        sections.clock(result),
        sections.model(result),
        sections.notes(result),
        Section("Methods", [paragraph]),
        Section("References", references),
    ]
    title = "PARTIAL treesweep report" if result.partial else "treesweep report"
    return markup.page(title, sentences.answer(result), sentences.warnings(result), parts)


def notebook_view(result: Result) -> str:
    table = sections.ranking(result, 10, ("lnl", "delta", "se", "p_au", "bp", "p_sh", "in_smcb"))
    parts = [
        Section("", [sentences.work_done(result)]),
        sections.best_tree(result),
        Section("Ranking", [table]),
    ]
    return markup.fragment(sentences.answer(result), sentences.warnings(result), parts)


def _with_supports(section: Section, result: Result) -> Section:
    """List the splits that are in doubt, whose labels are the ones that short branches crowd."""
    weak = sorted((split for split in result.supports if split.bp < 0.995), key=lambda split: split.bp)
    rows = [[taxon_set(split.taxa), p_value(split.p_au), p_value(split.bp)] for split in weak]
    table = Table(["splits with less than full support", "AU", "RELL"], rows)
    return replace(section, blocks=[*section.blocks, table]) if rows else section


def _with_profiles(section: Section, result: Result) -> Section:
    branches = result.findings.branches
    if not any(len(branch.profile_lengths) for branch in branches):
        return section
    caption = (
        "The log-likelihood, less its maximum, with one branch held at each length and the others refitted. "
        "Lengths above the dashed line form a 95% interval."
    )
    figure = figures.profiles_figure(branches, float(result.lnl[0]))
    return replace(section, blocks=[*section.blocks, figure, caption])


def _ranking(result: Result) -> Section:
    if result.assessment is None or len(result.ids) == 1:
        return Section("Ranking")
    caption = (
        f"Bars reach one standard error either way. The {sentences.set_test(result)} judges each tree by its "
        "own variation, so the confidence set need not be the first trees of the ranking. The multiple "
        "comparison with the best (MCB) has one cut-off for all."
    )
    if len(result.ids) > _PLOTTED_RANKS:
        caption += f" The first {_PLOTTED_RANKS} of {len(result.ids):,} kept trees are shown."
    return Section("Ranking", [figures.ranking_figure(result, _PLOTTED_RANKS), caption])


def _trees(result: Result) -> Section:
    rows = min(_MOST_ROWS, max(_MOST_TIPS // len(result.trees[0].taxa), 10)) if result.trees else _MOST_ROWS
    table = sections.ranking(result, rows, (*_COLUMNS, "in_mcb", "in_smcb"))
    text = "Select a heading to sort by it" + (", or a row to see its tree." if result.trees else ".")
    if len(result.ids) > rows:
        text += f" These are the first {rows} of {len(result.ids):,} kept trees; trees.tsv has all."
    return Section("Trees", [text, _browser(result, table) if result.trees else table])


def _browser(result: Result, table: Table) -> Browser:
    rooted, trees = result.findings.rooted, result.trees[: len(table.rows)]
    best_splits = trees[0].splits(rooted=rooted)
    drawn, captions = [], []
    for row, tree in enumerate(trees):
        marked = [
            node for node, split in node_splits(tree, rooted=rooted).items() if split not in best_splits
        ]
        drawn.append(figures.tree_figure(f"tree-{row + 1}", tree, marked=marked))
        caption = f"Rank {row + 1} ({result.ids[row]})."
        if marked:
            caption += " Red branches are not in the best tree."
        if mcb := result.mcb:
            lower, upper = (bound[row] * result.sites.count for bound in (mcb.lower, mcb.upper))
            caption += (
                f" Its lead over its best rival lies between {lower:.2f} and {upper:.2f} (MCB interval)."
            )
        captions.append(caption)
    return Browser(table.header, table.rows, table.text_columns, drawn, captions, result.newick[: len(trees)])


def _histogram(result: Result) -> Section:
    title, histogram = "Scores of all topologies", result.findings.histogram
    if histogram is None or not histogram.counts.any():
        return Section(title)
    caption = (
        f"The {histogram.counts.sum():,} scores are under the model of the sweep, before its final refit."
    )
    if histogram.approximate_below is not None:
        caption += f" Those below {histogram.approximate_below:.1f} are approximate: they are the screen's."
    return Section(title, [figures.histogram_figure(histogram), caption])


def _sites(result: Result) -> Section:
    title = "Where the top trees differ"
    rivals = result.assessment.top_rows[1:] if result.assessment else np.empty(0, int)
    if not len(rivals):
        return Section(title)
    leads = (result.pattern_lnl[0] - result.pattern_lnl[rivals])[:, result.sites.site_patterns]
    ranks = (rivals + 1).tolist()
    telling = np.sort(np.argsort(-np.abs(leads).max(axis=0), kind="stable")[:_TELLING_SITES])
    rows = [[str(site + 1), *(f"{lead:.3f}" for lead in leads[:, site])] for site in telling.tolist()]
    caption = (
        "A curve rises at sites that favour the best tree, and falls at those that favour its rival. A lead "
        "won in one short stretch calls for a look at the alignment there. These sites weigh the most:"
    )
    table = Table(["site", *(f"lead over rank {rank}" for rank in ranks)], rows, ())
    return Section(title, [figures.sites_figure(leads, ranks), caption, table])
