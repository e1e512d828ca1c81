"""Values as text, and users' text kept harmless in a terminal or a spreadsheet."""

import math
from collections.abc import Sequence

_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """Spell out tabs, line ends and other control characters."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def text_cell(text: str) -> str:
    """Return a cell that a spreadsheet reads as text, and that cannot spill into the next."""
    text = printable(text)
    return "'" + text if text.lstrip(' "').startswith(_FORMULA_STARTS) else text


def number(value: float | None, layout: str) -> str:
    return "NA" if value is None or math.isnan(value) else format(value, layout)


def p_value(p: float | None) -> str:
    return number(p, ".0e" if p is not None and 0 < p < 0.001 else ".3f")


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def taxon_set(taxa: Sequence[str], most: int = 6) -> str:
    shown = taxa if len(taxa) <= most else [*taxa[: most - 1], f"and {len(taxa) - most + 1} more"]
    return "{" + ", ".join(shown) + "}"


def comma_list(names: Sequence[str]) -> str:
    """Join names as --clade reads them: one that holds a comma or a quote goes in double quotes."""
    return ",".join('"' + name.replace('"', '""') + '"' if set(name) & set(',"') else name for name in names)


def and_list(items: Sequence[str], most: int, separator: str = "; ") -> str:
    return separator.join([*items[:most], *[f"and {len(items) - most:,} more"] * (len(items) > most)])


def shortened(text: str, most: int) -> str:
    text = printable(text)
    return text if len(text) <= most else text[: most - 3] + "..."


def duration(seconds: float) -> str:
    """Return a time in its two largest units, such as "3 h 20 min"."""
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days:,} d {hours} h"
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
