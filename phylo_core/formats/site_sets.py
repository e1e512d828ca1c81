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


class SiteSets:
    """Turns text into sites, and remembers the named sets and labelled sites that later text may use."""

    def __init__(self, sites: int, commands: Sequence[Command] = ()) -> None:
        self._sites = sites
        self._labels: dict[str, int] = {}
        self._known: dict[str, Ints] = {}
        self.charsets: dict[str, Ints] = {}
        for command in commands:
            if command.verb in ("charlabels", "charstatelabels"):
                self._labels |= _site_labels(command)
            elif command.verb == "charset":
                charset = Definition.of(command)
                if _key(charset.name) in self._known:
                    raise command.error(f"the charset {charset.name!r} is defined twice; rename one")
                self.charsets[charset.name] = self._known[_key(charset.name)] = self.of(charset)

    def is_charset(self, word: str) -> bool:
        return _key(word) in self._known

    def of(self, definition: Definition, body: str | None = None) -> Ints:
        """Return the sites of a NEXUS definition, or of one part of its body."""
        try:
            if definition.is_vector:
                return self._vector("".join(definition.body.split()))
            return self.parse(definition.body if body is None else body)
        except InputError as error:
            command = definition.command
            raise command.error(f"in {command.verb} {definition.name!r}, {error}") from None

    def parse(self, text: str) -> Ints:
        """Return ascending 0-based sites. An error gives the cause, and the caller adds the place."""
        words: list[str] = []
        for word in _WORD.findall(text.replace("–", "-")):
            whole = word[0] in "'\"" or self.is_charset(word) or _key(word) in self._labels
            words += [word] if whole else _PART.findall(word)
        words.reverse()
        pieces: list[range | Ints] = []
        while words:
            word = words.pop()
            if self.is_charset(word) and not _NUMBER.fullmatch(word):
                pieces.append(self._known[_key(word)])
                continue
            first, last = (1, self._sites) if word.lower() == "all" else (self._site(word),) * 2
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
            else self._sites
            if word == "."
            else self._labels.get(_key(word))
        )
        if site is None:
            raise InputError(
                f"{excerpt(word)} is neither a site nor an earlier charset{suggestion(word, self.charsets)}; "
                "write ranges as 1-300 or 1-300\\3"
            )
        if not 1 <= site <= self._sites:
            raise InputError(f"site {site} is outside the alignment; use sites 1 to {self._sites}")
        return site

    def _vector(self, marks: str) -> Ints:
        if len(marks) != self._sites or marks.strip("01"):
            raise InputError(f"the vector is not {self._sites} zeros and ones; give one for each site")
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
