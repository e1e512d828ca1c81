"""The figures of the report."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.trees.tree import Tree
from search.findings import BranchTest, Histogram
from treesweep.report import layout, svg
from treesweep.report.cells import printable
from treesweep.report.svg import BLUE, GREY, INK, PALE, RED, SKY, WIDTH, Axis, Figure, Label, Path
from treesweep.results.result import Result

_HEIGHT = 300
_LEFT, _RIGHT, _TOP, _BOTTOM = 70, WIDTH - 30, 34, _HEIGHT - 44
_POINTS = 800
"""The most points in a curve: about one for each pixel."""
_PROFILE_DEPTH = 10.0
"""How many log-likelihood units of a profile are drawn."""


def tree_figure(name: str, tree: Tree, labels: Sequence[str] = (), marked: Collection[int] = ()) -> Figure:
    """Draw a tree, with `labels` beside its interior nodes and the branches above `marked` nodes in red."""
    tips, depths, to_scale = len(tree.taxa), layout.depths(tree), layout.has_lengths(tree)
    spacing = 26 if tips <= 20 else 17
    names = [printable(taxon) for taxon in tree.taxa]
    room = svg.CHARACTER * max(map(len, names)) + 24
    span = max(WIDTH - room - 50, 400) if to_scale else min(max(depths) * 60, max(WIDTH - room - 50, 400))
    x = Axis(0, max(depths), 50, 50 + span)
    xs, ys = [x(depth) for depth in depths], [0.0] * len(depths)
    for row, tip in enumerate(node for node in layout.top_to_bottom(tree) if node < tips):
        ys[tip] = 18 + row * spacing
    figure = Figure(name, f"A tree of {tips} taxa", max(WIDTH, round(x.end + room)), tips * spacing + 44)
    plain, red = [], []
    for node, children in enumerate(tree.children()[tips:], tips):
        ys[node] = round((ys[children[0]] + ys[children[-1]]) / 2, 1)
        plain.append(f"M{xs[node]} {ys[children[0]]}V{ys[children[-1]]}")
        for child in children:
            line = f"M{xs[node]} {ys[child]}H{xs[child]}"
            if child in marked:
                red.append(line + svg.dot(xs[child], ys[child], 2))
            else:
                plain.append(line)
        if labels and labels[node]:
            figure.labels.append(_support_label(labels[node], xs[node], ys[node], xs[tree.parents[node]]))
    figure.paths.append(Path("".join(plain), INK, 1.3))
    if red:
        figure.paths.append(Path("".join(red), RED, 3))
    figure.labels.extend(
        Label(round(xs[tip] + 6, 1), ys[tip] + 4, names[tip], size=13) for tip in range(tips)
    )
    if to_scale:
        step, y = layout.round_step(max(depths) / 4), figure.height - 14
        figure.paths.append(Path(f"M{x(0)} {y - 4}v4H{x(step)}v-4", GREY))
        figure.labels.append(Label(x(step) + 6, y + 2, f"{step:g} changes per site", colour=GREY, size=11))
    return figure


def ranking_figure(result: Result, rows: int) -> Figure:
    """Plot each tree's distance from the best, with one standard error either way."""
    assert result.assessment is not None
    delta, se, in_set = result.delta[:rows], result.se[:rows], result.assessment.in_set[:rows]
    low, high = min(float((delta - se).min()), 0), max(float((delta + se).max()), 1)
    cut_off = result.assessment.comparisons.d * result.sites.count
    high = max(high, cut_off) if cut_off <= 2 * high else high
    margin = (high - low) / 25
    x, y = Axis(0.3, len(delta) + 0.7, _LEFT, _RIGHT), Axis(low - margin, high + margin, _TOP, _BOTTOM)
    figure = Figure("ranking", "The kept trees' distances from the best", WIDTH, _HEIGHT)
    svg.add_axes(figure, x, y, ("Rank", "Log-likelihood below the best"), whole_x=True)
    figure.paths.append(Path(f"M{_LEFT} {y(0)}H{_RIGHT}", PALE))
    radius = 4 if len(delta) <= 50 else 2.5
    for colour, chosen in ((GREY, ~in_set), (BLUE, in_set)):
        places = [(x(row + 1), float(delta[row]), float(se[row])) for row in np.flatnonzero(chosen).tolist()]
        bars = "".join(f"M{at} {y(value - error)}V{y(value + error)}" for at, value, error in places)
        dots = "".join(svg.dot(at, y(value), radius) for at, value, _ in places)
        figure.paths.extend([Path(bars, colour), Path(dots, "none", fill=colour)])
    if cut_off <= high:
        figure.paths.append(Path(f"M{_LEFT} {y(cut_off)}H{_RIGHT}", RED, dashed=True))
    beyond = "" if cut_off <= high else ", below the plot"
    legend = [(BLUE, "in the set"), (GREY, "rejected"), (RED, f"MCB cut-off {cut_off:,.1f}{beyond}")]
    svg.add_legend(figure, legend)
    return figure


