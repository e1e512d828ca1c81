"""The plain output of the smaller commands: tables, records, and files that are never lost."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cluster.storage import Folder, LocalFolder, open_folder
from phylo_core.errors import InputError
from treesweep.runs import storage_as_refusal

FORMAT = 1
"""The version of a record, and of the files beside it."""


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


def record_text(fields: Mapping[str, Any]) -> str:
    """Return JSON, in which a number that is not finite is null."""
    return json.dumps({"format": FORMAT, **_jsonable(fields)}, indent=1, allow_nan=False) + "\n"


def load_record(folder: Folder, name: str) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(folder.read(name))
        version = record.pop("format")
    except (ValueError, KeyError, TypeError, AttributeError):
        version = None
    if version != FORMAT:
        raise InputError(f"{folder.url}/{name} is damaged or of another version; add --force to start again")
    return record


def _jsonable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _jsonable(value.tolist())
    if isinstance(value, Mapping):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def tsv(rows: Iterable[Sequence[str]]) -> str:
    return "".join("\t".join(row) + "\n" for row in rows)


def aligned(rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """Return a table for the terminal, whose first columns are text and whose others are numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if column < text_columns else str.rjust for column in range(len(widths))]
    lines = (
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)).rstrip()
        for row in rows
    )
    return "\n".join(lines)
