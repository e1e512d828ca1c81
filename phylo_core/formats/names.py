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
_PLAIN = re.compile(r"[\w.|/+ -]+", re.ASCII)
_MOST_LISTED = 50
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


def _as_iqtree_writes(name: str) -> bytes:
    """Its versions differ in which signs they turn into underscores, so all that any does are turned."""
    return re.sub(rb"[^A-Za-z0-9.-]", b"_", name.encode(errors="replace"))


class Matcher:
    """Finds the taxon that a name in a tree or an option stands for."""

    def __init__(self, taxa: Sequence[str]) -> None:
        self._taxa = taxa
        self._exact = frozenset(taxa)
        self._by_key = {key(taxon): taxon for taxon in taxa}
        self._by_first_word: dict[str, list[str]] = {}
        self._by_rewriting: dict[bytes, list[str]] = {}
        for taxon in taxa:
            first_word = taxon.partition(" ")[0]
            self._by_first_word.setdefault(key(first_word), []).append(taxon)
            for form in {_as_iqtree_writes(taxon), _as_iqtree_writes(first_word)}:
                self._by_rewriting.setdefault(form, []).append(taxon)
        self.rewritten: dict[str, str] = {}
        """The names that were matched only as IQ-TREE rewrites them, and their taxa."""

    def find(self, name: str, *, what: str) -> str | None:
        """Return the taxon of a name, if there is one. `what` tells messages where the name came from."""
        if name in self._exact:
            return name
        if (wanted := key(name)) in self._by_key:
            return self._by_key[wanted]
        if not (candidates := self._by_first_word.get(wanted, [])):
            candidates = self._by_rewriting.get(_as_iqtree_writes(name), []) if _PLAIN.fullmatch(name) else []
            if len(candidates) == 1:
                self.rewritten[name] = candidates[0]
        if len(candidates) > 1:
            raise InputError(f"{what}: {name!r} could be {listing(candidates)}; write the whole name")
        return candidates[0] if candidates else None

    def match(self, names: Iterable[str], *, what: str, remedy: str = "") -> tuple[str, ...]:
        """Return the taxon of each name. The error for those that have none ends with `remedy`."""
        matched, unknown = dict[str, str](), []
        for name in names:
            if (taxon := self.find(name, what=what)) is None:
                unknown.append(name)
                continue
            if taxon in matched:
                twice = f"{name!r} is there twice"
                both = f"{matched[taxon]!r} and {name!r} both stand for {taxon!r}"
                raise InputError(f"{what}: {twice if matched[taxon] == name else both}; name each taxon once")
            matched[taxon] = name
        if unknown:
            spare = [taxon for taxon in self._taxa if taxon not in matched]
            raise InputError(f"{what}: {_unknown(unknown, spare)}{remedy}")
        return tuple(matched)


def _unknown(names: list[str], spare: list[str]) -> str:
    if names[0].isdigit():
        verb = "are" if names[1:] else "is"
        return f"{listing(names)} {verb} not in the alignment; write the taxon's name, not its number"
    if len(names) == 1:
        cause = f"{names[0]!r} is not in the alignment{suggestion(names[0], spare)}"
    else:
        shown = ", ".join(repr(name) + suggestion(name, spare) for name in names[:_MOST_LISTED])
        more = f" and {len(names) - _MOST_LISTED:,} more" * (len(names) > _MOST_LISTED)
        cause = f"{len(names):,} names are not in the alignment: {shown}{more}"
    return f"{cause}; use the names that `treesweep check` lists"


def match_taxa(names: Iterable[str], taxa: Sequence[str], *, what: str) -> tuple[str, ...]:
    """Return the taxon that each name stands for. `what` starts any message, as in "--outgroup"."""
    return Matcher(taxa).match(map(clean, names), what=what)
