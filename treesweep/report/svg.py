"""Figures as paths and labels, which `markup` turns into SVG. Units are pixels, from the top left."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phylo_core.arrays import Floats
from treesweep.report.layout import round_step

INK, GREY, PALE = "#1f2933", "#66717e", "#c5ccd3"
# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, PINK, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#9fd0ee"
WIDTH = 860
CHARACTER = 7.4
"""A generous mean width of a character in a label."""


class Path(NamedTuple):
    d: str
    stroke: str = INK
    width: float = 1.0
    fill: str = "none"
    dashed: bool = False


class Label(NamedTuple):
    x: float
    y: float
    text: str
    anchor: str = "start"
    colour: str = INK
    size: int = 12


@dataclass(frozen=True)
class Figure:
    name: str
    """The name of the saved file."""
    description: str
    width: float
    height: float
    paths: list[Path] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)


@dataclass(frozen=True)
class Axis:
    """Maps the values from `low` to `high` onto the pixels from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        return round(self.start + (value - self.low) * self._scale, 1)

    def pixels(self, values: Floats) -> Floats:
        return self.start + (values - self.low) * self._scale

    def ticks(self, *, whole: bool = False) -> list[tuple[float, str]]:
        """Return round values with their labels, as many as there is room for."""
        step = round_step(self._span / max(abs(self.end - self.start) / 130, 3))
        step = max(step, 1) if whole else step
        decimals = max(0, -math.floor(math.log10(step)))
        places = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(place * step, f"{place * step:,.{decimals}f}") for place in places]

    @property
    def _span(self) -> float:
        return max(self.high - self.low, 1e-9)

    @cached_property
    def _scale(self) -> float:
        return (self.end - self.start) / self._span


def add_axes(
    figure: Figure,
    x: Axis,
    y: Axis,
    titles: tuple[str, str],
    *,
    whole_x: bool = False,
    y_ticks: Iterable[tuple[float, str]] | None = None,
) -> None:
    """Draw the axes, with the first title below and the second above."""
    bottom, top = max(y.start, y.end), min(y.start, y.end)
    lines = [f"M{x.start} {top}V{bottom}H{x.end}"]
    for value, text in x.ticks(whole=whole_x):
        lines.append(f"M{x(value)} {bottom}v4")
        figure.labels.append(Label(x(value), bottom + 17, text, "middle", GREY, 11))
    for value, text in y.ticks() if y_ticks is None else y_ticks:
        lines.append(f"M{x.start} {y(value)}h-4")
        figure.labels.append(Label(x.start - 7, y(value) + 4, text, "end", GREY, 11))
    figure.paths.append(Path("".join(lines), GREY))
    figure.labels.append(Label((x.start + x.end) / 2, bottom + 35, titles[0], "middle"))
    figure.labels.append(Label(x.start, top - 12, titles[1]))


def add_legend(figure: Figure, entries: Iterable[tuple[str, str]]) -> None:
    """List each colour and its meaning at the top right."""
    right = figure.width - 10
    for colour, text in reversed(list(entries)):
        right -= 6.4 * len(text) + 10
        figure.labels.append(Label(round(right), 18, text))
        figure.paths.append(Path(f"M{right - 16:.0f} 14h11", colour, 5))
        right -= 22


def polyline(x: Axis, y: Axis, xs: Floats, ys: Floats) -> str:
    points = np.column_stack([x.pixels(xs), y.pixels(ys)]).ravel().tolist()
    return "M" + "L".join(["%.1f %.1f"] * len(xs)) % tuple(points)


def dot(x: float, y: float, radius: float) -> str:
    arc = f"a{radius} {radius} 0 1 0"
    return f"M{x - radius:.1f} {y}{arc} {2 * radius} 0{arc} {-2 * radius} 0"
