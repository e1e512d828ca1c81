"""What `models` returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from search.fitting.selection import ModelFit
from search.inference.adequacy import Adequacy
from treesweep.results.printing import Printable
from treesweep.results.records import record_text

CRITERIA = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}


@dataclass(frozen=True, eq=False)
class ModelRanking:
    """One partition's models, best BIC first."""

    partition: str
    fits: tuple[ModelFit, ...]
    bound: float
    """The multinomial log-likelihood, which no model exceeds unless the data have gaps or ambiguities."""
    adequacy: Adequacy | None

    def best(self, criterion: str = "bic") -> ModelFit:
        return min(self.fits, key=lambda fit: getattr(fit, criterion))


@dataclass(frozen=True, eq=False)
class ModelChoice(Printable):
    """A ranking for each partition. `print` gives the tables."""

    _summary = "models:summary"

    rankings: tuple[ModelRanking, ...]

    @property
    def best(self) -> str:
        """The models with the best BIC, valid as `model`."""
        return ";".join(ranking.best().name for ranking in self.rankings)

    def to_json(self) -> str:
        return record_text({"best": self.best, "partitions": list(map(_record, self.rankings))})


def _record(ranking: ModelRanking) -> dict[str, Any]:
    test = ranking.adequacy
    return {
        "name": ranking.partition,
        "multinomial_lnl": ranking.bound,
        "adequacy": test and {"observed": test.observed, "simulated": test.simulated.tolist(), "p": test.p},
        "models": [vars(fit) | {name: getattr(fit, name) for name in CRITERIA} for fit in ranking.fits],
    }


def ranking_from_record(record: dict[str, Any]) -> ModelRanking:
    rows, test = record["models"], record["adequacy"]
    fits = (
        ModelFit(
            r["name"], r["model"], -math.inf if r["lnl"] is None else r["lnl"], r["parameters"], r["sites"]
        )
        for r in rows
    )
    adequacy = test and Adequacy(test["observed"], np.array(test["simulated"]))
    return ModelRanking(record["name"], tuple(fits), record["multinomial_lnl"], adequacy)
