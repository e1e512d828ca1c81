"""result.npz: a whole result, exactly, as plain arrays and one JSON index. Nothing in it is pickled."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cluster.storage import Folder, open_folder
from phylo_core.errors import InputError
from phylo_core.stats import normal
from phylo_core.stats.sites import Sites
from phylo_core.tree import Tree, stack
from search import findings
from treesweep.assessment import Questions, answers
from treesweep.results import Result

STORE = "result.npz"
FORMAT = 1
_PARTS = ("findings", "sites", "questions", "assessment")
_CLASSES = {
    kind.__name__: kind
    for kind in (*vars(findings).values(), *vars(answers).values(), normal.ChiSquare, Sites, Questions)
    if isinstance(kind, type) and is_dataclass(kind)
}
"""All that a store can ask to have built."""


def write_store(result: Result, folder: Folder) -> None:
    arrays: dict[str, Any] = {}
    index = {name: _encode(getattr(result, name), name, arrays) for name in _PARTS}
    text = json.dumps({"format": FORMAT, **index, "run": result.run}, default=str)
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
            if (version := index["format"]) == FORMAT:
                parts = {name: _decode(index[name], arrays) for name in _PARTS}
                return Result(**parts, run=index["run"], folder=folder.url)
    except (zipfile.BadZipFile, EOFError, LookupError, OSError, TypeError, ValueError):
        raise InputError(f"{folder.url}: {STORE} is damaged; run the command again with --force") from None
    raise InputError(
        f"{folder.url}: {STORE} has format {version!r}, not {FORMAT}; use the treesweep version that wrote it"
    )


def _encode(value: Any, path: str, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[path] = value
        return {"array": path}
    if is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        return {"class": type(value).__name__, **_encode(parts, path, arrays)}
    if isinstance(value, dict):
        return {"fields": {name: _encode(item, f"{path}.{name}", arrays) for name, item in value.items()}}
    if isinstance(value, tuple | list):
        if value and isinstance(value[0], Tree):
            arrays[f"{path}.parents"], arrays[f"{path}.lengths"] = stack(value)
            return {"trees": path, "taxa": value[0].taxa}
        if all(isinstance(item, str) for item in value):
            return value
        return [_encode(item, f"{path}.{place}", arrays) for place, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "trees" in value:
        taxa = tuple(value["taxa"])
        parents, lengths = arrays[f"{value['trees']}.parents"], arrays[f"{value['trees']}.lengths"]
        sizes = ((parents >= 0).sum(axis=1) + 1).tolist()
        return tuple(Tree(taxa, parents[row, :size], lengths[row, :size]) for row, size in enumerate(sizes))
    parts = {name: _decode(item, arrays) for name, item in value["fields"].items()}
    return _CLASSES[value["class"]](**parts) if "class" in value else parts
