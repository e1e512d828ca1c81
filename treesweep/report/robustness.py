"""The summary, the page and the tables of a robustness run."""

import numpy as np

from treesweep.report import markup, robustness_charts
from treesweep.report.blocks import Section, Table
from treesweep.report.cells import and_list, counted, number, p_value, text_cell
from treesweep.report.plain_text import as_text
from treesweep.report.tables import tsv
from treesweep.results.robustness import RobustnessResult, Variant

RECORD = "robustness.json"
_DESCRIPTIVE = (
    "The genes and sites that were removed were chosen from the data, so the p-values after removing them "
    "are descriptive, and are no tests."
)


def summary(result: RobustnessResult) -> str:
    where = [f"{result.folder}: open report.html for the charts, or robustness.tsv."] if result.folder else []
    parts = [
        Section("", [answer(result)]),
        _variants(result),
        _genes(result, 5),
        _notes(result),
        Section("Files", where),
    ]
    return as_text(parts, compact=True)


def files(result: RobustnessResult) -> dict[str, str]:
    rows = [
        (own.analysis, text_cell(own.name), text_cell(name), f"{lnl:.6f}", f"{delta:.6f}", number(p, ".6g"))
        for own in result.variants
        for name, lnl, delta, p in zip(own.ids, own.lnl, own.delta, own.p_au, strict=True)
    ]
    genes = [
        (text_cell(gene.name), str(gene.sites), text_cell(name), f"{lead:.6f}", f"{lead / gene.sites:.6g}")
        for gene in result.genes
        for name, lead in zip(result.ids[1:], gene.lead[1:], strict=False)
    ]
    found = {
        "robustness.tsv": tsv([("analysis", "variant", "id", "lnl", "delta", "p_au"), *rows]),
        "report.html": _page(result),
        RECORD: result.to_json(),
    }
    return found | (
        {"genes.tsv": tsv([("gene", "sites", "id", "lead", "lead_per_site"), *genes])} if genes else {}
    )


def answer(result: RobustnessResult) -> str:
    return " ".join(_sentences(result))


def _sentences(result: RobustnessResult) -> list[str]:
    changes, count = result.changes, counted(len(result.variants), "variant")
    original = [f"With all the data, {result.original.contest}."] * bool(result.original.contest)
    if not changes:
        opening = f"Nothing changes the answer: in {count}, no rival beats the run's best tree."
        return [opening, *original, *_weakened(result)]
    causes = {
        "genes": "a few genes",
        "fast-sites": "the fastest sites",
        "taxa": "the choice of taxa",
        "models": "the model",
        "recoding": "the coding of states",
    }
    strongest = {own.analysis: own for own in sorted(changes, key=lambda own: own.delta[0])}
    *others, last = [words for analysis, words in causes.items() if analysis in strongest]
    listed = f"{', '.join(others)} and {last}" if others else last
    opening = f"The answer hangs on {listed}: it changes in {len(changes)} of {count}."
    examples = [strongest[analysis] for analysis in causes if analysis in strongest]
    return [
        opening,
        *original,
        *(f"{_opening(own)}, {own.contest or 'another tree is best'}." for own in examples),
    ]


def _weakened(result: RobustnessResult) -> list[str]:
    rejected = [rival for rival, p in enumerate(result.original.p_au) if p < result.alpha]
    names = [
        own.name
        for own in result.variants
        if any(own.p_au[rival] >= result.alpha and own.lnl[rival] != own.lnl[0] for rival in rejected)
    ]
    return [
        f"A rejected rival is no longer rejected in {len(names)} of them: {and_list(names, 3, ', ')}."
    ] * bool(names)


def _opening(variant: Variant) -> str:
    words = variant.name if variant.name.startswith("without") else f"under {variant.name}"
    return (
        words[0].upper()
        + words[1:]
        + (f" ({and_list(variant.detail.split(', '), 3, ', ')})" if variant.detail else "")
    )


def _variants(result: RobustnessResult) -> Section:
    searched, rows = any(own.set_size for own in result.variants), []
    for own in (result.original, *result.variants):
        size = f"{own.set_size:,}{'' if own.complete else '+'}" if own.set_size else ""
        verdict = own.contest or ("another tree is best" if own.changed else "the rivals are one tree")
        rows.append(
            [
                own.name,
                "yes" if own.changed else "",
                p_value(own.p_au[0]),
                *[size] * searched,
                text_cell(verdict),
            ]
        )
    header = ["variant", "changed", "p of the run's best", *["set"] * searched, "what leads"]
    return Section("Variants", [Table(header, rows, (0, len(header) - 1))])


def _genes(result: RobustnessResult, most: int) -> Section:
    if not result.genes:
        return Section("Genes")
    genes, leads = (
        sorted(result.genes, key=lambda gene: -abs(gene.lead[1])),
        np.array([own.lead[1] for own in result.genes]),
    )
    rows = [
        [text_cell(own.name), f"{own.sites:,}", f"{own.lead[1]:.1f}", f"{own.lead[1] / own.sites:.4f}"]
        for own in genes[:most]
    ]
    text = (
        f"Each gene's support for the run's best tree over its nearest rival ({result.differences[1]}). Of "
        f"the {len(genes):,} genes, the best tree wins {(leads > 0).sum():,} and the rival "
        f"{(leads < 0).sum():,}."
    )
    every = np.array([own.lead for own in genes])
    rival = int(np.argmin(every.sum(axis=0) - every.max(axis=0)))
    if rival > 1:
        gene = genes[int(every[:, rival].argmax())]
        text += (
            f" Over another rival ({result.differences[rival]}) the best tree leads by "
            f"{every[:, rival].sum():.1f}, and {gene.name} alone gives {gene.lead[rival]:.1f} of that."
        )
    return Section("Genes", [text, Table(["gene", "sites", "lead", "per site"], rows)])


def _notes(result: RobustnessResult) -> Section:
    chosen = any(own.analysis in ("genes", "fast-sites") for own in result.variants)
    among = f"Unless a search was repeated, each p-value is AU's among these {len(result.ids)} trees alone."
    return Section("Notes", [among, *[_DESCRIPTIVE] * chosen, *result.notes])


def _page(result: RobustnessResult) -> str:
    genes, fast = _genes(result, 10), [own for own in result.variants if own.analysis == "fast-sites"]
    caption = (
        "Each cell shows how far the best tree with that grouping trails the variant's best. A blank cell "
        "is a grouping that has no meaning without those taxa."
    )
    trees = Table(
        ["id", "tree", "how it differs"],
        list(zip(result.ids, result.newick, map(text_cell, result.differences), strict=False)),
        (0, 1, 2),
    )
    parts = [
        Section(
            "Variants and groupings", [robustness_charts.grid(result), caption] if result.groupings else []
        ),
        _variants(result),
        Section(
            "Genes",
            [genes.blocks[0], robustness_charts.genes(result), *genes.blocks[1:]] if result.genes else [],
        ),
        Section("Fast sites", [robustness_charts.fast_sites(result, fast)] if fast else []),
        Section("The trees that were compared", [trees]),
        _notes(result),
    ]
    headline, *rest = _sentences(result)
    return markup.page("treesweep robustness report", headline, [" ".join(rest)], [], parts)
