"""What `study` returns."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from phylo_core.arrays import Floats
from treesweep.results.printing import Printable, rendered

TESTS = ("lr", "lr_fixed", "cl", "rn")
"""Of a branch: likelihood ratio, the same with the other branches fixed, confidence limit, Rzhetsky-Nei."""
CONFLICTS = ("two_lr_fixed", "two_cl", "three_lr_fixed", "three_cl")
"""A test supports at least two, or all three, of the resolutions of one branch."""
SHARES = ("correct", "low", "high", "sole", "failed", *(f"wrong_{test}" for test in TESTS), *CONFLICTS)


@dataclass(frozen=True, eq=False)
class Cell:
    """One method under one condition. Shares are of all replicates, and NaN where they do not apply."""

    tree: str
    model: str
    sites: int
    method: str
    correct: float
    """How often it found the true tree, with a tie among k trees counted as 1/k."""
    low: float
    high: float
    """Wilson's interval for `correct`, at 1 - alpha."""
    sole: float
    """How often it found the true tree alone."""
    failed: float
    """How often it gave no tree, as when a pair was saturated."""
    wrong_lr: float
    wrong_lr_fixed: float
    wrong_cl: float
    wrong_rn: float
    """How often each test supported a wrong branch."""
    branches: tuple[str, ...]
    true_lengths: Floats
    mean_lengths: Floats
    """Over the replicates in which the true tree was among the best."""
    two_lr_fixed: float = math.nan
    two_cl: float = math.nan
    three_lr_fixed: float = math.nan
    three_cl: float = math.nan
    """How often each test supported at least two, and all three, of the resolutions of one true branch."""


@dataclass(frozen=True, eq=False)
class StudyResult(Printable):
    _summary = "study:summary"

    title: str
    replicates: int
    seed: int
    alpha: float
    cells: tuple[Cell, ...]

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(cell.method for cell in self.cells))

    def rows(self) -> list[tuple[Cell, ...]]:
        """Return the cells of each condition."""
        width = len(self.methods)
        return [self.cells[start : start + width] for start in range(0, len(self.cells), width)]

    def tables(self) -> dict[str, str]:
        """Return the text of each table by its file name."""
        return dict(rendered("study:tables", self))

    def to_record(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "StudyResult":
        for cell in record["cells"]:
            cell |= {name: math.nan for name in SHARES if cell.get(name) is None}
            cell |= {name: np.array(cell[name], float) for name in ("true_lengths", "mean_lengths")}
            cell["branches"] = tuple(cell["branches"])
        record["cells"] = tuple(Cell(**cell) for cell in record["cells"])
        return cls(**record)
