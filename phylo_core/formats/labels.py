"""What the label of a tree's branch says: the name of a clade, its supports, or both."""

import math
import re
from typing import NamedTuple

_KEYS = ("label", "posterior", "prob", "pp1", "bootstrap", "support", "localPP", "B", "!name")
"""Those of FigTree, BEAST, MrBayes, ASTRAL and NHX, in order of preference."""
_ANNOTATION = re.compile(r"""(?:^|[\[&,;:])(!?\w++)=("[^"]*+"|[^,;:\]{}]*+)""")
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?%?")
_NO_VALUE = ("", "na", "nan", "-nan", "-", "?", "*", "none", "null")


class Label(NamedTuple):
    name: str
    supports: tuple[float, ...]
    """NaN where the label has a gap, as in /40 or 40/NA."""


def annotated_label(comment: str) -> str | None:
    """Return the support or the name in an annotation such as [&prob=0.98,length=0.1]."""
    values = dict(_ANNOTATION.findall(comment))
    return next((values[key].strip('"') for key in _KEYS if key in values), None)


def read_label(text: str) -> Label:
    """IQ-TREE adds its supports to a name with a slash, as in Birds/98."""
    if "=" in text and text.lstrip().startswith("["):  # ASTRAL quotes its annotations as labels
        text = annotated_label(text) or ""
    words, supports = text.split("/") if text else [], list[float]()
    while words and (_NUMBER.fullmatch(word := words[-1].strip()) or word.lower() in _NO_VALUE):
        supports.insert(0, float(word.rstrip("%")) if _NUMBER.fullmatch(word) else math.nan)
        words.pop()
    return Label("/".join(words).strip(), tuple(supports))
