"""Goldman's (1993) test of whether a model could have made the data, by parametric bootstrap."""

from dataclasses import dataclass, replace

import numpy as np

from phylo_core.alignment import Alignment
from phylo_core.arrays import Codes, Floats
from phylo_core.estimation import Estimate, estimate
from phylo_core.models import parse_models, spell
from phylo_core.patterns import Patterns, compress
from phylo_core.scoring import Forest
from phylo_core.simulation import Process, evolve
from search.problem import Bench, Problem
from search.protocol import Batch, Message
from search.selection import multinomial_bound, one_partition


@dataclass(frozen=True, eq=False)
class Adequacy:
    """How far the model's log-likelihood is below the multinomial bound: in the data, and in simulations."""

    observed: float
    simulated: Floats

    @property
    def p(self) -> float:
        return float(1 + (self.simulated >= self.observed).sum()) / (1 + len(self.simulated))


def test_adequacy(
    problem: Problem, tree: Forest, part: int, model: str, replicates: int, seed: int
) -> Adequacy:
    """Each replicate has the data's gaps, and is fitted as the data were, on the same topology."""
    params = {"part": part, "model": model, "tree": tree.arrays, "clock": problem.scorer.clock, "seed": seed}
    ((observed, fitted, lengths),) = problem.run("Testing adequacy", observe_batch, 1, params)
    params |= {"fitted": fitted, "tree": (tree.parents, lengths)}
    gaps = problem.run("Testing adequacy", simulate_batch, replicates, params, noun="replicates")
    return Adequacy(observed, np.concatenate(gaps))


def observe_batch(bench: Bench, batch: Batch) -> Message:
    patterns = one_partition(bench.patterns, batch.params["part"])
    gap, fit = _gap(_columns(patterns), patterns, batch.params)
    return gap, spell(fit.models), fit.tree.lengths


def simulate_batch(bench: Bench, batch: Batch) -> Message:
    params = batch.params
    patterns = one_partition(bench.patterns, params["part"])
    columns, alphabet = _columns(patterns), patterns.alphabet
    process = Process(parse_models(params["fitted"], patterns)[0], alphabet)
    (tree,) = Forest(*params["tree"]).trees(patterns.taxa, rooted=True)
    gaps = []
    for replicate in range(batch.start, batch.stop):
        rng = np.random.default_rng([params["seed"], params["part"], replicate])
        drawn = evolve(tree, process, columns.shape[1], rng).codes
        gaps.append(_gap(np.where(columns == alphabet.missing, columns, drawn), patterns, params)[0])
    return np.array(gaps)


def _columns(patterns: Patterns) -> Codes:
    """Return a column for each site. A simulation has no ambiguity codes, so they count as missing."""
    columns = np.repeat(patterns.codes, patterns.weights.astype(int), axis=1)
    return np.minimum(columns, np.uint8(patterns.alphabet.missing))


def _gap(columns: Codes, like: Patterns, params: Message) -> tuple[float, Estimate]:
    patterns = compress(Alignment(like.taxa, columns, like.alphabet))
    # +ASC is put back after parsing, since gaps can make a simulated character look constant.
    (model,) = parse_models(params["model"].replace("+ASC", ""), patterns)
    models = (replace(model, variable_only="+ASC" in params["model"]),)
    fit = estimate(patterns, models, Forest(*params["tree"]), clock=params["clock"], tolerance=1e-3)
    return multinomial_bound(patterns) - fit.lnl, fit
