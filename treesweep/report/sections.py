"""The sections that the summary and the report share, as paragraphs, tables and trees."""

from collections.abc import Sequence

import numpy as np

from phylo_core.formats.newick import write_newick
from search.inference.answers import CladeAnswer
from treesweep.report import rivals, sentences
from treesweep.report.blocks import Block, Drawing, Section, Table
from treesweep.report.cells import counted, number, p_value, taxon_set, text_cell
from treesweep.results.result import Result


def lineage_tree(result: Result) -> Section:
    title = "Best tree so far" if result.partial else "Best tree"
    if not result.trees:
        return Section(title)
    drawn, labels = rivals.best_over_lineages(result)
    caption = "It is rooted." if result.findings.rooted else "It is unrooted."
    if any(label[:1].isdigit() for label in labels):
        caption += f" Branches show AU/RELL support in percent, among {sentences.tested_trees(result)}."
    elif result.twins and len(result.twins[0]) == len(result.ids):
        caption += " It has no supports, since all the kept trees are its twins."
    if max(drawn.sizes) > 1:
        caption += " A triangle is a fixed clade, with its number of taxa."
    drawing = Drawing("lineages", drawn.tree, labels, lineages=drawn, width=520)
    return Section(title, [drawing, caption + _marks(labels)], half=True)


def _marks(labels: Sequence[str]) -> str:
    forced = " A forced branch is the constraint's, and was not tested."
    untested = " An untested branch is in all the kept trees, so nothing was set against it."
    return forced * ("forced" in labels) + untested * ("untested" in labels)


def rival_trees(result: Result, rows: int) -> Section:
    """List the trees after the best, each with how it differs."""
    names = ("delta", "se", "p_au" if result.questions.replicates else "p_kh_normal")
    table, lineages = ranking(result, rows + 1, names), result.lineages
    if lineages is None or len(result.ids) == 1:
        return Section("Rivals")
    left_out = ("twin of",) if result.findings.method in ("evaluate", "test") else ("twin of", "id")
    columns = [k for k, name in enumerate(table.header) if name not in left_out]
    body = [
        [*(cells[k] for k in columns), text_cell(rivals.difference(lineages, tree, result.trees[0]))]
        for cells, tree in zip(table.rows[1:], result.trees[1:], strict=False)
    ]
    return Section(
        "Rivals", [Table([*(table.header[k] for k in columns), "how it differs"], body, (len(columns),))]
    )


def best_tree(result: Result) -> Section:
    title = "Best tree so far, with all taxa" if result.partial else "Best tree, with all taxa"
    if not result.trees:
        return Section(title)
    caption = "The tree is rooted." if result.findings.rooted else "The tree is unrooted."
    if labels := sentences.support_labels(result):
        if result.supports:
            caption += f" Branches show AU/RELL support in percent, among {sentences.tested_trees(result)}."
        caption += _marks(labels)
    elif result.twins and len(result.twins[0]) == len(result.ids):
        caption += " It has no supports, since all the kept trees are its twins."
    return Section(title, [Drawing("best-tree", result.trees[0], labels), caption])


def consensus(result: Result) -> Section:
    title = "Strict consensus of the confidence set"
    tree = result.assessment.consensus if result.assessment else None
    if tree is None or len(result.ids) == 1:
        return Section(title)
    if (size := len(result.confidence_set)) == 1:
        return Section(title, ["The set holds the best tree alone, so that is the consensus."])
    shared, own = (len(each.splits(rooted=result.findings.rooted)) for each in (tree, result.trees[0]))
    caption = (
        f"The {size:,} trees of the set share {shared} of the best tree's interior branches, out of {own}."
    )
    return Section(title, [Drawing("consensus", tree), caption])


