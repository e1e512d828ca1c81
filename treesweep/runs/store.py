"""result.npz: a whole result, exactly, as plain arrays and one JSON index. Nothing in it is pickled."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cluster.checkpoint.storage import Folder, open_folder
from phylo_core.errors import InputError
from phylo_core.trees.tree import Tree, stack
from treesweep.results.result import Result
from treesweep.runs.schema import RESULT, Each, Leaf, Record

STORE = "result.npz"
FORMAT = 2


def write_store(result: Result, folder: Folder) -> None:
    arrays: dict[str, Any] = {}
    index = {name: _encode(getattr(result, name), record, name, arrays) for name, record in RESULT.items()}
    text = json.dumps({"format": FORMAT, **index, "run": result.run}, default=_plain_number)
    with folder.open(STORE, "wb") as stream:
        np.savez(stream, index=np.frombuffer(text.encode(), np.uint8), **arrays)


def load_result(folder: Folder | str | Path) -> Result:
    """Return the result that a run folder holds, without computing anything."""
    if not isinstance(folder, Folder):
        folder = open_folder(folder)
    if not folder.exists(STORE):
        raise InputError(f"{folder.url}: there is no {STORE} in it; name the folder of a finished run")
    try:
        with folder.open(STORE, "rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            index = json.loads(arrays["index"].tobytes())
            if (version := index["format"]) in (1, FORMAT):
                stored = {
                    name: _from_format_1(index[name]) if version == 1 else index[name] for name in RESULT
                }
                parts = {name: _decode(stored[name], record, arrays) for name, record in RESULT.items()}
                return Result(**parts, run=index["run"], folder=folder.url)
    except (zipfile.BadZipFile, EOFError, LookupError, OSError, TypeError, ValueError):
        raise InputError(f"{folder.url}: {STORE} is damaged; run the command again with --force") from None
    raise InputError(
        f"{folder.url}: {STORE} has format {version!r}, not {FORMAT}; use the treesweep version that wrote it"
    )


def _encode(value: Any, layout: Leaf | Each | Record, path: str, arrays: dict[str, Any]) -> Any:
    """Return a value's entry in the index. An array's entry is its name among `arrays`."""
    if value is None or layout is Leaf.PLAIN:
        return value
    if isinstance(layout, Record):
        return {
            name: _encode(getattr(value, layout.attributes.get(name, name)), own, f"{path}.{name}", arrays)
            for name, own in layout.layout.items()
        }
    if isinstance(layout, Each):
        return [_encode(item, layout.record, f"{path}.{place}", arrays) for place, item in enumerate(value)]
    if layout is Leaf.ARRAYS:
        return {name: _encode(item, Leaf.ARRAY, f"{path}.{name}", arrays) for name, item in value.items()}
    if layout is Leaf.ARRAY:
        arrays[path] = value
        return path
    if not value:
        return []
    arrays[f"{path}.parents"], arrays[f"{path}.lengths"] = stack(value)
    return {"trees": path, "taxa": value[0].taxa}


def _decode(entry: Any, layout: Leaf | Each | Record, arrays: Mapping[str, Any]) -> Any:
    if entry is None or layout is Leaf.PLAIN:
        return _tuples(entry)
    if isinstance(layout, Record):
        own = {
            name: _decode(entry[name], part, arrays) for name, part in layout.layout.items() if name in entry
        }
        return layout.kind(**{layout.attributes.get(name, name): value for name, value in own.items()})
    if isinstance(layout, Each):
        return tuple(_decode(item, layout.record, arrays) for item in entry)
    if layout is Leaf.ARRAYS:
        return {name: arrays[path] for name, path in entry.items()}
    if layout is Leaf.ARRAY:
        return arrays[entry]
    if not entry:
        return ()
    taxa, parents, lengths = (
        tuple(entry["taxa"]),
        *(arrays[f"{entry['trees']}.{n}"] for n in ("parents", "lengths")),
    )
    sizes = ((parents >= 0).sum(axis=1) + 1).tolist()
    return tuple(Tree(taxa, parents[row, :size], lengths[row, :size]) for row, size in enumerate(sizes))


def _from_format_1(entry: Any) -> Any:
    """Format 1 had the same names, but wrapped each array, and each record with the name of its class."""
    if isinstance(entry, list):
        return [_from_format_1(item) for item in entry]
    if not isinstance(entry, dict) or "trees" in entry:
        return entry
    return (
        entry["array"]
        if "array" in entry
        else {name: _from_format_1(item) for name, item in entry["fields"].items()}
    )


def _tuples(entry: Any) -> Any:
    return tuple(map(_tuples, entry)) if isinstance(entry, list) else entry


def _plain_number(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else str(value)
