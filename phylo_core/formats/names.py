"""The one rule for taxon names: how they are read, compared, matched and quoted."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

from phylo_core.errors import InputError, listing, suggestion

MAX_TAXA = 100_000

QUOTED = r"""'[^']*+(?:''[^']*+)*+'|"[^"\n]*+\""""
"""A pattern for a quoted word. A quote inside single quotes is doubled."""

_FIRST_WORD = re.compile(rf"\s*+((?:{QUOTED})(?!\S)|\S*)")
_IS_QUOTED = re.compile(QUOTED)
_NEEDS_QUOTES = re.compile(r"""[\s()\[\]{}'",:;=\\]""")


def clean(name: str) -> str:
    """Trim a name and make each run of white space one space: a tab would break the tables written."""
    return " ".join(name.split())


def key(name: str) -> str:
    """Return what two spellings of one name share."""
    return clean(unicodedata.normalize("NFC", name).replace("_", " ")) or name


@lru_cache(maxsize=4096)  # interleaved files repeat a name on every line
def unquote(word: str) -> str:
    """Return the name that a word spells, whether or not it is quoted."""
    if word[:1] in "'\"" and _IS_QUOTED.fullmatch(word):
        word = word[1:-1].replace("''", "'") if word[0] == "'" else word[1:-1]
    return clean(word)


@lru_cache(maxsize=4096)
def quote(name: str) -> str:
    """Return the name as a word of Newick or NEXUS."""
    return "'" + name.replace("'", "''") + "'" if _NEEDS_QUOTES.search(name) else name


def first_word(text: str, start: int = 0) -> tuple[str, int]:
    """Return the name that comes next in the text, bare or quoted, and the offset of its end."""
    found = _FIRST_WORD.match(text, start)
    assert found  # the pattern also matches nothing
    return unquote(found[1]), found.end()


class Matcher:
    """Finds the taxon that a name in a tree or an option stands for."""

    def __init__(self, taxa: Sequence[str]) -> None:
        self._taxa = taxa
        self._exact = frozenset(taxa)
        self._by_key = {key(taxon): taxon for taxon in taxa}
        self._by_first_word: dict[str, list[str]] = {}
        for taxon in taxa:
            self._by_first_word.setdefault(key(taxon.partition(" ")[0]), []).append(taxon)

    def match(self, names: Iterable[str], *, what: str) -> tuple[str, ...]:
        """Return the taxon of each name. `what` tells messages where the names came from."""
        matched: dict[str, str] = {}
        for name in names:
            taxon = name if name in self._exact else self._respelled(name, what)
            if taxon in matched:
                twice = f"{name!r} is there twice"
                both = f"{matched[taxon]!r} and {name!r} both stand for {taxon!r}"
                raise InputError(f"{what}: {twice if matched[taxon] == name else both}; name each taxon once")
            matched[taxon] = name
        return tuple(matched)

    def _respelled(self, name: str, what: str) -> str:
        wanted = key(name)
        if wanted in self._by_key:
            return self._by_key[wanted]
        candidates = self._by_first_word.get(wanted, [])
        if len(candidates) > 1:
            raise InputError(f"{what}: {name!r} could be {listing(candidates)}; write the whole name")
        if not candidates and name.isdigit():
            raise InputError(
                f"{what}: {name!r} is not in the alignment; write the taxon's name, not its number"
            )
        if not candidates:
            raise InputError(
                f"{what}: {name!r} is not in the alignment{suggestion(name, self._taxa)}; "
                "use the names that `treesweep check` lists"
            )
        return candidates[0]


def match_taxa(names: Iterable[str], taxa: Sequence[str], *, what: str) -> tuple[str, ...]:
    """Return the taxon that each name stands for. `what` starts any message, as in "--outgroup"."""
    return Matcher(taxa).match(map(clean, names), what=what)
