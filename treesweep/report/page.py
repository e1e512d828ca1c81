"""report.html, one page that needs nothing else, and the shorter view for a notebook."""

from dataclasses import replace

import numpy as np

from phylo_core.formats.newick import write_newick
from treesweep.report import charts, markup, rivals, sections, sentences
from treesweep.report.blocks import Browser, Drawing, Section, Table
from treesweep.report.methods import methods
from treesweep.results.result import Result

_COLUMNS = ("lnl", "delta", "se", "p_au", "bp", "elw", "p_kh", "p_sh", "p_wkh", "p_wsh", "p_kh_normal")
_MOST_ROWS, _MOST_TIPS = 500, 12_000
"""Limits on the table's rows, and on the tips of all their trees, that keep the page light."""
_PLOTTED_RANKS = 100
_MOST_GROUPINGS, _MOST_CHARTED = 18, 30
_TELLING_SITES = 8


def report(result: Result) -> str:
    paragraph, references = methods(result)
    has_clades = result.lineages is not None and len(result.lineages.names) < len(result.trees[0].taxa)
    parts = [
        sections.lineage_tree(result),
        _groupings(result),
        sections.rival_trees(result, 10),
        Section("The search", [sentences.work_done(result)]),
        sections.best_tree(result) if has_clades else Section(""),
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
        sections.composition(result),
        sections.model(result),
        sections.notes(result),
        Section("Methods", [paragraph]),
        Section("References", references),
    ]
    title = "PARTIAL treesweep report" if result.partial else "treesweep report"
    headline, *opening = filter(None, (sentences.answer(result), rivals.lead(result)))
    if opening and not result.cut_short:
        headline, opening = opening[0], [headline]
    opening += [" ".join(verdicts)] if (verdicts := rivals.verdicts(result, 4)) else []
    return markup.page(title, headline, opening, sentences.warnings(result), parts)


def notebook_view(result: Result) -> str:
    table = sections.ranking(result, 10, ("lnl", "delta", "se", "p_au", "bp", "p_sh", "in_smcb"))
    parts = [
        Section("", [sentences.work_done(result)]),
        sections.lineage_tree(result),
        sections.rival_trees(result, 5),
        Section("Ranking", [table]),
    ]
    return markup.fragment(sentences.answer(result), sentences.warnings(result), parts)


def _with_profiles(section: Section, result: Result) -> Section:
    branches = result.findings.branches
    if not any(len(branch.profile_lengths) for branch in branches):
        return section
    caption = (
        "The log-likelihood, less its maximum, with one branch held at each length and the others refitted. "
        "Lengths above the dashed line form a 95% interval."
    )
    figure = charts.profiles_chart(branches, float(result.lnl[0]))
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
    return Section("Ranking", [charts.ranking_chart(result, _PLOTTED_RANKS), caption])


def _trees(result: Result) -> Section:
    rows = min(_MOST_ROWS, max(_MOST_TIPS // len(result.trees[0].taxa), 10)) if result.trees else _MOST_ROWS
    table = sections.ranking(result, rows, (*_COLUMNS, "in_mcb", "in_smcb"))
    text = "Select a heading to sort by it" + (", or a row to see its tree." if result.trees else ".")
    if len(result.ids) > rows:
        text += f" These are the first {rows} of {len(result.ids):,} kept trees; trees.tsv has all."
    return Section("Trees", [text, _browser(result, table) if result.trees else table])


def _browser(result: Result, table: Table) -> Browser:
    lineages, trees = result.lineages, result.trees[: len(table.rows)]
    assert lineages is not None
    usual, drawings, captions = lineages.groupings(trees[0]) | {0}, [], []
    for row, tree in enumerate(trees):
        drawn = lineages.contracted(tree)
        marked = [node for node, grouping in enumerate(drawn.groupings) if grouping not in usual]
        drawings.append(Drawing(f"tree-{row + 1}", drawn.tree, marked=marked, lineages=drawn))
        caption = f"Rank {row + 1} ({result.ids[row]})"
        caption += f": {rivals.difference(lineages, tree, trees[0])}." if row else "."
        if marked:
            caption += " Red branches are not in the best tree."
        if mcb := result.mcb:
            lower, upper = (bound[row] * result.sites.count for bound in (mcb.lower, mcb.upper))
            caption += (
                f" Its lead over its best rival lies between {lower:.2f} and {upper:.2f} (MCB interval)."
            )
        captions.append(caption)
    newicks = list(map(write_newick, trees))
    return Browser(table.header, table.rows, table.text_columns, drawings, captions, newicks)


def _groupings(result: Result) -> Section:
    """Those of the set come first, the commonest leading, and then the nearest that it lacks."""
    tested = [own for own in result.groupings if not own.forced]
    if not tested or result.lineages is None or len(result.ids) == 1:
        return Section("Groupings")
    verdicts = rivals.verdicts(result, 12)
    if len(result.lineages.names) > _MOST_CHARTED:
        return Section("Groupings", verdicts, half=True)
    shown = sorted(tested, key=lambda own: (-own.set_trees, own.row))[:_MOST_GROUPINGS]
    caption = "Each row is a grouping of lineages. "
    if len(shown) < len(tested):
        caption = f"These are {len(shown)} of the {len(tested):,} groupings that groupings.tsv lists."
    return Section("Groupings", [charts.groupings_chart(result, shown), caption.strip()], half=True)


def _histogram(result: Result) -> Section:
    title, histogram = "Scores of all topologies", result.findings.histogram
    if histogram is None or not histogram.counts.any():
        return Section(title)
    caption = (
        f"The {histogram.counts.sum():,} scores are under the model of the sweep, before its final refit."
    )
    if histogram.approximate_below is not None:
        caption += f" Those below {histogram.approximate_below:.1f} are approximate: they are the screen's."
    return Section(title, [charts.histogram_chart(histogram), caption])


def _sites(result: Result) -> Section:
    title = "Where the top trees differ"
    others = result.assessment.top_rows[1:] if result.assessment else np.empty(0, int)
    if not len(others):
        return Section(title)
    leads = (result.pattern_lnl[0] - result.pattern_lnl[others])[:, result.sites.site_patterns]
    ranks = (others + 1).tolist()
    telling = np.sort(np.argsort(-np.abs(leads).max(axis=0), kind="stable")[:_TELLING_SITES])
    setup, unit = result.findings.setup, "block" if result.sites.in_blocks else "site"
    columns = (
        setup.columns if setup and setup.columns is not None and unit == "site" else np.arange(leads.shape[1])
    )
    rows = [
        [str(columns[site] + 1), *(f"{lead:.3f}" for lead in leads[:, site])] for site in telling.tolist()
    ]
    caption = (
        "A curve rises at sites that favour the best tree, and falls at those that favour its rival. A lead "
        "won in one short stretch calls for a look at the alignment there. These sites weigh the most:"
    )
    table = Table([unit, *(f"lead over rank {rank}" for rank in ranks)], rows, ())
    return Section(title, [charts.sites_chart(leads, ranks, unit), caption, table])