def ranking(result: Result, rows: int, names: Sequence[str]) -> Table:
    """Return the first rows of trees.tsv, rounded for reading, without the columns that are all NA."""
    columns = {"rank": [str(rank) for rank in result.rank[:rows]], "id": [*map(text_cell, result.ids[:rows])]}
    if result.assessment:
        columns["in set"] = ["yes" if value else "no" for value in result.assessment.in_set[:rows]]
    for name in names:
        values = getattr(result, name)
        if values is None or np.isnan(values[0]):
            continue
        shown = values[:rows].tolist()
        if values.dtype == bool:
            columns[name] = ["yes" if value else "no" for value in shown]
        elif name in ("lnl", "delta", "se"):
            columns[name] = [f"{value:.3f}" for value in shown]
        else:
            columns[name] = [p_value(value) for value in shown]
    twin_of = result.assessment.twin_of[:rows].tolist() if result.assessment else []
    if any(twins := [str(first + 1) if first != row else "" for row, first in enumerate(twin_of)]):
        columns["twin of"] = twins
    return Table(list(columns), list(zip(*columns.values(), strict=True)), (1,))


def tests(result: Result) -> Section:
    if not (scope := sentences.scope(result)):
        return Section("Tests")
    alpha = result.questions.alpha
    p_values = {
        "AU": result.p_au,
        "SH": result.p_sh,
        "weighted SH": result.p_wsh,
        "KH": result.p_kh,
        "weighted KH": result.p_wkh,
        "KH, normal": result.p_kh_normal,
    }
    sizes = {name: int((p >= alpha).sum()) for name, p in p_values.items() if not np.isnan(p[0])}
    if mcb := result.mcb:
        sizes["studentised MCB"] = int(mcb.studentised_candidates.sum())
        sizes["MCB"] = int(mcb.candidates.sum())
    sizes[lead := "AU" if result.questions.replicates else "studentised MCB"] = len(result.confidence_set)
    rows = [[name + " (recommended)" * (name == lead), f"{size:,}"] for name, size in sizes.items()]
    return Section("Tests", [Table(["test", f"trees retained at {alpha:g}"], rows), *scope])


def clades(result: Result) -> Section:
    blocks = [block for answer in result.clades for block in _clade(answer)]
    caution = "A clade's contrast holds only for a hypothesis chosen before the results were seen."
    return Section("Clades", [*blocks, caution] if blocks else [])


def contrasts(result: Result) -> Section:
    rows = []
    for answer in result.contrasts:
        test, factors = answer.contrast, [f"{factor:g}" for factor in answer.coefficients]
        listed = ", ".join(factors if len(factors) <= 8 else [*factors[:7], "..."])
        rows.append(
            [
                f"({listed})",
                f"{test.estimate:.3f}",
                f"{test.se:.3f}",
                f"{test.statistic:.4f}",
                p_value(test.p),
            ]
        )
    table = Table(["coefficients", "estimate", "se", "chi-squared", "p"], rows)
    caution = "Each test has 1 df, and holds only for a contrast chosen before the results were seen."
    return Section("Contrasts", [table, caution] if rows else [])


def partitions(result: Result, most: int | None = None) -> Section:
    title = f"Support by {sentences.strata(result)[:-1]}"
    support = result.assessment.partitions if result.assessment else None
    if support is None:
        return Section(title)
    ranks, sites, favourites = support.rows + 1, result.sites, support.lead.argmax(axis=0)
    rows = [
        [text_cell(name), f"{sites.weights[own].sum():,.0f}", str(ranks[favourite])]
        + [f"{value:.2f}" for pair in zip(lead[1:], se[1:], strict=True) for value in pair]
        for name, own, favourite, lead, se in zip(
            sites.partition_names, sites.slices, favourites, support.lead.T, support.se.T, strict=True
        )
    ]
    votes = np.bincount(favourites, minlength=len(ranks))
    tally = ", ".join(
        f"{count} favour{'s' * int(count == 1)} rank {rank}"
        for rank, count in zip(ranks, votes, strict=True)
        if count
    )
    text = (
        "Each tree's log-likelihood less the best tree's, with its standard error: a positive value speaks "
        f"against the best tree. Of the {len(rows)} partitions, {tally}."
    )
    if most is not None and len(rows) > most:
        text += f" The first {most} are shown; the report has all."
    header = [
        "partition",
        "sites",
        "favours",
        *(name for rank in ranks[1:] for name in (f"rank {rank}", "se")),
    ]
    return Section(title, [Table(header, rows[:most]), text])


