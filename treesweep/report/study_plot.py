"""Draws how often each method found the true tree: a small panel for each condition."""

import math
from collections.abc import Sequence

from treesweep.report import markup, svg
from treesweep.report.cells import percent, printable
from treesweep.report.sections import Section
from treesweep.report.study import TIES
from treesweep.results.study import Cell, StudyResult

_COLUMNS = 3
_LINE, _TOP, _PANEL_MARGIN = 15, 70, 58


def plot(result: StudyResult) -> str:
    """Return an SVG document."""
    rows, names = result.rows(), [printable(method) for method in result.methods]
    titles = [printable(f"{row[0].tree}; {row[0].model}; {row[0].sites:,} sites") for row in rows]
    left = round(svg.CHARACTER * max(map(len, names))) + 24
    width = left + max(round(svg.CHARACTER * max(map(len, titles))), 220) + 16
    height = _LINE * len(names) + _PANEL_MARGIN
    heading = printable(result.title)
    caption = (
        f"Percent of {result.replicates:,} replicates that found the true tree, "
        f"with {percent(1 - result.alpha)} intervals."
    )
    figure = svg.Figure(
        "study",
        caption,
        max(width * min(len(rows), _COLUMNS), round(svg.CHARACTER * max(len(heading) * 1.2, len(TIES)))),
        _TOP + height * math.ceil(len(rows) / _COLUMNS),
    )
    figure.labels.append(svg.Label(12, 22, heading, size=15))
    figure.labels.extend(svg.Label(12, y, text, colour=svg.GREY) for y, text in ((40, caption), (56, TIES)))
    for place, (title, row) in enumerate(zip(titles, rows, strict=True)):
        line, column = divmod(place, _COLUMNS)
        x = svg.Axis(0, 100, column * width + left, (column + 1) * width - 16)
        _panel(figure, x, _TOP + line * height + 16, title, row)
    html = markup.fragment("", (), [Section("", [figure])])
    return html[html.index("<svg") : html.rindex("</svg>")] + "</svg>\n"


def _panel(figure: svg.Figure, x: svg.Axis, top: int, title: str, cells: Sequence[Cell]) -> None:
    bottom = top + _LINE * len(cells) + 8
    figure.labels.append(svg.Label(x.start, top, title))
    for tick in range(0, 101, 25):
        figure.paths.append(svg.Path(f"M{x(tick)} {top + 7}V{bottom}", svg.PALE))
        figure.labels.append(svg.Label(x(tick), bottom + 13, str(tick), "middle", svg.GREY, 11))
    for place, cell in enumerate(cells, 1):
        y = top + _LINE * place
        figure.labels.append(svg.Label(x.start - 8, y + 4, printable(cell.method), "end", size=11))
        figure.paths.append(svg.Path(f"M{x(100 * cell.low)} {y}H{x(100 * cell.high)}", svg.INK, 1.5))
        figure.paths.append(svg.Path(svg.dot(x(100 * cell.correct), y, 2.5), svg.BLUE, fill=svg.BLUE))
