"""Tables as text: aligned for a terminal, or separated by tabs."""

import io
from collections.abc import Collection, Iterable, Sequence

from treesweep.report.cells import printable


def text_table(rows: Sequence[Sequence[str]], text_columns: Collection[int] = (0,)) -> str:
    """Return the rows in columns. Those of text are aligned left, and those of numbers right."""
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = (Column(justify="left" if k in text_columns else "right") for k in range(len(rows[0])))
    table = Table(*columns, box=None, show_header=False, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    # So wide that no cell is ever wrapped.
    console = Console(file=(text := io.StringIO()), width=10**9, color_system=None, force_jupyter=False)
    console.print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def tsv(rows: Iterable[Sequence[str]]) -> str:
    return "".join("\t".join(row) + "\n" for row in rows)
