"""The input files of a submitted job, gathered into one folder."""

import gzip
import re
import shutil
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

from cluster.backends.jobs import MOST_UPLOAD_BYTES
from cluster.checkpoint.storage import is_url
from phylo_core.errors import InputError
from phylo_core.formats.text import read_document
from phylo_core.models.parsing import with_matrix_values
from treesweep.inputs.dataset import load_columns
from treesweep.inputs.sources import as_written, datatype_named, file_name, is_folder
from treesweep.inputs.supermatrix import files_named_by
from treesweep.options.commands import COMMANDS
from treesweep.options.groups import DataOptions
from treesweep.runs.store import STORE

_COMPRESSED_FROM = 1 << 20


def gather_inputs(name: str, given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Copy the files that the options name into the folder, and return the options' new values."""
    moved: dict[str, Any] = {}
    for parameter in COMMANDS[name].declared():
        value = given.get(parameter.name)
        if "--model" in parameter.flags and value:
            moved[parameter.name] = (
                _with_matrices(value) if isinstance(value, str) else list(map(_with_matrices, value))
            )
        if (
            not parameter.option.is_file
            or value is None
            or is_url(value)
            or _is_inline(parameter.name, value)
        ):
            continue
        # The folder is on the workers' import path, so nothing at its top may be named like a module.
        copy = Path(f"{parameter.name}.input", file_name(value) or "data")
        _copy(value, folder / copy)
        if parameter.name == "alignment":
            _check_alignment(folder / copy if value == "-" else value, given)
        moved[parameter.name] = copy.as_posix()
    if (size := sum(path.stat().st_size for path in folder.rglob("*"))) > MOST_UPLOAD_BYTES:
        raise InputError(
            f"the inputs take {size / 2**20:,.0f} MiB even when compressed, and a Jobs server takes 100; "
            f"copy them to the cluster's head, and run `treesweep {name} ... --ray auto` there"
        )
    return moved


def _with_matrices(model: str) -> str:
    return ";".join(map(with_matrix_values, model.split(";")))


def _is_inline(name: str, value: str) -> bool:
    written_out = value.lstrip().startswith("(") or (name == "structure" and re.search(r"[(<]", value))
    return not file_name(value) and bool(written_out or name == "costs")


def _check_alignment(source: str | Path, given: Mapping[str, Any]) -> None:
    options = DataOptions(format=given.get("format"), datatype=given.get("datatype"))
    whole = load_columns(source, options)
    if not (whole.partitions or given.get("partitions")):  # partitions may each have their own data type
        whole.encode(as_written(datatype_named(options.datatype)))


def _copy(source: str, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    if is_folder(source):
        copy.mkdir()
        if Path(source, STORE).exists():
            shutil.copyfile(Path(source, STORE), copy / STORE)
            return
        for path in (own for own in Path(source).iterdir() if own.is_file() and not own.name.startswith(".")):
            _copy(str(path), copy / path.name)
        return
    document = read_document(source)
    data = document.text.encode()
    # The readers know gzip by its content, whatever the file is called.
    copy.write_bytes(gzip.compress(data, 4) if len(data) >= _COMPRESSED_FROM else data)
    for name, path in files_named_by(document).items():
        if PurePath(name).is_absolute() or ".." in PurePath(name).parts:
            raise InputError(
                f"{document.name} names {name}; to submit it, name its files from its own folder down"
            )
        if not (copy.parent / name).exists():
            _copy(str(path), copy.parent / name)
