"""Turns the sums over a study's replicates into shares and their intervals."""

import math
from collections.abc import Sequence

from phylo_core.arrays import Floats
from phylo_core.formats.names import quote
from phylo_core.stats.distributions import normal_point
from treesweep.results.study import CONFLICTS, TESTS, Cell, StudyResult
from treesweep.studies.plan import Condition, Plan
from treesweep.studies.trials import COUNTS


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
    wrong |= {name: shares[name] if shares[f"tried_{name}"] else math.nan for name in CONFLICTS}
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