def star_levels(result: Result) -> Section:
    rows = [
        [
            str(place),
            taxon_set(level.joined) if level.joined else "the star",
            f"{level.lnl:.3f}",
            number(level.gain, ".3f"),
            f"{level.candidates:,}",
            p_value(level.p),
        ]
        for place, level in enumerate(result.findings.levels, 1)
    ]
    table = Table(["level", "joined", "lnl", "gain", "candidates", "p"], rows, (1,))
    text = "p is the likelihood-ratio test against the level before, times the number of candidates."
    return Section("Star decomposition", [table, text] if rows else [])


def branches(result: Result) -> Section:
    rows = [
        [
            str(place),
            taxon_set(branch.taxa),
            f"{branch.length:.5f}",
            number(branch.se, ".5f"),
            f"{branch.statistic:.3f}",
            p_value(branch.p),
        ]
        for place, branch in enumerate(result.findings.branches, 1)
    ]
    table = Table(["branch", "taxa on one side", "length", "se", "2 x gain", "p"], rows, (1,))
    text = "p is the likelihood-ratio test against length zero, times 3 because the data chose the branch."
    blocks: list[Block] = [table, f"{text} {sentences.BRANCH_WARNING}"]
    return Section("Interior branches of the best tree", blocks if rows else [])


def clock(result: Result) -> Section:
    if (test := result.findings.clock) is None:
        return Section("Clock")
    verdict = "rejected" if test.p < result.questions.alpha else "not rejected"
    text = (
        f"The clock is {verdict}: the best tree has lnL {test.lnl_clock:.3f} with it and {test.lnl_free:.3f} "
        f"unrooted without it (chi-squared {test.statistic:.3f} on {test.df} df, p = {p_value(test.p)})."
    )
    return Section("Clock", [text])


def composition(result: Result) -> Section:
    if (test := result.findings.composition) is None:
        return Section("Composition")
    verdict = "rejected" if test.p < result.questions.alpha else "not rejected"
    text = (
        f"One composition for all branches is {verdict}: the best tree has lnL {test.lnl_homogeneous:.3f} "
        f"with it and {test.lnl:.3f} without (chi-squared {test.statistic:.3f} on {test.df} df, p = "
        f"{p_value(test.p)})."
    )
    return Section("Composition", [text])


def model(result: Result, most: int | None = None) -> Section:
    setup, models = result.findings.setup, result.model.split(";")
    names = setup.names if setup else result.sites.partition_names
    blocks: list[Block] = [result.model] if result.model else []
    if len(names) == len(models) > 1:
        rows = [[text_cell(name), text_cell(text)] for name, text in zip(names, models, strict=True)]
        blocks = [Table(["partition", "model"], rows[:most], (0, 1))]
        if most is not None and len(rows) > most:
            blocks.append(f"The first {most} of {len(rows)} are shown; result.json has all.")
    if result.findings.tree_models:
        blocks.append("The parameters were fitted anew for each tree; details.tsv has each tree's values.")
    return Section("Model", blocks)


def notes(result: Result) -> Section:
    return Section("Notes", sentences.notes(result))


def _clade(answer: CladeAnswer) -> list[Block]:
    name = taxon_set(answer.taxa, 12)
    among = "topology of the space" if answer.whole_space else "kept tree"
    limit = "" if answer.whole_space else " This answer rests on the kept trees alone."
    having, lacking, test, gap = answer.having, answer.lacking, answer.contrast, answer.difference
    if not (having and lacking and test and gap):
        return [
            f"{name}: {'every' if having else 'no'} {among} has it, so there is nothing to compare.{limit}"
        ]
    text = (
        f"{name}: the mean of {counted(having.averaged, 'tree')} with it, less the mean of "
        f"{lacking.averaged:,} without, is {test.estimate:.3f} (se {test.se:.3f}; chi-squared "
        f"{test.statistic:.4f} on 1 df, p = {p_value(test.p)}). The best tree with it, less the best "
        f"without, is {gap.estimate:.3f} (se {gap.se:.3f}).{limit}"
    )
    rows = [
        [label, f"{side.lnl:.3f}", text_cell(write_newick(side.tree, lengths=False))]
        for label, side in (("with", having), ("without", lacking))
    ]
    return [text, Table(["best", "lnl", "tree"], rows, (0, 2))]
