"""What all charts share. Matplotlib is loaded only when one is drawn."""

import io
import re
import threading
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from treesweep.report.blocks import Chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK, GREY, PALE = "#1f2933", "#66717e", "#c5ccd3"
# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, PINK, SKY, YELLOW = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#9fd0ee", "#e69f00"
SERIES = (BLUE, RED, GREEN, PINK, YELLOW)
WIDTH = 860

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # users' text stays text
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 9,
    "legend.frameon": False,
}
_settings = threading.Lock()
"""Matplotlib's are global."""


def chart(name: str, description: str, size: tuple[float, float], draw: Callable[["Figure"], None]) -> Chart:
    """Draw a chart of this many pixels, whatever the user's own settings of Matplotlib are."""
    import matplotlib
    from matplotlib.figure import Figure

    with _settings, warnings.catch_warnings(), matplotlib.rc_context():
        warnings.simplefilter("ignore")  # the browser has the glyphs that Matplotlib's font lacks
        matplotlib.rcParams.update({k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"})
        matplotlib.rcParams.update(_STYLE | {"svg.hashsalt": name})
        figure, text = Figure((size[0] / 96, size[1] / 96), layout="constrained"), io.StringIO()
        draw(figure)
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    # Its style would apply to the whole page, and its groups' ids would repeat from chart to chart.
    svg = re.sub(r"<style.*?</style>|(?<=<g) id=\"[^\"]*\"", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    return Chart(name, description, svg)