def histogram_figure(histogram: Histogram) -> Figure:
    """Counts are on a logarithmic axis, since the few best trees are the ones that matter."""
    edges, counts = histogram.edges.tolist(), histogram.counts.tolist()
    decades = max(math.ceil(math.log10(max(*counts, 1))), 1)
    x, y = Axis(edges[0], edges[-1], _LEFT, _RIGHT), Axis(-0.3, decades, _BOTTOM, _TOP)
    figure = Figure("histogram", "The scores of all topologies", WIDTH, _HEIGHT)
    limit = -math.inf if histogram.approximate_below is None else histogram.approximate_below
    bars: dict[str, list[str]] = {SKY: [], BLUE: []}
    for low, high, count in zip(edges, edges[1:], counts, strict=False):
        if count:
            bar = f"M{x(low)} {_BOTTOM}V{y(math.log10(count))}H{x(high)}V{_BOTTOM}z"
            bars[SKY if low < limit else BLUE].append(bar)
    figure.paths.extend(Path("".join(own), "white", 0.5, colour) for colour, own in bars.items())
    ticks = [(power, f"{10**power:,}" if power < 7 else f"1e{power}") for power in range(decades + 1)]
    svg.add_axes(figure, x, y, ("Log-likelihood", "Topologies"), y_ticks=ticks)
    if bars[SKY]:
        svg.add_legend(figure, [(SKY, "approximate, from the screen"), (BLUE, "fitted in full")])
    return figure


def sites_figure(site_leads: Floats, ranks: Sequence[int]) -> Figure:
    """Plot the running total of `site_leads[rival, site]`: the best tree's lead over each rival."""
    totals = np.pad(site_leads.cumsum(axis=1), ((0, 0), (1, 0)))
    sites = site_leads.shape[1]
    places = np.linspace(0, sites, min(sites, _POINTS) + 1).round().astype(int)
    x = Axis(0, sites, _LEFT, _RIGHT)
    y = Axis(float(totals.min()), max(float(totals.max()), 0.01), _BOTTOM - 6, _TOP)
    figure = Figure("sites", "The best tree's lead along the alignment", WIDTH, _HEIGHT)
    svg.add_axes(figure, x, y, ("Site", "Running lead of the best tree"), whole_x=True)
    figure.paths.append(Path(f"M{_LEFT} {y(0)}H{_RIGHT}", PALE))
    colours = (BLUE, RED, svg.GREEN, svg.PINK)[: len(ranks)]
    for curve, colour in reversed(list(zip(totals[:, places], colours, strict=True))):
        figure.paths.append(Path(svg.polyline(x, y, places.astype(float), curve), colour, 1.4))
    svg.add_legend(
        figure, [(colour, f"over rank {rank}") for colour, rank in zip(colours, ranks, strict=True)]
    )
    return figure


def profiles_figure(branches: Sequence[BranchTest], best_lnl: float) -> Figure:
    """Draw each branch's profile likelihood in a panel of its own, numbered as in the table."""
    columns, height = 3, 170
    width = WIDTH // columns
    figure = Figure("profiles", "Profile likelihoods", WIDTH, height * -(-len(branches) // columns))
    for place, branch in enumerate(branches):
        if not len(branch.profile_lengths):
            continue
        left, top = place % columns * width, place // columns * height
        order = branch.profile_lengths.argsort()
        lengths, losses = _within_depth(branch.profile_lengths[order], branch.profile_lnl[order] - best_lnl)
        x = Axis(0, max(float(lengths[-1]), 1e-4), left + 44, left + width - 24)
        y = Axis(-_PROFILE_DEPTH, 0.5, top + height - 44, top + 28)
        svg.add_axes(
            figure, x, y, ("Length", f"Branch {place + 1}"), y_ticks=[(-10, "-10"), (-5, "-5"), (0, "0")]
        )
        figure.paths.append(Path(f"M{x.start} {y(-1.92)}H{x.end}", PALE, dashed=True))
        figure.paths.append(Path(svg.polyline(x, y, lengths, losses), BLUE, 1.6))
        figure.paths.append(Path(svg.dot(x(branch.length), y(0), 3), "none", fill=BLUE))
    return figure


def _support_label(text: str, x: float, y: float, parent_x: float) -> Label:
    """Put the label above its branch if it fits there, and otherwise inside the fork."""
    if x - parent_x > 5.8 * len(text) + 4:
        return Label(round(x - 3, 1), round(y - 4, 1), text, "end", BLUE, 10)
    return Label(round(x + 3, 1), round(y + 3.5, 1), text, "start", BLUE, 10)


def _within_depth(lengths: Floats, losses: Floats) -> tuple[Floats, Floats]:
    """Cut a profile where it leaves the plot."""
    fine = np.sort(np.append(lengths, np.linspace(lengths[0], lengths[-1], 60)))
    values = np.interp(fine, lengths, losses)
    shown = values >= min(-_PROFILE_DEPTH, values.max())
    return fine[shown], np.clip(values[shown], -_PROFILE_DEPTH, 0.5)
