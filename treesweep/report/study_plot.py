"""Draws how often each method found the true tree: a small panel for each condition."""

import math
from typing import TYPE_CHECKING

from treesweep.report.cells import percent, printable
from treesweep.report.plotting import BLUE, INK, PALE, chart
from treesweep.report.study import TIES
from treesweep.results.study import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 3
_CHARACTER = 7.5


def plot(result: StudyResult) -> str:
    """Return an SVG document."""
    rows, names = result.rows(), [printable(method) for method in result.methods]
    titles = [printable(f"{row[0].tree}; {row[0].model}; {row[0].sites:,} sites") for row in rows]
    columns, lines = min(len(rows), _COLUMNS), math.ceil(len(rows) / _COLUMNS)
    caption = (
        f"Percent of {result.replicates:,} replicates that found the true tree, "
        f"with {percent(1 - result.alpha)} intervals."
    )

    def draw(figure: "Figure") -> None:
        figure.suptitle("\n".join([printable(result.title), caption, TIES]), x=0.01, ha="left", size=9)
        for place, (title, cells) in enumerate(zip(titles, rows, strict=True)):
            axes, ys = figure.add_subplot(lines, columns, place + 1), range(len(cells))
            axes.hlines(ys, [100 * own.low for own in cells], [100 * own.high for own in cells], INK)
            axes.plot([100 * own.correct for own in cells], ys, "o", ms=3.5, color=BLUE)
            axes.set_yticks(ys, [printable(own.method) * (place % columns == 0) for own in cells])
            axes.set(title=title, xlim=(-2, 102), ylim=(len(cells) - 0.5, -0.5), xticks=range(0, 101, 25))
            axes.grid(axis="x", color=PALE)

    width = _CHARACTER * (max(map(len, names)) + columns * max(30, *map(len, titles))) + 40
    size = (max(width, _CHARACTER * len(TIES)), 70 + lines * (16 * len(names) + 60))
    return chart("study", caption, size, draw).svg
