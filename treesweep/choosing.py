"""`treesweep.models`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from phylo_core.errors import InputError
from phylo_core.models import parse_model, spell
from phylo_core.scoring import Forest
from search.adequacy import Adequacy, test_adequacy
from search.problem import Problem, likelihood_criterion
from search.selection import ModelFit, multinomial_bound, one_partition, rank_models
from treesweep.analysis import whole_number
from treesweep.assessment import Questions
from treesweep.dataset import Dataset, digest, load_dataset
from treesweep.inputs import AlignmentSource, PartitionSource, TreeSource, load_trees
from treesweep.plain import aligned, load_record, record_text, save_files
from treesweep.runs import open_run

_RECORD = "models.json"
CRITERIA = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}
_SHOWN = 12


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
class ModelChoice:
    """A ranking for each partition. `print` gives the tables."""

    rankings: tuple[ModelRanking, ...]

    @property
    def best(self) -> str:
        """The models with the best BIC, valid as `model`."""
        return ";".join(ranking.best().name for ranking in self.rankings)

    def to_json(self) -> str:
        return record_text({"best": self.best, "partitions": list(map(_record, self.rankings))})

    def __str__(self) -> str:
        named = len(self.rankings) > 1
        parts = [
            f"Partition {r.partition}\n" * named + _table(r, 3 if named else _SHOWN) for r in self.rankings
        ]
        return "\n\n".join([*parts, f"To use the winner by BIC: -m '{self.best}'"])


def models(
    alignment: AlignmentSource,
    output: str | Path | None = None,
    *,
    candidates: str | Iterable[str] | None = None,
    tree: TreeSource | None = None,
    adequacy: int = 0,
    clock: bool = False,
    partitions: PartitionSource | None = None,
    seed: int = 1,
    format: str | None = None,
    datatype: str | None = None,
    workers: int | None = None,
    ray: str | None = None,
    max_time: str | float | None = None,
    force: bool = False,
    progress: bool = False,
) -> ModelChoice:
    """Rank models by AIC, AICc and BIC, on `tree` or else on the neighbour-joining tree.

    `adequacy` is the number of replicates for Goldman's test of the winner. With `output`, the run can be
    resumed, and writes models.json there.
    """
    data = load_dataset(alignment, partitions, format=format, datatype=datatype)
    patterns, seed = data.patterns, Questions(seed=seed).seed
    data.require_taxa(2)
    names = [candidates] if isinstance(candidates, str) else list(candidates or ())
    rooted = _rooted(data, names, clock)
    replicates = whole_number(adequacy, "--adequacy") if adequacy else 0
    given = None if tree is None else _one_tree(tree, patterns.taxa, rooted)
    settings = {
        "command": "models",
        "candidates": names,
        "adequacy": replicates,
        "clock": clock,
        "seed": seed,
    }
    identity = {name: str(value) for name, value in settings.items()} | data.hashes()
    identity["tree"] = digest(given and given.parents)
    with open_run(
        output, identity, workers=workers, ray=ray, max_time=max_time, force=force, progress=progress
    ) as run:
        if run.finished and run.folder:
            return ModelChoice(tuple(map(_ranking, load_record(run.folder, _RECORD)["partitions"])))
        criterion = likelihood_criterion(spell(data.models(names[0] if names else None)), clock=clock)
        problem = Problem(patterns, run.executor, criterion, rooted)
        forest = given.with_lengths(problem.guide) if given else problem.quick_tree
        rankings = []
        for part, fits in enumerate(rank_models(problem, forest, names)):
            test = (
                test_adequacy(problem, forest, part, fits[0].name, replicates, seed) if replicates else None
            )
            bound = multinomial_bound(one_partition(patterns, part))
            rankings.append(ModelRanking(patterns.partition_names[part], tuple(fits), bound, test))
        choice = ModelChoice(tuple(rankings))
        if run.folder:
            save_files(run.folder, {_RECORD: choice.to_json()}, force=force)
        run.finish()
        return choice


def _rooted(data: Dataset, names: list[str], clock: bool) -> bool:
    parts = range(len(data.patterns.partition_names))
    parsed = [parse_model(name, data.patterns, part) for name in names for part in parts]
    if len({model.variable_only for model in parsed}) > 1:
        raise InputError(
            "likelihoods with and without +ASC cannot be compared; add it to all candidates or none"
        )
    if not clock and any(model.family.clock for model in parsed):
        raise InputError("a candidate is defined only under a clock; add --clock")
    return clock or any(model.family.rooted for model in parsed)


def _one_tree(source: TreeSource, taxa: tuple[str, ...], rooted: bool) -> Forest:
    trees = load_trees(source, taxa)
    if len(trees) > 1:
        raise InputError(f"--tree holds {len(trees):,} trees; give one")
    return Forest.of([trees[0] if rooted else trees[0].unrooted()])


def _record(ranking: ModelRanking) -> dict[str, Any]:
    test = ranking.adequacy
    return {
        "name": ranking.partition,
        "multinomial_lnl": ranking.bound,
        "adequacy": test and {"observed": test.observed, "simulated": test.simulated.tolist(), "p": test.p},
        "models": [vars(fit) | {name: getattr(fit, name) for name in CRITERIA} for fit in ranking.fits],
    }


def _ranking(record: dict[str, Any]) -> ModelRanking:
    rows, test = record["models"], record["adequacy"]
    fits = (
        ModelFit(
            r["name"], r["model"], -math.inf if r["lnl"] is None else r["lnl"], r["parameters"], r["sites"]
        )
        for r in rows
    )
    adequacy = test and Adequacy(test["observed"], np.array(test["simulated"]))
    return ModelRanking(record["name"], tuple(fits), record["multinomial_lnl"], adequacy)


def _table(ranking: ModelRanking, shown: int) -> str:
    rows = [
        (fit.name, f"{fit.lnl:.3f}", str(fit.parameters), *(f"{getattr(fit, name):.2f}" for name in CRITERIA))
        for fit in ranking.fits[:shown]
    ]
    lines = [aligned([("model", "lnL", "k", *CRITERIA.values()), *rows])]
    winners = ", ".join(f"{ranking.best(name).name} by {label}" for name, label in CRITERIA.items())
    lines.append(f"Best of {len(ranking.fits)} models: {winners}.")
    lines.append(f"Multinomial bound: lnL {ranking.bound:.3f}.")
    if test := ranking.adequacy:
        lines.append(
            f"Goldman's test of {ranking.best().name}: {test.observed:.2f} below the bound, against a mean "
            f"of {test.simulated.mean():.2f} in {len(test.simulated):,} simulations; p = {test.p:.3g}."
        )
    return "\n".join(lines)
