"""Site log-likelihoods in TREE-PUZZLE's layout, which IQ-TREE and RAxML write and CONSEL reads.

The first line counts the trees and the sites. Each tree starts a line with its name, and its values may run
over further lines.
"""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.formats.text import Document, excerpt

SIZE_LIMIT = 200_000_000
"""Bytes above which the file is written only on request."""
_DECIMALS = 6
_CACHE_CELLS = 1 << 13
_HEADER = re.compile(r"\s*([0-9]{1,12})\s+([0-9]{1,12})\s*")
_HIGHEST, _LOWEST = 1e-3, -1e9
"""A site's likelihood is at most 1, give or take rounding, and squares of its logarithm must stay finite."""


def sitelh_bytes(trees: int, sites: int) -> int:
    """Estimate the size of the file."""
    return trees * (12 + 11 * sites)


def sitelh_lines(pattern_lnl: Floats, site_patterns: Ints, *, prefix: str = "Tree") -> Iterator[bytes]:
    yield b"%d %d\n" % (len(pattern_lnl), len(site_patterns))
    width = 1 + len(f"{min(pattern_lnl.min(), 0) - 1e-6:.{_DECIMALS}f}")
    step = max(1, _CACHE_CELLS // pattern_lnl.shape[1])
    for start in range(0, len(pattern_lnl), step):
        block = pattern_lnl[start : start + step]
        for place, fields in enumerate(_fields(block.ravel(), width).reshape(block.shape), start + 1):
            yield b"%s%d%s\n" % (prefix.encode(), place, fields.take(site_patterns).tobytes())


def read_sitelh(document: Document) -> Floats:
    """Return `site_lnl[tree, site]`."""
    (number, first), *lines = document.lines()
    header = _HEADER.fullmatch(first)
    if not header or not all(size := (int(header[1]), int(header[2]))):
        raise document.error(
            f"expected the numbers of trees and sites, not {excerpt(first)}; give site log-likelihoods "
            "as written by IQ-TREE's -wsl or RAxML-NG's --sitelh",
            number,
        )
    trees, sites = size
    pieces: list[Floats] = []
    started = lacking = 0
    for number, line in lines:
        words = line.split()
        if not lacking:
            if started == trees:
                raise document.error(
                    f"there is more than the {trees} trees of the first line; correct it", number
                )
            started, lacking = started + 1, sites
            words = words if words[0].startswith("-") else words[1:]
        elif words[0][0].isalpha() and not _is_number(words[0]):
            raise document.error(_wrong_count(started, sites - lacking, sites), number)
        pieces.append(_values(words, document, number))
        if (lacking := lacking - len(words)) < 0:
            raise document.error(_wrong_count(started, sites - lacking, sites), number)
    if lacking:
        raise document.error(_wrong_count(started, sites - lacking, sites), number)
    if started < trees:
        raise document.error(f"it ends after {started} of its {trees} trees; write the file again", number)
    return np.concatenate(pieces).reshape(trees, sites)


def is_log_likelihood(values: Floats) -> Bools:
    return (values >= _LOWEST) & (values <= _HIGHEST)


def _fields(values: Floats, width: int) -> NDArray[np.void]:
    """Return each value as " %.6f", aligned right. NumPy does this several times as fast as Python."""
    left = np.rint(np.abs(values) * 10**_DECIMALS).astype(np.int64)
    unsigned = (values < 0) & (left > 0)
    characters = np.empty((width, len(values)), np.uint8)
    characters[-1 - _DECIMALS] = ord(".")
    for place in range(width - 1):
        rest = left // 10
        column = ord("0") + left - 10 * rest
        if place > _DECIMALS:
            column = np.where(left > 0, column, np.where(unsigned, ord("-"), ord(" ")))
            unsigned &= left > 0
        characters[-1 - place - (place >= _DECIMALS)], left = column, rest
    return np.ascontiguousarray(characters.T).view((np.void, width)).ravel()


def _wrong_count(tree: int, found: int, sites: int) -> str:
    return f"tree {tree} has {found:,} values, but the first line says {sites:,} sites; write the file again"


def _values(words: list[str], document: Document, line: int) -> Floats:
    try:
        values = np.array(words, float)
    except ValueError:
        word = next(word for word in words if not _is_number(word))
        raise document.error(f"{excerpt(word)} is not a number; write values as in -3.25", line) from None
    if not (valid := is_log_likelihood(values)).all():
        word = words[valid.argmin()]
        raise document.error(f"{excerpt(word)} is no log-likelihood; each must be finite and at most 0", line)
    return values


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
