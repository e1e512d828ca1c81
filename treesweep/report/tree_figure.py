"""Where the lines and the labels of a drawn tree go. Units are pixels, from the top left."""

from dataclasses import dataclass, field
from typing import NamedTuple

from treesweep.report import layout
from treesweep.report.blocks import Drawing
from treesweep.report.cells import printable

_CHARACTER = 8.2
"""A generous mean width of a character in a name."""
_LEFT, _TOP, _ROW = 12, 16, 14


class Label(NamedTuple):
    x: float
    y: float
    text: str


@dataclass
class TreeFigure:
    width: int
    height: int
    lines: str = ""
    marked_lines: str = ""
    triangles: str = ""
    scale_bar: str = ""
    names: list[Label] = field(default_factory=list)
    supports: list[Label] = field(default_factory=list)
    captions: list[Label] = field(default_factory=list)


def tree_figure(drawing: Drawing) -> TreeFigure:
    """A node that has a label gets a row of its own, so that no label can meet another, or a name."""
    tree, labels, tips = drawing.tree, drawing.labels, len(drawing.tree.taxa)
    depths, to_scale, own = layout.depths(tree), layout.has_lengths(tree), drawing.lineages
    sizes = own.sizes if own else (1,) * tips
    ends = [depths[tip] + (own.depths[tip] if own and to_scale else 0) for tip in range(tips)]
    names = [printable(name) + f" ({size})" * (size > 1) for name, size in zip(tree.taxa, sizes, strict=True)]
    room = _CHARACTER * max(8, *map(len, names)) + 36
    span = max(drawing.width - room - _LEFT, 260)
    scale = span / max(ends) if to_scale else min(span / max(ends), 60)
    xs, ys = [round(_LEFT + depth * scale, 1) for depth in depths], _rows(drawing)
    figure = TreeFigure(round(_LEFT + max(ends) * scale + room), round(max(ys)) + (44 if to_scale else 16))
    for node, children in enumerate(tree.children()[tips:], tips):
        figure.lines += f"M{xs[node]} {ys[children[0]]}V{ys[children[-1]]}"
        for child in children:
            line = f"M{xs[node]} {ys[child]}H{xs[child]}"
            figure.lines += line
            figure.marked_lines += line + "h0.1" if child in drawing.marked else ""
        if labels and labels[node]:
            figure.supports.append(Label(round(xs[node] + 4, 1), ys[node] + 3.5, labels[node]))
    for tip, name in enumerate(names):
        end = round(max(_LEFT + ends[tip] * scale, xs[tip] + 10), 1) if sizes[tip] > 1 else xs[tip]
        figure.triangles += f"M{xs[tip]} {ys[tip]}L{end} {ys[tip] - 7}v14z" * (sizes[tip] > 1)
        figure.names.append(Label(round(end + 6, 1), ys[tip] + 4, name))
    if to_scale:
        step, y = layout.round_step(max(ends) / 4), figure.height - 14
        figure.scale_bar = f"M{_LEFT} {y - 4}v4h{step * scale:.1f}v-4"
        figure.captions.append(Label(round(_LEFT + step * scale + 6, 1), y + 2, f"{step:g} changes per site"))
    return figure


def _rows(drawing: Drawing) -> list[float]:
    tree, tips, labelled = drawing.tree, len(drawing.tree.taxa), any(drawing.labels[len(drawing.tree.taxa) :])
    ys, y, previous = [0.0] * len(tree.parents), float(_TOP), -1
    for node in (own for own in layout.top_to_bottom(tree) if labelled or own < tips):
        y += 0 if previous < 0 else 20 if max(node, previous) < tips else _ROW
        ys[node], previous = y, node
    for node, children in enumerate(tree.children()[tips:] if not labelled else (), tips):
        ys[node] = round((ys[children[0]] + ys[children[-1]]) / 2, 1)
    return ys
