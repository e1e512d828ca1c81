"""Plain text for the commands that need no journal: tables, single files and folders of them."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from cluster.storage import Folder, LocalFolder, open_folder
from phylo_core.errors import InputError
from treesweep.runs import storage_as_refusal


def save_file(path: str | Path, text: str, *, force: bool) -> None:
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    save_files(LocalFolder(Path(path).parent), {Path(path).name: text}, force=force)


def save_files(output: str | Path | Folder, files: Mapping[str, str], *, force: bool) -> None:
    """Write the files, unless one of them is there with other content."""
    with storage_as_refusal():
        folder = output if isinstance(output, Folder) else open_folder(output)
        for name, text in files.items():
            if not force and folder.exists(name) and folder.read(name) != text.encode():
                raise InputError(
                    f"{folder.url}/{name} holds other results; write elsewhere, or add --force to replace it"
                )
        for name, text in files.items():
            folder.write(name, text.encode())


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


def show(result: object) -> None:
    """Print a result, whatever characters the terminal lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(str(result).encode(encoding, "backslashreplace").decode(encoding))
