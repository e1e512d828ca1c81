"""The summary of a ranking of models."""

import re
from collections.abc import Iterator

from phylo_core.stats.distributions import chi_square_tail
from treesweep.report.tables import text_table
from treesweep.results.models import CRITERIA, ModelChoice, ModelRanking

_SHOWN = 12


def summary(result: ModelChoice) -> str:
    named = len(result.rankings) > 1
    parts = [
        f"Partition {r.partition}\n{_table(r, 3)}" if named else _table(r, _SHOWN) for r in result.rankings
    ]
    return "\n\n".join([*parts, f"To use the winner by BIC: -m '{result.best}'"])


def _table(ranking: ModelRanking, shown: int) -> str:
    rows = [
        (fit.name, f"{fit.lnl:.3f}", str(fit.parameters), *(f"{getattr(fit, name):.2f}" for name in CRITERIA))
        for fit in ranking.fits[:shown]
    ]
    lines = [text_table([("model", "lnL", "k", *CRITERIA.values()), *rows])]
    winners = ", ".join(f"{ranking.best(name).name} by {label}" for name, label in CRITERIA.items())
    lines.append(f"Best of {len(ranking.fits)} models: {winners}.")
    lines.append(f"Multinomial bound: lnL {ranking.bound:.3f}.")
    lines += _composition_tests(ranking)
    if test := ranking.adequacy:
        lines.append(
            f"Goldman's test of {ranking.best().name}: {test.observed:.2f} below the bound, against a mean "
            f"of {test.simulated.mean():.2f} in {len(test.simulated):,} simulations; p = {test.p:.3g}."
        )
    return "\n".join(lines)


def _composition_tests(ranking: ModelRanking) -> Iterator[str]:
    """Test each candidate with +N1 or +N2 against the same model without it, if that is a candidate too."""
    by_name = {fit.name.upper(): fit for fit in ranking.fits}
    for name, fit in by_name.items():
        plain = by_name.get(re.sub(r"\+N[12]", "", name), fit)
        if (df := fit.parameters - plain.parameters) > 0:
            statistic = max(2 * (fit.lnl - plain.lnl), 0)
            yield (
                f"{fit.name} against {plain.name}: chi-squared {statistic:.3f} on {df} df, "
                f"p = {chi_square_tail(statistic, df):.3g}."
            )
