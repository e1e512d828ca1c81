"""The files of a journal: each is the msgpack array `["treesweep", FORMAT, CRC-32, encoded message]`."""

import zlib

import msgpack

from cluster import wire
from cluster.checkpoint.storage import Folder
from cluster.wire import Message
from search.tasks import RefusedError

FORMAT = 2
"""Format 1 knew a phase by its ordinal. Its records are still read, but no phase matches their entries."""
JOURNAL = "journal"
_MAGIC = "treesweep"


def seal(message: Message) -> bytes:
    body = wire.encode(message)
    sealed: bytes = msgpack.packb([_MAGIC, FORMAT, _checksum(FORMAT, body), body])
    return sealed


def write(folder: Folder, name: str, message: Message) -> None:
    folder.write(f"{JOURNAL}/{name}", seal(message))


def read(folder: Folder, name: str) -> Message:
    """Return a record's message, or None if the record is missing or damaged."""
    try:
        magic, version, checksum, body = msgpack.unpackb(folder.read(f"{JOURNAL}/{name}"))
        if magic != _MAGIC or checksum != _checksum(version, body):
            return None
    except (FileNotFoundError, ValueError, TypeError):
        return None
    if version not in range(1, FORMAT + 1):
        raise RefusedError(
            f"{folder.url} has a journal of format {version}, but this treesweep reads up to {FORMAT}; "
            "use the version that wrote it, or another folder"
        )
    return wire.decode(body)


def remove(folder: Folder, name: str) -> None:
    folder.remove(f"{JOURNAL}/{name}")


def numbered(kind: str, number: int) -> str:
    return f"{kind}-{number:08}"


def numbers(folder: Folder, kind: str) -> list[int]:
    """Return the numbers of the records of one kind, ascending."""
    parts = (name.partition("-") for name in folder.names(JOURNAL))
    return sorted(int(number) for prefix, _, number in parts if prefix == kind and number.isdecimal())


def _checksum(version: int, body: bytes) -> int:
    # It covers the version, so that a damaged version is not taken for a newer one.
    return zlib.crc32(body, version)
