"""Whose results a folder holds, and whether they are complete."""

from collections.abc import Collection, Mapping

from cluster import records, wire
from cluster.journal import PARTIAL, WORK
from cluster.storage import Folder
from search.protocol import Message, RefusedError

# Without its settings a journal is worthless, so they are stored twice.
_SETTINGS = ("settings", "settings.copy")
_OUTPUTS = "outputs"
_REMEDY = "choose another folder, or add --force to replace it"


def owner(folder: Folder) -> dict[str, Message] | None:
    """Return the identity of the run that the folder holds, if it holds one."""
    stored = _settings(folder)
    return stored["identity"] if stored else None


def check(folder: Folder, identity: Mapping[str, Message], results: Collection[str]) -> bool:
    """Say whether the folder belongs to this run. Refuse one that holds another's work or `results`."""
    stored = owner(folder)
    changes = None if stored is None else _changes(stored, identity)
    if changes == []:
        return True
    found = sorted(set(folder.names()) & set(results))
    if not (found or records.numbers(folder, WORK) or records.numbers(folder, PARTIAL)):
        return False
    if changes:
        raise RefusedError(f"{folder.url} holds another run: {', '.join(changes)}; {_REMEDY}")
    raise RefusedError(
        f"{folder.url} holds {found[0] if found else 'a journal'} of an unknown run; {_REMEDY}"
    )


def start(folder: Folder, identity: Mapping[str, Message], results: Collection[str], version: str) -> None:
    """Clear the folder of any earlier run, and mark it as this one's. Other files stay."""
    earlier = outputs(folder)
    records.remove(folder, _OUTPUTS)
    # The old settings go last: if this is cut short, nothing old passes for the new run's.
    for kind in (WORK, PARTIAL):
        for number in records.numbers(folder, kind):
            records.remove(folder, records.numbered(kind, number))
    for name in set(folder.names()) & {*results, *earlier}:
        folder.remove(name)
    for name in _SETTINGS:
        records.write(folder, name, {"identity": dict(identity), "version": version})


def record_outputs(folder: Folder, *, finished: bool) -> None:
    """Note the files that this command wrote, and whether they are final."""
    records.write(folder, _OUTPUTS, {"files": sorted(folder.written), "finished": finished})


def outputs(folder: Folder) -> list[str]:
    """Return the files that the last command wrote."""
    record = records.read(folder, _OUTPUTS)
    return record["files"] if record else []


def is_finished(folder: Folder) -> bool:
    """Say whether the run was completed, and still has all its files."""
    record = records.read(folder, _OUTPUTS)
    return bool(record and record["finished"] and all(map(folder.exists, record["files"])))


def _settings(folder: Folder) -> Message:
    return next(filter(None, (records.read(folder, name) for name in _SETTINGS)), None)


def _changes(old: Mapping[str, Message], new: Mapping[str, Message]) -> list[str]:
    return [
        _change(name, old.get(name), new.get(name))
        for name in {**old, **new}
        if wire.encode(old.get(name)) != wire.encode(new.get(name))
    ]


def _change(name: str, old: Message, new: Message) -> str:
    was, now = ("not set" if value is None else str(value) for value in (old, new))
    if any(len(text) > 60 or "\n" in text or _is_hash(text) for text in (was, now)):
        return f"{name} differs"
    return f"{name} was {was} and is now {now}"


def _is_hash(text: str) -> bool:
    return len(text) >= 16 and set(text.rpartition(":")[2]) <= set("0123456789abcdef")
