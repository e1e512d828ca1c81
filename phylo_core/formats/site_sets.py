"""Sets of sites as NEXUS and RAxML write them, such as `1-300\\3, 400-.`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.errors import InputError, suggestion
from phylo_core.formats import names
from phylo_core.formats.nexus_commands import Command
from phylo_core.formats.text import excerpt

_WORD = re.compile(rf"{names.QUOTED}|[^\s,]++")
_PART = re.compile(r"[-\\/]|[^-\\/]++")
_NUMBER = re.compile(r"[0-9]{1,15}")
_DEFINITION = re.compile(rf"\s*+(\*?)\s*+({names.QUOTED}|[^\s=(]++)\s*+(\([^()]*+\))?\s*+=")


@dataclass(frozen=True)
class Definition:
    """A command of the form `verb [*] name [(options)] = body`."""

    command: Command
    name: str
    body: str
    is_default: bool
    is_vector: bool

    @classmethod
    def of(cls, command: Command) -> "Definition":
        if not (found := _DEFINITION.match(command.text)):
            raise command.error(f"cannot read this {command.verb}; write it as `{command.verb} NAME = ...;`")
        is_vector = "vector" in (found[3] or "").lower().strip("()").split()
        return cls(command, names.unquote(found[2]), command.text[found.end() :], bool(found[1]), is_vector)


class _EarlierError(InputError):
    """That of a charset that is now used. It already names its place."""


class SiteSets:
    """Turns text into sites, and remembers the named sets and labelled sites that later text may use."""

    def __init__(self, sites: int, commands: Sequence[Command] = ()) -> None:
        self.sites = sites
        self._labels: dict[str, int] = {}
        self._known: dict[str, Ints | InputError] = {}
        self.names: list[str] = []
        """Those of the charsets, in order."""
        for command in commands:
            if command.verb in ("charlabels", "charstatelabels"):
                self._labels |= _site_labels(command)
            elif command.verb == "charset":
                charset = Definition.of(command)
                try:
                    self.define(charset, self.of(charset))
                except InputError as error:  # it matters only if the charset is used
                    self.define(charset, error)

    def define(self, charset: Definition, sites: Ints | InputError) -> None:
        if self.is_charset(charset.name):
            raise charset.command.error(f"the charset {charset.name!r} is defined twice; rename one")
        self._known[_key(charset.name)] = sites
        self.names.append(charset.name)

    def charset(self, name: str) -> Ints:
        if isinstance(sites := self._known[_key(name)], InputError):
            raise _EarlierError(str(sites))
        return sites

    def is_charset(self, word: str) -> bool:
        return _key(word) in self._known

    def of(self, definition: Definition, body: str | None = None) -> Ints:
        """Return the sites of a NEXUS definition, or of one part of its body."""
        try:
            if definition.is_vector:
                return self._vector("".join(definition.body.split()))
            in_partition = definition.command.verb.endswith("partition")
            return self.parse(definition.body if body is None else body, names_first=in_partition)
        except _EarlierError:
            raise
        except InputError as error:
            command = definition.command
            raise command.error(f"in {command.verb} {definition.name!r}, {error}") from None

    def parse(self, text: str, *, names_first: bool = False) -> Ints:
        """Return ascending 0-based sites. An error gives the cause, and the caller adds the place.

        With `names_first`, a number on its own is a charset's name if there is one of that name.
        """
        words: list[str] = []
        for word in _WORD.findall(text.replace("–", "-")):
            whole = word[0] in "'\"" or self.is_charset(word) or _key(word) in self._labels
            words += [word] if whole else _PART.findall(word)
        words.reverse()
        pieces: list[range | Ints] = []
        while words:
            word = words.pop()
            is_name = not _NUMBER.fullmatch(word) or (names_first and words[-1:] != ["-"])
            if self.is_charset(word) and is_name:
                pieces.append(self.charset(word))
                continue
            first, last = (1, self.sites) if word.lower() == "all" else (self._site(word),) * 2
            if words[-1:] == ["-"]:
                last = self._site(_operand(words))
            stride = _operand(words) if words[-1:] in (["\\"], ["/"]) else "1"
            if not _NUMBER.fullmatch(stride) or not int(stride):
                raise InputError(f"the stride {excerpt(stride)} is not a positive number; write as 1-300\\3")
            if last < first:
                raise InputError(f"the range {first}-{last} runs backwards; put the lower site first")
            pieces.append(range(first - 1, last, int(stride)))
        return _union([piece for piece in pieces if len(piece)])

    def _site(self, word: str) -> int:
        site = (
            int(word)
            if _NUMBER.fullmatch(word)
            else self.sites
            if word == "."
            else self._labels.get(_key(word))
        )
        if site is None:
            raise InputError(
                f"{excerpt(word)} is neither a site nor an earlier charset{suggestion(word, self.names)}; "
                "write ranges as 1-300 or 1-300\\3"
            )
        if not 1 <= site <= self.sites:
            raise InputError(f"site {site} is outside the alignment; use sites 1 to {self.sites}")
        return site

    def _vector(self, marks: str) -> Ints:
        if len(marks) != self.sites or marks.strip("01"):
            raise InputError(f"the vector is not {self.sites} zeros and ones; give one for each site")
        return np.flatnonzero(np.frombuffer(marks.encode(), np.uint8) == ord("1"))


def _union(pieces: Sequence[range | Ints]) -> Ints:
    """Mark only the stretch that the pieces span, or thousands of genes would each cost a whole alignment."""
    low = min((int(piece[0]) for piece in pieces), default=0)
    chosen = np.zeros(max((int(piece[-1]) + 1 for piece in pieces), default=0) - low, bool)
    for piece in pieces:
        if isinstance(piece, range):
            chosen[piece.start - low : piece.stop - low : piece.step] = True
        else:
            chosen[piece - low] = True
    return np.flatnonzero(chosen) + low


def _key(word: str) -> str:
    return names.key(names.unquote(word)).lower()


def _operand(words: list[str]) -> str:
    operator = words.pop()
    if not words:
        raise InputError(f"nothing follows the last '{operator}'; complete the range")
    return words.pop()


def _site_labels(command: Command) -> dict[str, int]:
    """Read labels that are listed in order, or numbered as in `1 first, 5 fifth / its states`."""
    words = command.words()
    if command.verb == "charlabels" and "," not in words:
        return {_key(word): site for site, word in enumerate(words, 1)}
    return {
        _key(label if label[0] == "'" else label.partition("/")[0]): int(number)
        for before, number, label in zip([",", *words], words, words[1:], strict=False)
        if before == "," and _NUMBER.fullmatch(number)
    }
