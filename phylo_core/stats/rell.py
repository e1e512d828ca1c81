"""Tests by resampling estimated log-likelihoods (RELL), as CONSEL defines them.

Replicates come in blocks, each with its own seed. A block gives a tally of integers, so tallies add up to
the same total in any order. Memory grows with trees × patterns, and never with the replicates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.stats import long_alignments
from phylo_core.stats.au import ALLOWANCES, au_of_trees
from phylo_core.stats.long_alignments import NormalDraws
from phylo_core.stats.normal import standardised, standings
from phylo_core.stats.replicates import FULL_SCALE, SCALES, Singles, SiteDraws
from phylo_core.stats.sites import Sites, tree_blocks

WEIGHTED_LIMIT = 1000
"""The most trees for the weighted tests, whose work grows with the number of pairs."""
_ONE = 1 << 32
"""Shares of a replicate are summed in fixed point, where this stands for 1."""
_BLOCK_CELLS = 3_500_000
_SCORE_CELLS = 1 << 21
_LEADING = 100
"""Every search keeps this many of the best trees, so what is measured against them is the same in all."""
_PILOT_REPLICATES = 32
_PILOT, _BLOCKS, _FURTHER = 0x52454C, 0x52454D, 0x52454E
"""Keys that keep these random streams apart from others with the same seed."""

Tally = dict[str, Ints]


@dataclass(frozen=True, eq=False)
class Design:
    """What every block needs. Tree 0 is the best, and no two trees are twins."""

    draws: SiteDraws | NormalDraws
    loadings: Singles
    """`[tree, column]`: what each column of a draw adds to a tree's score, less the best tree's."""
    totals: Singles
    replicates: int
    seed: int
    usual_gaps: Singles
    """How far each tree trails the winner of a typical replicate."""
    standings: Floats
    """By how many standard errors it trails the leading tree that beats it most clearly."""
    weighted_rivals: Ints | None = None
    """The tree that beats each tree by the most standard errors."""
    handicaps: Singles | None = None
    """`[j, i]`: the lead of tree j over tree i that would equal i's weighted statistic."""

    @property
    def block_size(self) -> int:
        """It does not depend on the trees, so the same seed gives the same replicates whatever is kept."""
        return block_size(self.loadings.shape[1] if isinstance(self.draws, SiteDraws) else 1)

    @property
    def blocks(self) -> int:
        return -(-self.replicates // self.block_size)

    def block(self, number: int) -> Singles:
        """Return the draws `[scale, replicate, column]` of one block."""
        replicates = min(self.block_size, self.replicates - number * self.block_size)
        return self.draws.draw(replicates, np.random.default_rng([self.seed, _BLOCKS, number]))


@dataclass(frozen=True, eq=False)
class Resampled:
    """A value for each tree. The weighted tests are NaN above `WEIGHTED_LIMIT`."""

    bp: Floats
    p_kh: Floats
    p_sh: Floats
    p_wkh: Floats
    p_wsh: Floats
    elw: Floats
    p_au: Floats
    se_au: Floats
    replicates_au: Floats
    """How many replicates of each scale are behind `p_au`."""
    wins: Ints
    """`[scale, tree]`: the replicates in which the tree came first."""
    scales: Floats


def block_size(patterns: int) -> int:
    """Return the replicates in a block. It is at most 100, so a block's counts fit a byte."""
    return min(max(_BLOCK_CELLS // (4 * patterns), 4), 100)


def working_bytes(trees: int, patterns: int) -> int:
    """Estimate the memory of one worker, beside the design."""
    scores = 3 * max(_SCORE_CELLS, len(SCALES) * trees) + block_size(patterns) * (len(SCALES) + 4) * patterns
    return 4 * (scores + 3 * len(ALLOWANCES) * len(SCALES) * trees)


def design(pattern_lnl: Floats, rows: Ints, sites: Sites, *, replicates: int, seed: int) -> Design:
    """Prepare to resample the trees in these rows, of which the first is the best."""
    differences = np.empty((len(rows), len(sites.weights)), np.float32)
    totals = np.empty(len(rows), np.float32)
    for block in tree_blocks(*differences.shape):
        differences[block] = exact = pattern_lnl[rows[block]] - pattern_lnl[rows[0]]
        totals[block] = (exact * sites.weights).sum(axis=1)
    rng = np.random.default_rng([seed, _PILOT])
    pilot = rng.multinomial(max(round(sites.count), 1), sites.weights / sites.count, _PILOT_REPLICATES)
    usual_gaps = (pilot.astype(np.float32) @ differences.T).max(axis=1).mean() - totals
    behind = standings(differences, int((rows < _LEADING).sum()), sites)
    plan = Design(
        SiteDraws(sites.weights, sites.bounds), differences, totals, replicates, seed, usual_gaps, behind
    )
    if 1 < len(rows) <= WEIGHTED_LIMIT:
        plan = _with_weighted_tests(plan, sites)
    if long_alignments.pays(*differences.shape):
        draws, loadings = long_alignments.normal_form(differences, totals, behind, sites)
        plan = replace(plan, draws=draws, loadings=loadings)
    return plan


def _with_weighted_tests(plan: Design, sites: Sites) -> Design:
    rows = np.empty_like(plan.loadings)
    for block in tree_blocks(*rows.shape):
        rows[block] = standardised(plan.loadings[block].astype(float), sites)
    covariances = long_alignments.covariances(rows, np.ones(rows.shape[1]))
    variances = np.diag(covariances)
    se = np.sqrt(np.maximum(variances[:, None] + variances - 2 * covariances, 1e-18))
    leads = (plan.totals[:, None] - plan.totals) / se
    np.fill_diagonal(leads, -np.inf)
    handicaps = (se * leads.max(axis=0)).astype(np.float32)
    np.fill_diagonal(handicaps, np.inf)
    return replace(plan, weighted_rivals=leads.argmax(axis=0), handicaps=handicaps)


def tally_blocks(plan: Design, start: int, stop: int) -> Tally:
    """Draw and count the blocks from `start` up to `stop`."""
    trees = len(plan.totals)
    tally: Tally = {name: np.zeros(trees, np.int64) for name in ("bp", "elw", "kh", "sh", "wkh", "wsh")}
    tally["wins"] = np.zeros((len(SCALES), trees), np.int32)
    tally["near"] = np.zeros((len(ALLOWANCES), len(SCALES), trees), np.int32)
    for block in range(start, stop):
        for scores in _scores(plan.block(block), plan.loadings):
            _tally_scores(plan, scores, tally)
    return tally


def tally_further_blocks(plan: Design, blocks: range, rivals: Ints, watched: Ints) -> Ints:
    """Count near wins in blocks beyond the plan's: those of the `watched` trees, among the `rivals`."""
    near = np.zeros((len(ALLOWANCES), len(SCALES), len(watched)), np.int32)
    loadings = plan.loadings[np.concatenate([watched, np.setdiff1d(rivals, watched)])]
    for block in blocks:
        draws = plan.draws.draw(plan.block_size, np.random.default_rng([plan.seed, _FURTHER, block]))
        for scores in _scores(draws, loadings):
            gaps = scores.max(axis=2, keepdims=True) - scores[:, :, : len(watched)]
            _tally_near(gaps, plan.usual_gaps[watched], plan.draws.scales, near)
    return near


def add_tallies(first: Tally, second: Tally) -> Tally:
    return {name: first[name] + second[name] for name in first}


def summarise(plan: Design, tally: Tally) -> Resampled:
    share = {name: tally[name] / plan.replicates for name in ("bp", "elw", "kh", "sh", "wkh", "wsh")}
    if len(plan.totals) > WEIGHTED_LIMIT:
        share["wkh"] = share["wsh"] = np.full(len(plan.totals), np.nan)
    p_au, se_au = au_of_trees(tally["near"], plan.replicates, plan.draws.scales, plan.standings)
    return Resampled(
        bp=share["bp"] / _ONE,
        p_kh=share["kh"],
        p_sh=share["sh"],
        p_wkh=share["wkh"],
        p_wsh=share["wsh"],
        elw=share["elw"] / _ONE,
        p_au=p_au,
        se_au=se_au,
        replicates_au=np.full(len(p_au), float(plan.replicates)),
        wins=tally["wins"],
        scales=plan.draws.scales,
    )


def unopposed(replicates: int) -> Resampled:
    """Return the result for a single tree, which wins every replicate."""
    one, wins = np.ones(1), np.full((len(SCALES), 1), replicates)
    return Resampled(one, one, one, one, one, one, one, 0 * one, replicates * one, wins, SCALES)


def _scores(draws: Singles, loadings: Singles) -> Iterator[Singles]:
    """Yield `[scale, replicate, tree]`, for as many replicates at a time as memory allows."""
    step = max(_SCORE_CELLS // (len(SCALES) * len(loadings)), 4)
    for first in range(0, draws.shape[1], step):
        own = draws[:, first : first + step]
        yield (own.reshape(-1, own.shape[2]) @ loadings[:, : own.shape[2]].T).reshape(*own.shape[:2], -1)


def _tally_scores(plan: Design, scores: Singles, tally: Tally) -> None:
    _tally_null_tests(plan, scores[FULL_SCALE] - plan.totals, tally)
    winners = scores.argmax(axis=2)
    np.add.at(tally["wins"], (np.arange(len(SCALES))[:, None], winners), 1)
    gaps = np.subtract(np.take_along_axis(scores, winners[:, :, None], axis=2), scores, out=scores)
    _tally_near(gaps, plan.usual_gaps, plan.draws.scales, tally["near"])
    tally["bp"] += _shares((gaps[FULL_SCALE] == 0).astype(np.float32))
    # The cap keeps the arithmetic clear of denormal numbers, which are slow.
    tally["elw"] += _shares(np.exp(-np.minimum(gaps[FULL_SCALE], np.float32(50))))


def _tally_near(gaps: Singles, usual_gaps: Singles, scales: Floats, near: Ints) -> None:
    for scale, size in enumerate(scales):
        for level, allowance in enumerate(ALLOWANCES):
            near[level, scale] += _count(gaps[scale] <= np.float32(allowance * size) * usual_gaps)


def _tally_null_tests(plan: Design, centred: Singles, tally: Tally) -> None:
    """Count the replicates, centred so that all trees are equal, that are as extreme as the data."""
    rivals = np.zeros(len(plan.totals), np.intp)
    rivals[0] = 1 + plan.totals[1:].argmax()
    observed = plan.totals[rivals] - plan.totals
    tally["kh"] += _count(centred.take(rivals, axis=1) - centred >= observed)
    tally["sh"] += _count(_best_of_the_others(centred) - centred >= observed)
    if plan.weighted_rivals is None or plan.handicaps is None:
        return
    observed = plan.totals[plan.weighted_rivals] - plan.totals
    beaten = centred.take(plan.weighted_rivals, axis=1) - centred >= observed
    tally["wkh"] += _count(beaten)
    strongest = np.full_like(centred, -np.inf)
    for rival, handicap in enumerate(plan.handicaps):
        np.maximum(strongest, centred[:, rival, None] - handicap, out=strongest)
    tally["wsh"] += _count(beaten | (strongest >= centred))


def _best_of_the_others(scores: Singles) -> Singles:
    winners = (np.arange(len(scores)), scores.argmax(axis=1))
    others = scores.copy()
    others[winners] = -np.inf
    second = others.max(axis=1)
    others[:] = scores[winners][:, None]
    others[winners] = second
    return others


def _count(events: Bools) -> Ints:
    counts: Ints = events.view(np.int8).sum(axis=0, dtype=np.int8)
    return counts


def _shares(amounts: Singles) -> Ints:
    amounts /= amounts.sum(axis=1, keepdims=True)
    shares: Ints = np.rint(amounts.sum(axis=0, dtype=float) * _ONE).astype(np.int64)
    return shares
