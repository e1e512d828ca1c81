"""The charts of a robustness run."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from treesweep.report.blocks import Chart
from treesweep.report.cells import shortened
from treesweep.report.plotting import BLUE, INK, PALE, RED, SERIES, SKY, WIDTH, chart
from treesweep.results.robustness import SAME_SCORE, RobustnessResult, Variant

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_GROUPINGS, _MOST_GENES, _MOST_LINES = 8, 15, 6
_REJECTED = "#f3d9c6"


def grid(result: RobustnessResult) -> Chart:
    """Set the variants against the groupings. Those that lead in some variant come first."""
    variants = (result.original, *result.variants)
    delta, p = (
        np.array([getattr(own, name) for own in variants]) for name in ("grouping_delta", "grouping_p")
    )
    shown = np.sort(np.argsort(~(delta <= SAME_SCORE).any(axis=0), kind="stable")[:_MOST_GROUPINGS])
    delta, p, headings = delta[:, shown], p[:, shown], [_stacked(result.groupings[k]) for k in shown]
    names = [shortened(own.name, 40) for own in variants]

    def draw(figure: "Figure") -> None:
        axes, best = figure.subplots(), delta <= SAME_SCORE
        kinds = (
            (best, BLUE, "in the best tree"),
            (~best & (p >= result.alpha), SKY, "not rejected"),
            (~best & (p < result.alpha), _REJECTED, "rejected"),
        )
        for cells, colour, label in (own for own in kinds if own[0].any()):
            rows, columns = np.nonzero(cells)
            axes.barh(rows, 0.96, 0.9, columns - 0.48, color=colour, label=label)
        for row, column in np.argwhere(np.isfinite(delta)).tolist():
            text, colour = ("best", "white") if best[row, column] else (f"{delta[row, column]:.1f}", INK)
            axes.text(column, row, text, ha="center", va="center", color=colour, size=8)
        axes.set_xticks(range(len(shown)), headings, size=8)
        axes.set_yticks(range(len(names)), names)
        axes.set(xlim=(-0.5, len(shown) - 0.5), ylim=(len(names) - 0.5, -0.5))
        axes.tick_params(labeltop=True, labelbottom=False, length=0)
        axes.spines[:].set_visible(False)
        figure.legend(loc="outside lower right", ncols=3)

    width = max(7.5 * max(map(len, names)) + 125 * len(shown) + 20, 480)
    height = 19 * len(names) + 14 * max(own.count("\n") + 1 for own in headings) + 50
    return chart("variants", "The variants against the groupings", (width, height), draw)


def genes(result: RobustnessResult) -> Chart:
    own = sorted(result.genes, key=lambda gene: -abs(gene.lead[1]))[:_MOST_GENES]
    leads, sites = np.array([gene.lead[1] for gene in own]), np.array([gene.sites for gene in own])

    def draw(figure: "Figure") -> None:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, values, label in zip(panels, (leads, leads / sites), ("in total", "per site"), strict=True):
            axes.barh(range(len(own)), values, color=np.where(values > 0, BLUE, RED))
            axes.axvline(0, color=PALE, lw=1)
            axes.set_xlabel(f"Lead of the run's best tree, {label}")
            axes.locator_params(axis="x", nbins=5)
        panels[0].set_yticks(range(len(own)), [shortened(gene.name, 30) for gene in own])
        panels[0].invert_yaxis()

    return chart("genes", "The most influential genes", (WIDTH, 19 * len(own) + 70), draw)


def fast_sites(result: RobustnessResult, variants: Sequence[Variant]) -> Chart:
    percents = [0, *(int(re.findall(r"\d+", own.name)[0]) for own in variants)]
    lnl = np.array([own.lnl[: len(result.differences)] for own in (result.original, *variants)])

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.axhline(0, color=PALE, lw=1)
        for rival, colour in zip(range(1, lnl.shape[1]), SERIES, strict=False):
            label = "over " + shortened(result.differences[rival], 105)
            axes.plot(percents, lnl[:, 0] - lnl[:, rival], "o-", ms=4, color=colour, label=label)
        axes.set(
            xlabel="Percent of the sites removed, fastest first",
            ylabel="Lead of the run's best tree",
            xticks=percents,
        )
        figure.legend(loc="outside upper left")

    height = 260 + 18 * min(lnl.shape[1] - 1, len(SERIES))
    return chart("fast-sites", "The best tree's lead as fast sites are removed", (WIDTH, height), draw)


def _stacked(grouping: str) -> str:
    names = [shortened(name, 17) for name in grouping.split(" + ")]
    more = [f"and {len(names) - _MOST_LINES + 1} more"]
    return "\n".join(names if len(names) <= _MOST_LINES else names[: _MOST_LINES - 1] + more)
