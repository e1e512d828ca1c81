"""Writes the files of the smaller commands, so that no earlier result is lost, and reads their records."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cluster.checkpoint.storage import Folder, LocalFolder, open_folder, storage_as_refusal
from phylo_core.errors import InputError
from treesweep.results.records import FORMAT


def save_file(path: str | Path, text: str, *, force: bool) -> None:
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    save_files(LocalFolder(Path(path).parent), {Path(path).name: text}, force=force)


def save_files(
    output: str | Path | Folder, files: Mapping[str, str], *, force: bool, stale: Iterable[str] = ()
) -> None:
    """Write the files, unless one is there with other content. Those in `stale` must not outlast them."""
    with storage_as_refusal():
        folder = output if isinstance(output, Folder) else open_folder(output)
        for name in [] if force else [*files, *stale]:
            if folder.exists(name) and folder.read(name) != files.get(name, "").encode():
                raise InputError(
                    f"{folder.url}/{name} holds other results; write elsewhere, or add --force to replace it"
                )
        for name in set(stale) - set(files):
            folder.remove(name)
        for name, text in files.items():
            folder.write(name, text.encode())


def load_record(folder: Folder, name: str) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(folder.read(name))
        version = record.pop("format")
    except (ValueError, KeyError, TypeError, AttributeError):
        version = None
    if version != FORMAT:
        raise InputError(f"{folder.url}/{name} is damaged or of another version; add --force to start again")
    return record
