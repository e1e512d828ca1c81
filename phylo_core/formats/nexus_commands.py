"""The outer syntax of NEXUS: blocks of commands, comments and quoted words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from phylo_core.errors import InputError
from phylo_core.formats import names
from phylo_core.formats.comments import comment_end, skip_comments
from phylo_core.formats.text import Document

HEADER = re.compile(r"\s*+(?:(?:[^\n>(#]*+\n\s*+)?#nexus\b|begin\s++\w++\s*+;|charset\s)", re.IGNORECASE)

_MARK = re.compile(r"""[;\['"]""")
_QUOTED = re.compile(names.QUOTED)
_VERB = re.compile(r"\s*+(?:#nexus\b\s*+)?(\w*)", re.IGNORECASE)
_BEGIN = re.compile(r"\bbegin\s++\w++\s*+$", re.IGNORECASE)
_WORD = re.compile(rf"{names.QUOTED}|[=,]|[^\s=,]++")


@dataclass(frozen=True)
class Command:
    """What stands between two semicolons. `block` and `verb` are in lower case."""

    document: Document
    block: str
    block_number: int
    verb: str
    text: str
    """What follows the verb, with comments blanked so that every character keeps its place."""
    start: int
    """The offset of `text` in the document."""

    def error(self, message: str, offset: int = 0) -> InputError:
        return self.document.error_at(self.start + offset, message)

    def words(self) -> list[str]:
        """Return the words, still in their quotes. '=' and ',' are words of their own."""
        return _WORD.findall(self.text)

    def settings(self) -> dict[str, str]:
        """Return the `key=value` pairs, with keys in lower case. A key on its own has the value ""."""
        words, settings, place = self.words(), {}, 0
        while place < len(words):
            valued = words[place + 1 : place + 2] == ["="] and place + 2 < len(words)
            settings[words[place].lower()] = names.unquote(words[place + 2]) if valued else ""
            place += 3 if valued else 1
        return settings


def is_nexus(document: Document) -> bool:
    return bool(HEADER.match(document.text, skip_comments(document, 0)))


def read_commands(document: Document) -> list[Command]:
    commands, block, number = [], "", 0
    for start, text in _statements(document):
        found = _VERB.match(text)
        assert found  # the pattern also matches nothing
        begin = None if block or found[1].lower() == "begin" else _BEGIN.search(text)
        if begin or (not found[1] and text[found.end() :].strip()):
            document.note_skipped(start + found.start(1), "text that is no command")
        if begin:
            found = _VERB.match(text, begin.start()) or found
        verb, rest = found[1].lower(), text[found.end() :]
        if verb == "begin":
            block, number = rest.strip().lower(), number + 1
        elif verb in ("end", "endblock"):
            block = ""
        elif verb:
            commands.append(Command(document, block, number, verb, rest, start + found.end()))
    return commands


def _statements(document: Document) -> Iterator[tuple[int, str]]:
    """Yield the offset and text of each statement. The last may lack its semicolon."""
    text, parts = document.text, list[str]()
    start = copied = offset = 0
    while mark := _MARK.search(text, offset):
        at, offset = mark.span()
        if mark[0] == ";":
            yield start, "".join([*parts, text[copied:at]])
            parts, start, copied = [], offset, offset
        elif mark[0] == "[":
            offset = comment_end(document, at)
            parts += (text[copied:at], "\n".join(" " * len(line) for line in text[at:offset].split("\n")))
            copied = offset
        elif at == 0 or text[at - 1].isspace() or text[at - 1] in "(),=;:]-*":  # not the one in O'Brien
            if quoted := _QUOTED.match(text, at):
                offset = quoted.end()
            elif mark[0] == "'" and (start or not _BEGIN.search(text[at : text.find(";")])):  # or in a title
                raise document.error_at(
                    at, "a quote opens and never closes; close it, or double a ' in a name"
                )
    yield start, "".join([*parts, text[copied:]])
