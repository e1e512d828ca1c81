"""What a study found, and its tables."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.formats.names import quote
from phylo_core.stats.distributions import normal_point
from treesweep.output.cells import number, percent, printable, text_cell
from treesweep.plain import aligned, tsv
from treesweep.studies.plan import Condition, Plan
from treesweep.studies.replicates import TESTS
from treesweep.studies.trials import COUNTS

TIES = "A true tree that ties with others counts 1/k among k. Joining breaks its ties at random."
_SHARES = ("correct", "low", "high", "sole", "failed", *(f"wrong_{test}" for test in TESTS))
_TEST_NAMES = ("likelihood-ratio", "fixed-length likelihood-ratio", "confidence-limit", "Rzhetsky-Nei")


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


@dataclass(frozen=True, eq=False)
class StudyResult:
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

    def __str__(self) -> str:
        parts = [
            f"{printable(self.title)}: {self.replicates:,} replicates",
            f"Percent of replicates that found the true tree. {TIES}",
            self._grid("correct"),
        ]
        if any(cell.failed for cell in self.cells):
            parts += ["Percent in which there was no tree, which counts as a miss:", self._grid("failed")]
        for test, name in zip(TESTS, _TEST_NAMES, strict=True):
            if grid := self._grid(f"wrong_{test}"):
                parts += [
                    f"Percent with a wrong branch supported by the {name} test at {percent(self.alpha)}:",
                    grid,
                ]
        return "\n\n".join(parts)

    def _grid(self, share: str) -> str:
        values = np.array([[getattr(cell, share) for cell in row] for row in self.rows()])
        shown = np.flatnonzero(np.isfinite(values).any(axis=0))
        header = ["Tree", "Model", "Sites", *(printable(self.methods[k]) for k in shown)]
        body = [
            [printable(first.tree), printable(first.model), f"{first.sites:,}"]
            + [number(100 * x, ".1f") for x in own[shown]]
            for (first, *_), own in zip(self.rows(), values, strict=True)
        ]
        return aligned([header, *body], 2) if len(shown) else ""

    def tables(self) -> dict[str, str]:
        """Return the text of each table by its file name."""
        keys = ["tree", "model", "sites", "method"]
        shares, lengths = [[*keys, "replicates", *_SHARES]], [[*keys, "branch", "true", "mean"]]
        for cell in self.cells:
            own = [text_cell(cell.tree), text_cell(cell.model), str(cell.sites), text_cell(cell.method)]
            shares.append([*own, str(self.replicates), *(number(getattr(cell, s), ".4f") for s in _SHARES)])
            for branch, true, mean in zip(cell.branches, cell.true_lengths, cell.mean_lengths, strict=True):
                lengths.append([*own, text_cell(branch), f"{true:.6f}", number(mean, ".6f")])
        return {"study.tsv": tsv(shares), "lengths.tsv": tsv(lengths)}

    def to_record(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "StudyResult":
        for cell in record["cells"]:
            cell |= {name: math.nan for name in _SHARES if cell[name] is None}
            cell |= {name: np.array(cell[name], float) for name in ("true_lengths", "mean_lengths")}
            cell["branches"] = tuple(cell["branches"])
        record["cells"] = tuple(Cell(**cell) for cell in record["cells"])
        return cls(**record)


def summarise(plan: Plan, sums: Sequence[Floats]) -> StudyResult:
    """Turn each condition's sums [method, column] into its cells."""
    cells = (
        _cell(plan, condition, method, row)
        for condition, rows in zip(plan.conditions, sums, strict=True)
        for method, row in zip(condition.methods, rows, strict=True)
    )
    return StudyResult(plan.title, plan.replicates, plan.seed, plan.alpha, tuple(cells))


def wilson(share: float, trials: int, alpha: float) -> tuple[float, float]:
    """Return Wilson's score interval for a binomial share."""
    spread = normal_point(alpha / 2) ** 2 / trials
    reach = math.sqrt(spread * max(share * (1 - share), 0) + spread**2 / 4)
    low, high = ((share + spread / 2 + side * reach) / (1 + spread) for side in (-1, 1))
    return max(low, 0.0), min(high, 1.0)


def _cell(plan: Plan, condition: Condition, method: str, sums: Floats) -> Cell:
    shares = dict(zip(COUNTS, (sums[: len(COUNTS)] / plan.replicates).tolist(), strict=True))
    low, high = wilson(shares["correct"], plan.replicates, plan.alpha)
    wrong = {f"wrong_{test}": shares[test] if shares[f"tried_{test}"] else math.nan for test in TESTS}
    return Cell(
        condition.tree,
        condition.model,
        condition.sites,
        method,
        shares["correct"],
        low,
        high,
        shares["sole"],
        1 - shares["answered"],
        **wrong,
        branches=tuple(",".join(map(quote, taxa)) for taxa in condition.truth.branch_names()),
        true_lengths=condition.truth.unrooted.lengths[:-1],
        mean_lengths=sums[len(COUNTS) :] / (sums[COUNTS.index("found")] or math.nan),
    )
