"""Site log-likelihoods in TREE-PUZZLE's layout, which IQ-TREE and RAxML write and CONSEL reads.

The first line counts the trees and the sites. Each tree starts a line with its name, and its values may run
over further lines. PAML's lnf, PhyML's tables of sites and CONSEL's .mt are read too.
"""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.formats.text import Document, excerpt

SIZE_LIMIT = 200_000_000
"""Bytes above which the file is written only on request."""
_DECIMALS = 6
_CACHE_CELLS = 1 << 13
_HEADER = re.compile(r"\s*([0-9]{1,12})\s+([0-9]{1,12})\s*")
_PAML_HEADER = re.compile(r"\s*([0-9]{1,12})\s+([0-9]{1,12})\s+([0-9]{1,12})\s*")
_PHYML_HEADING = re.compile(r"^[ \t]*+Site[ \t]++P\(D\|M\)", re.MULTILINE)
_MOST_VALUES = 500_000_000
_HIGHEST, _LOWEST = 1e-3, -1e9
"""A site's likelihood is at most 1, give or take rounding, and squares of its logarithm must stay finite."""


def sitelh_bytes(trees: int, sites: int) -> int:
    """Estimate the size of the file."""
    return trees * (12 + 11 * sites)


def sitelh_lines(pattern_lnl: Floats, site_patterns: Ints, names: Sequence[str]) -> Iterator[bytes]:
    yield b"%d %d\n" % (len(pattern_lnl), len(site_patterns))
    width = 1 + len(f"{min(pattern_lnl.min(), 0) - 1e-6:.{_DECIMALS}f}")
    step = max(1, _CACHE_CELLS // pattern_lnl.shape[1])
    for start in range(0, len(pattern_lnl), step):
        block = pattern_lnl[start : start + step]
        for place, fields in enumerate(_fields(block.ravel(), width).reshape(block.shape), start):
            yield b"%s%s\n" % (names[place].encode(), fields.take(site_patterns).tobytes())


def read_sitelh(document: Document) -> tuple[Floats, list[str]]:
    """Return `site_lnl[tree, site]`, and the name of each row, which may be empty."""
    if _PHYML_HEADING.search(document.text, 0, 5000):
        return _unnamed(_read_phyml(document))
    # CONSEL's .mt has comments, and no names.
    (number, first), *lines = [own for own in document.lines() if not own[1].lstrip().startswith("#")] or [
        (1, "")
    ]
    if paml := _PAML_HEADER.fullmatch(first):
        return _unnamed(_read_paml(document, lines, *map(int, paml.groups())))
    header = _HEADER.fullmatch(first)
    if not header or not all(size := (int(header[1]), int(header[2]))):
        raise document.error(
            f"expected the numbers of trees and sites, not {excerpt(first)}; give site log-likelihoods "
            "as written by IQ-TREE's -wsl, RAxML-NG's --sitelh, PAML, PhyML or CONSEL",
            number,
        )
    trees, sites = size
    pieces: list[Floats] = []
    started, lacking, names = 0, 0, []
    for number, line in lines:
        words = line.split()
        if not lacking:
            if started == trees:
                raise document.error(
                    f"there is more than the {trees} trees of the first line; correct it", number
                )
            started, lacking = started + 1, sites
            is_value = words[0].startswith("-") or ("." in words[0] and _is_number(words[0]))
            names.append("" if is_value else words.pop(0))
        elif words[0][0].isalpha() and not _is_number(words[0]):
            raise document.error(_wrong_count(started, sites - lacking, sites), number)
        pieces.append(_values(words, document, number))
        if (lacking := lacking - len(words)) < 0:
            raise document.error(_wrong_count(started, sites - lacking, sites), number)
    if lacking:
        raise document.error(_wrong_count(started, sites - lacking, sites), number)
    if started < trees:
        raise document.error(f"it ends after {started} of its {trees} trees; write the file again", number)
    return np.concatenate(pieces).reshape(trees, sites), names


def _unnamed(site_lnl: Floats) -> tuple[Floats, list[str]]:
    return site_lnl, [""] * len(site_lnl)


def _read_paml(
    document: Document, lines: list[tuple[int, str]], trees: int, sites: int, patterns: int
) -> Floats:
    """After a tree's number, each pattern has a line: its number, count and log-likelihood."""
    rows = [(number, line.split()) for number, line in lines if len(line.split()) > 1]
    if len(rows) != trees * patterns or not rows:
        raise document.error(
            f"this lnf file announces {trees} trees of {patterns} patterns, and has {len(rows):,} lines of "
            "patterns; let PAML finish, or give site log-likelihoods in another format"
        )
    counts, values = [], []
    for place, (number, words) in enumerate(rows):
        if (
            len(words) < 3
            or words[0] != str(place % patterns + 1)
            or not re.fullmatch(r"[0-9]{1,9}(?:\.0*)?", words[1])
        ):
            raise document.error(
                "expected a pattern's number, count and log-likelihood; write the file again", number
            )
        counts.append(int(float(words[1])))
        values.append(_values(words[2:3], document, number)[0])
    if (
        counts != counts[:patterns] * trees
        or not 0 < sum(counts[:patterns]) == sites <= _MOST_VALUES // trees
    ):
        raise document.error(
            f"the counts of each tree's patterns must sum to {sites:,}; write the file again"
        )
    return np.repeat(np.reshape(values, (trees, patterns)), counts[:patterns], axis=1)


def _read_phyml(document: Document) -> Floats:
    """Each tree has a table of sites, whose second column is the likelihood itself."""
    tables: list[list[float]] = []
    for number, line in document.lines():
        words = line.split()
        if _PHYML_HEADING.match(line):
            tables.append([])
        elif tables and words[0].isdigit():
            likelihood = float(words[1]) if len(words) > 1 and _is_number(words[1]) else 0.0
            if words[0] != str(len(tables[-1]) + 1) or not 0 < likelihood <= 1:
                raise document.error(
                    "expected the next site and its P(D|M), above 0; write the file again", number
                )
            tables[-1].append(math.log(likelihood))
    if len(sizes := {len(table) for table in tables}) != 1 or 0 in sizes:
        raise document.error("its tables are empty or of different lengths; give those of one alignment")
    return np.array(tables)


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
