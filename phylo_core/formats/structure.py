"""The secondary structure of an RNA, as brackets around the paired sites."""

import re
import string

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.errors import InputError
from phylo_core.formats import stockholm
from phylo_core.formats.text import Document

_OPENERS = dict(zip(")]}>" + string.ascii_lowercase, "([{<" + string.ascii_uppercase, strict=True))
"""Each kind of bracket nests on its own, so different kinds can cross in a pseudoknot."""
_UNPAIRED = ".,:;_-~*"


def read_structure(document: Document) -> str:
    """Return the marks: a Stockholm file's, or those of a file that has nothing else but > or # headings."""
    if stockholm.HEADER.match(document.text):
        if not (marks := stockholm.read_stockholm(document).structure):
            raise document.error("there is no `#=GC SS_cons` line; give a file that has the structure")
        return marks
    lines = (line.strip() for _, line in document.lines())
    return "".join("".join(line.split()) for line in lines if not re.match(r"#|>\s*\w", line))


def paired_sites(marks: str, sites: int, source: str) -> Ints:
    """Return [pair, 2], in the order of the first sites. `source` is what messages call the structure."""
    if len(marks) != sites:
        raise InputError(f"{source}: it has {len(marks):,} marks for {sites:,} sites; give one for each site")
    waiting, pairs = {opener: list[int]() for opener in _OPENERS.values()}, []
    for site, mark in enumerate(marks):
        if mark in waiting:
            waiting[mark].append(site)
        elif mark in _OPENERS and waiting[_OPENERS[mark]]:
            pairs.append((waiting[_OPENERS[mark]].pop(), site))
        elif mark not in _UNPAIRED:
            cause = "closes nothing" if mark in _OPENERS else "is neither a bracket nor a dot"
            raise InputError(f"{source}: the {mark!r} at site {site + 1} {cause}; correct it")
    for mark, unclosed in waiting.items():
        if unclosed:
            raise InputError(f"{source}: the {mark!r} at site {unclosed[-1] + 1} never closes; correct it")
    if not pairs:
        raise InputError(f"{source}: no sites are paired; mark the stems with brackets, as in ((...))")
    return np.array(sorted(pairs))
