"""The one place that turns a path, a gzip file or standard input into text."""

import codecs
import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from phylo_core.errors import InputError, suggestion

Source = str | os.PathLike[str]

MAX_BYTES = 1 << 30
"""The limit on a file's size, both as it is stored and once it is decompressed."""

_CHUNK = 1 << 22
_GZIP = b"\x1f\x8b"
_BEST_RATIO = 1032  # the most that deflate can compress
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or an office document",
    b"BZh91AY": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
    b"\xd0\xcf\x11\xe0": "an office document",
    b"{\\rtf": "a rich-text document",
    b"%PDF": "a PDF document",
}
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What editors and web pages leave in text unseen. Joined files hold byte-order marks in the middle.
_INVISIBLE = {"\r\n": "\n", "\r": "\n", "\x1a": "", "\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " "}


@dataclass(frozen=True)
class Document:
    """Text whose lines end in a line feed, and the name that messages call it by."""

    text: str
    name: str
    notes: list[str] = field(default_factory=list, compare=False)
    """What was guessed or passed over in reading it, as sentences for the user."""

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def note_skipped(self, offset: int, what: str) -> None:
        """Say that the text from this offset on was passed over."""
        line, start = self.text.count("\n", 0, offset) + 1, self.text[offset : offset + 80].partition("\n")[0]
        self.note(f"{self.name}, line {line}: {what} was skipped: {excerpt(start)}.")

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}, line {line}: {message}" if line else f"{self.name}: {message}")

    def error_at(self, offset: int, message: str) -> InputError:
        return self.error(message, self.text.count("\n", 0, offset) + 1)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield the lines that are not blank, each after its number."""
        return ((number, line) for number, line in enumerate(self.text.split("\n"), 1) if line.strip())


def read_text(source: Source) -> str:
    """Return the text of a file, which may be gzipped, or of standard input for "-"."""
    return read_document(source).text


def read_document(source: Source) -> Document:
    """Like `read_text`, with the source's name and a note on any guess about its encoding."""
    path = os.fspath(source)
    name = "standard input" if path == "-" else path if path.isprintable() and path else repr(path)
    try:
        data = _stored_bytes(path, name)
        if data.startswith(_GZIP):
            data = _decompress(data, name)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{name}: the gzip data are damaged or cut short; fetch the file again") from None
    except FileNotFoundError:
        raise InputError(f"{name}: no such file{_nearest_file(Path(path))}; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{name}: this is a folder; name a file") from None
    except OSError as error:
        raise InputError(
            f"{name}: cannot be read ({error.strerror}); check the path and its rights"
        ) from None
    text, notes = _decode(data, name)
    text = tidy(text)
    if not text or text.isspace():
        raise InputError(f"{name}: there is no text in it; check the step that wrote it")
    return Document(text, name, list(notes))


def tidy(text: str) -> str:
    """Return the text with plain line ends and spaces."""
    for odd, plain in _INVISIBLE.items():
        if odd[0] in text:
            text = text.replace(odd, plain)
    return text


def excerpt(text: str) -> str:
    """Quote the start of some input, short enough for a message."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")


def _stored_bytes(path: str, name: str) -> bytes:
    if path == "-":
        return _read_all(sys.stdin.buffer, name)
    if "\0" in path:
        raise FileNotFoundError
    with Path(path).open("rb") as stream:
        if os.fstat(stream.fileno()).st_size > MAX_BYTES:
            raise _too_large(name)
        return _read_all(stream, name)


def _decompress(data: bytes, name: str) -> bytes:
    # The last four bytes give the size, unless the file is cut short: it is refused in either case.
    if MAX_BYTES < int.from_bytes(data[-4:], "little") <= _BEST_RATIO * len(data):
        raise InputError(
            f"{name}: it is cut short, or decompresses to more than the limit of {MAX_BYTES:,} bytes; "
            "fetch the file again, or use a part of the data"
        )
    with gzip.open(io.BytesIO(data)) as stream:
        return _read_all(stream, name)


def _read_all(stream: IO[bytes] | gzip.GzipFile, name: str) -> bytes:
    """Read in pieces, so that binary or endless input is refused before it fills the memory."""
    chunks = [stream.read(_CHUNK)]
    if not chunks[0].startswith(_GZIP):
        _require_text(chunks[0], name)
    size = len(chunks[0])
    while size <= MAX_BYTES and (chunk := stream.read(_CHUNK)):
        chunks.append(chunk)
        size += len(chunk)
    if size > MAX_BYTES:
        raise _too_large(name)
    return b"".join(chunks)


def _too_large(name: str) -> InputError:
    return InputError(f"{name}: it holds more than the limit of {MAX_BYTES:,} bytes; use a part of the data")


def _require_text(start: bytes, name: str) -> None:
    kind = next((kind for magic, kind in _FOREIGN.items() if start.startswith(magic)), None)
    if kind or (b"\0" in start and not _wide_encoding(start)):
        raise InputError(f"{name}: this is {kind or 'binary data'}; give plain or gzipped text")


def _wide_encoding(data: bytes) -> str | None:
    """Tell UTF-16 and UTF-32 by their mark, or UTF-16 by the zero half of each ASCII character."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _decode(data: bytes, name: str) -> tuple[str, tuple[str, ...]]:
    wide = _wide_encoding(data)
    try:
        return data.decode(wide or "utf-8"), ()
    except UnicodeDecodeError as error:
        if wide:
            raise InputError(f"{name}: the {wide.upper()} text is damaged; save it again as UTF-8") from None
        line = tidy(data[: error.start].decode()).count("\n") + 1
    try:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252")
    except UnicodeDecodeError:
        raise InputError(
            f"{name}, line {line}: the text is in an unknown encoding; save it as UTF-8"
        ) from None
    note = f"Line {line} is not UTF-8 and was read as Windows-1252. If names look wrong, save as UTF-8."
    return text, (note,)


def _nearest_file(path: Path) -> str:
    try:
        return suggestion(path.name, (entry.name for entry in path.parent.iterdir()))
    except (OSError, ValueError):
        return ""
