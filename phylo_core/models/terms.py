"""The syntax of a model's text: terms joined by + or *, each a name and any braces, which may nest."""

import math
import re
from typing import NamedTuple

import numpy as np

from phylo_core.arrays import Floats

_TERM = re.compile(r"([A-Za-z0-9][\w.-]*)(?:\{(.*)\})?")
_MOST_NESTING = 4


class Mistake(Exception):
    """The cause and the remedy, to which the model's text is added."""


class Term(NamedTuple):
    name: str
    braces: str | None = None
    starred: bool = False
    """Whether it follows a *, and not a +."""

    @property
    def values(self) -> Floats | None:
        return None if self.braces is None else numbers(self.braces)


def read_terms(text: str) -> list[Term]:
    found, at = [], 0
    for word in split_outside_braces(text := "".join(text.split()), "+*"):
        if not (match := _TERM.fullmatch(word)):
            raise Mistake("this is neither a model, such as HKY+F+G4 or K80{2.5}, nor a matrix file")
        found.append(Term(match[1], match[2], text[at - 1 : at] == "*"))
        at += len(word) + 1
    return found


def split_outside_braces(text: str, separators: str) -> list[str]:
    words, depth, start = list[str](), 0, 0
    for mark in re.finditer(f"[{{}}{re.escape(separators)}]", text):
        depth += {"{": 1, "}": -1}.get(mark[0], 0)
        if depth > _MOST_NESTING:
            raise Mistake("its braces nest too deeply; write it as in MIX{HKY{2},GTR}+G4")
        if depth == 0 and mark[0] in separators:
            words, start = [*words, text[start : mark.start()]], mark.end()
    return [*words, text[start:]]


def numbers(text: str) -> Floats:
    try:
        values = [float(word) for word in re.split(r"[,/]", text)]
    except ValueError:
        values = [math.nan]
    if not all(0 <= value < 1e12 for value in values):
        raise Mistake("braces hold numbers from 0 up, separated by commas")
    return np.array(values)


def braced(values: tuple[float, ...]) -> str:
    return "{" + ",".join(f"{value:.8g}" for value in values) + "}" if values else ""
