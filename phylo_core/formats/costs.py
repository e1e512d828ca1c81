"""A matrix of the costs of changes, for weighted parsimony."""

import math
import re

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.alphabet import Alphabet
from phylo_core.formats.text import Document, excerpt

_SEPARATORS = re.compile(r"[\s,;\"']+")
_HIGHEST = 1e6


def read_costs(document: Document, alphabet: Alphabet) -> Floats:
    """Read a line of states, then for each a row: the state, and the costs of its changes to the others.

    States that the data lack are passed over.
    """
    lines = [(number, _words(text)) for number, text in document.lines()]
    lines = [(number, words) for number, words in lines if words]
    if not lines:
        raise document.error("there are no costs; give a line of states, then a row for each state")
    (number, header), *body = lines
    states = [_state(word, alphabet) for word in header]
    if any(len(state) > 1 for state in states) or len(set(states)) < len(states):
        raise document.error("the first line must name each state once, as in 'A C G T'", number)
    rows: dict[str, list[float]] = {}
    for number, (label, *words) in body:
        if (state := _state(label, alphabet)) not in states or state in rows or len(words) != len(states):
            raise document.error(
                f"each state needs one row, of its name and {len(states)} costs; write decimals with a point",
                number,
            )
        rows[state] = [_cost(word, document, number) for word in words]
        if rows[state][states.index(state)]:
            raise document.error(f"staying in state {state} has a cost; make it 0", number)
    if absent := [state for state in alphabet.states if state not in rows]:
        raise document.error(f"there is no row for state {absent[0]}; give all of {alphabet.states}")
    return np.array([[rows[old][states.index(new)] for new in alphabet.states] for old in alphabet.states])


def _words(line: str) -> list[str]:
    return [word for word in _SEPARATORS.split(line.partition("#")[0]) if word]


def _state(word: str, alphabet: Alphabet) -> str:
    return "T" if alphabet.datatype == "dna" and word.upper() == "U" else word.upper()


def _cost(word: str, document: Document, line: int) -> float:
    try:
        cost = 0.0 if word in ("-", ".") else float(word)
    except ValueError:
        cost = math.nan
    if not 0 <= cost <= _HIGHEST:
        raise document.error(f"{excerpt(word)} is not a cost; give a number from 0 to 1,000,000", line)
    return cost
