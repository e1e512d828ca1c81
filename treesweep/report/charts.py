"""The charts of a search's report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from phylo_core.arrays import Floats
from search.findings import BranchTest, Histogram
from search.inference.lineages import Grouping
from treesweep.report.blocks import Chart
from treesweep.report.cells import shortened
from treesweep.report.plotting import BLUE, GREY, PALE, RED, SERIES, SKY, WIDTH, chart
from treesweep.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEIGHT = 300
_POINTS = 800
"""The most points in a curve: about one for each pixel."""
_PROFILE_DEPTH = 10.0
"""How many log-likelihood units of a profile are drawn."""
_MOST_PROFILES = 24


def groupings_chart(result: Result, groupings: Sequence[Grouping]) -> Chart:
    """Mark the lineages of each grouping, beside the distance of its best tree from the best of all."""
    assert result.lineages is not None
    names, size, rows = result.lineages.names, len(result.confidence_set), [own.row for own in groupings]
    kinds = [0 if own.set_trees == size else 1 if own.set_trees else 2 for own in groupings]
    colours, words = (BLUE, SKY, RED), ("in every tree of the set", "in some", "in none")
    labels = [shortened(name, 18) for name in names]

    def draw(figure: "Figure") -> None:
        grid, plot = figure.subplots(1, 2, sharey=True, width_ratios=(len(names), max(len(names) * 0.8, 9)))
        places = [(names.index(name), row) for row, own in enumerate(groupings) for name in own.lineages]
        grid.scatter(*np.transpose(places), c=[colours[kinds[row]] for _, row in places], s=55, zorder=3)
        grid.set_xticks(range(len(names)), labels, rotation=90)
        grid.set(
            xlim=(-0.6, len(names) - 0.4), ylim=(len(groupings) - 0.4, -0.6), yticks=range(len(groupings))
        )
        grid.tick_params(
            top=False, labeltop=True, bottom=False, labelbottom=False, left=False, labelleft=False
        )
        grid.grid(color="#eef1f4")
        grid.spines[:].set_visible(False)
        for kind in sorted(set(kinds)):
            own = np.flatnonzero(np.array(kinds) == kind)
            delta, se = result.delta[rows][own], result.se[rows][own]
            plot.errorbar(delta, own, xerr=se, fmt="o", ms=4, color=colours[kind], label=words[kind])
        plot.axvline(0, color=PALE, zorder=0)
        plot.tick_params(left=False)
        plot.locator_params(axis="x", nbins=4)
        plot.set_xlabel("Its best tree's delta, ± se")
        plot.legend(loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)

    width, height = max(540, 32 * len(names)), 17 * len(groupings) + max(7.5 * max(map(len, labels)), 60) + 60
    return chart("groupings", "The groupings of lineages", (width, height), draw)


def ranking_chart(result: Result, rows: int) -> Chart:
    """Plot each tree's distance from the best, with one standard error either way."""
    assert result.assessment is not None
    delta, se, in_set = result.delta[:rows], result.se[:rows], result.assessment.in_set[:rows]
    cut_off = result.assessment.comparisons.d * result.sites.count

    def draw(figure: "Figure") -> None:
        axes, ranks = figure.subplots(), np.arange(1, len(delta) + 1)
        for colour, chosen, label in ((BLUE, in_set, "in the set"), (GREY, ~in_set, "rejected")):
            if chosen.any():
                axes.errorbar(
                    ranks[chosen],
                    delta[chosen],
                    se[chosen],
                    fmt="o",
                    ms=3.5,
                    lw=0.8,
                    color=colour,
                    label=label,
                )
        if cut_off <= 2 * (delta + se).max():
            axes.axhline(cut_off, color=RED, linestyle="--", lw=1, label=f"MCB cut-off {cut_off:,.1f}")
        axes.invert_yaxis()
        axes.locator_params(axis="x", integer=True)
        axes.set(xlabel="Rank", ylabel="Log-likelihood below the best")
        figure.legend(loc="outside upper right", ncols=3)

    return chart("ranking", "The kept trees' distances from the best", (WIDTH, _HEIGHT), draw)


def histogram_chart(histogram: Histogram) -> Chart:
    """Counts are on a logarithmic axis, since the few best trees are the ones that matter."""
    edges, counts = histogram.edges, histogram.counts
    rough = edges[:-1] < (-np.inf if histogram.approximate_below is None else histogram.approximate_below)

    def draw(figure: "Figure") -> None:
        axes, heights = figure.subplots(), np.log10(np.maximum(counts, 0.5))
        for colour, chosen, label in (
            (SKY, rough, "approximate, from the screen"),
            (BLUE, ~rough, "fitted in full"),
        ):
            if chosen.any():
                floor = np.log10(0.5)
                axes.stairs(
                    np.where(chosen, heights, floor),
                    edges,
                    baseline=floor,
                    fill=True,
                    color=colour,
                    label=label,
                )
        powers = range(int(heights.max()) + 2)
        axes.set_yticks(powers, [f"{10**power:,}" if power < 7 else f"1e{power}" for power in powers])
        axes.set(xlabel="Log-likelihood", ylabel="Topologies")
        axes.locator_params(axis="x", nbins=7)
        figure.legend(loc="outside upper right", ncols=2)

    return chart("histogram", "The scores of all topologies", (WIDTH, _HEIGHT), draw)


def sites_chart(site_leads: Floats, ranks: Sequence[int], unit: str) -> Chart:
    """Plot the running total of `site_leads[rival, site]`: the best tree's lead over each rival."""
    totals, sites = np.pad(site_leads.cumsum(axis=1), ((0, 0), (1, 0))), site_leads.shape[1]
    places = np.linspace(0, sites, min(sites, _POINTS) + 1).round().astype(int)

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.axhline(0, color=PALE, lw=1)
        for curve, colour, rank in zip(totals[:, places], SERIES, ranks, strict=False):
            axes.plot(places, curve, color=colour, lw=1.1, label=f"over rank {rank}")
        axes.set(xlabel=unit.capitalize(), ylabel="Running lead of the best tree", xlim=(0, sites))
        figure.legend(loc="outside upper right", ncols=len(ranks))

    return chart("sites", "The best tree's lead along the alignment", (WIDTH, _HEIGHT), draw)


def profiles_chart(branches: Sequence[BranchTest], best_lnl: float) -> Chart:
    """Draw the profile likelihoods of the weakest branches, numbered as in the table."""
    shown = sorted(sorted(range(len(branches)), key=lambda k: branches[k].statistic)[:_MOST_PROFILES])
    rows = -(-len(shown) // 3)

    def draw(figure: "Figure") -> None:
        for panel, place in enumerate(shown, 1):
            axes, branch = figure.add_subplot(rows, 3, panel), branches[place]
            axes.axhline(-1.92, color=PALE, linestyle="--", lw=1)
            axes.plot(branch.profile_lengths, branch.profile_lnl - best_lnl, color=BLUE)
            axes.plot(branch.length, 0, "o", ms=4, color=BLUE)
            axes.set(
                title=f"Branch {place + 1}", xlabel="Length", ylim=(-_PROFILE_DEPTH, 0.8), yticks=(-10, -5, 0)
            )
            axes.locator_params(axis="x", nbins=2)

    return chart("profiles", "Profile likelihoods", (WIDTH, 170 * rows), draw)
