"""Whose work a folder holds, and whether its results are complete."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, field

from cluster.checkpoint import records
from cluster.checkpoint.journal import PARTIAL, WORK
from cluster.checkpoint.storage import Folder
from cluster.wire import Message

# Without its settings a journal is worthless, so they are stored twice.
_SETTINGS = ("settings", "settings.copy")
_OUTPUTS = "outputs"


@dataclass(frozen=True)
class Owner:
    """The run that a folder belongs to. The fields' names are those of the stored record."""

    identity: dict[str, Message]
    """What its work depends on, by name."""
    version: str
    defaults: dict[str, Message] = field(default_factory=dict)
    """The options that its command left out, with the values that they then had."""
    format: int = 1
    """That of `identity`. Format 1 stored neither this nor the defaults."""
    replayable: bool = False
    """Whether the journal holds all of the run's work, in phases that this release knows."""


@dataclass(frozen=True)
class Outputs:
    """What the last command wrote. The fields' names are those of the stored record."""

    files: list[str] = field(default_factory=list)
    finished: bool = False
    tests: dict[str, str] | None = None
    """The settings that finished results depend on beside the identity, if they are known."""


def read_owner(folder: Folder) -> Owner | None:
    stored = next(filter(None, (records.read(folder, name) for name in _SETTINGS)), None)
    return Owner(**stored) if stored else None


def write_owner(folder: Folder, owner: Owner) -> None:
    for name in _SETTINGS:
        records.write(folder, name, asdict(owner))


def read_outputs(folder: Folder) -> Outputs:
    return Outputs(**(records.read(folder, _OUTPUTS) or {}))


def write_outputs(folder: Folder, outputs: Outputs) -> None:
    records.write(folder, _OUTPUTS, asdict(outputs))


def is_finished(folder: Folder) -> bool:
    """Say whether the run was completed, and still has all its files."""
    outputs = read_outputs(folder)
    return outputs.finished and all(map(folder.exists, outputs.files))


def work_in(folder: Folder, results: Collection[str]) -> str | None:
    """Name something that another run in the folder would destroy, if there is anything."""
    if found := sorted(set(folder.names()) & {*results, *read_outputs(folder).files}):
        return found[0]
    return "a journal" if records.numbers(folder, WORK) or records.numbers(folder, PARTIAL) else None


def start(folder: Folder, owner: Owner, results: Collection[str]) -> None:
    """Clear the folder of any earlier run, and mark it as this one's. Other files stay."""
    earlier = read_outputs(folder).files
    records.remove(folder, _OUTPUTS)
    # The old settings go last: if this is cut short, nothing old passes for the new run's.
    for kind in (WORK, PARTIAL):
        for number in records.numbers(folder, kind):
            records.remove(folder, records.numbered(kind, number))
    for name in set(folder.names()) & {*results, *earlier}:
        folder.remove(name)
    write_owner(folder, owner)
