"""What `robustness` returns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from treesweep.results.printing import Printable
from treesweep.results.records import record_text

SAME_SCORE = 0.05
"""The run's best tree has to trail by more than this for the answer to have changed."""


@dataclass(frozen=True)
class Variant:
    """The rivals under one version of the analysis. The first tree is the run's best."""

    analysis: str
    name: str
    detail: str
    """Such as the genes that were removed."""
    ids: tuple[str, ...]
    """The rivals', and then that of a better tree if a search found one."""
    lnl: tuple[float, ...]
    p_au: tuple[float, ...]
    contest: str
    """What leads what. Empty if the rivals became one tree."""
    grouping_delta: tuple[float, ...]
    grouping_p: tuple[float, ...]
    """Of the best tree that has each of the result's groupings. NaN where a grouping has lost its meaning."""
    set_size: int | None = None
    """That of the confidence set, if the search was repeated."""
    complete: bool | None = None

    @property
    def delta(self) -> tuple[float, ...]:
        return tuple(max(self.lnl) - lnl for lnl in self.lnl)

    @property
    def changed(self) -> bool:
        """Whether another tree beats the run's best."""
        return self.delta[0] > SAME_SCORE


@dataclass(frozen=True)
class GeneSupport:
    name: str
    sites: int
    lead: tuple[float, ...]
    """The gene's log-likelihood on the run's best tree, less that on each rival."""


@dataclass(frozen=True, eq=False)
class RobustnessResult(Printable):
    _summary = "robustness:summary"

    ids: tuple[str, ...]
    """The trees that were compared. The first is the run's best, and the second its nearest rival."""
    newick: tuple[str, ...]
    """Over the lineages' names."""
    differences: tuple[str, ...]
    groupings: tuple[str, ...]
    """Those that only some of the trees have."""
    original: Variant
    variants: tuple[Variant, ...]
    genes: tuple[GeneSupport, ...]
    alpha: float
    notes: tuple[str, ...]
    folder: str | None = None

    @property
    def changes(self) -> tuple[Variant, ...]:
        """The variants under which another tree beats the run's best."""
        return tuple(variant for variant in self.variants if variant.changed)

    def to_json(self) -> str:
        return record_text({name: value for name, value in vars(self).items() if name != "folder"})


def robustness_from_record(record: dict[str, Any], folder: str) -> RobustnessResult:
    def numbers(values: Iterable[float | None]) -> tuple[float, ...]:
        return tuple(math.nan if value is None else value for value in values)

    def variant(own: dict[str, Any]) -> Variant:
        lists: dict[str, Any] = {
            name: numbers(own[name]) for name in ("lnl", "p_au", "grouping_delta", "grouping_p")
        }
        return Variant(**{**own, **lists, "ids": tuple(own["ids"])})

    return RobustnessResult(
        tuple(record["ids"]),
        tuple(record["newick"]),
        tuple(record["differences"]),
        tuple(record["groupings"]),
        variant(record["original"]),
        tuple(map(variant, record["variants"])),
        tuple(GeneSupport(own["name"], own["sites"], numbers(own["lead"])) for own in record["genes"]),
        record["alpha"],
        tuple(record["notes"]),
        folder,
    )
