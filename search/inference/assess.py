"""Run every test on the trees that it may see."""

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.stats import normal
from phylo_core.stats.au import au_from_wins
from phylo_core.stats.rell import Resampled
from phylo_core.stats.replicates import FULL_SCALE
from phylo_core.stats.sites import Sites
from phylo_core.stats.twins import find_twins
from phylo_core.trees import splits
from phylo_core.trees.tree import members
from search.findings import Findings
from search.inference.answers import Assessment, PartitionSupport, Support
from search.inference.hypotheses import answer_clade, answer_contrasts
from search.inference.questions import Questions
from search.inference.resampling import resample
from search.tasks import Executor

RESAMPLED_COLUMNS = ("bp", "p_kh", "p_sh", "p_wkh", "p_wsh", "elw", "p_au")
_TOP_TREES = 5


def assess(findings: Findings, sites: Sites, questions: Questions, executor: Executor) -> Assessment:
    kept = findings.kept
    twin_of = find_twins(kept.pattern_lnl)
    leaders, groups = np.unique(twin_of, return_inverse=True)
    tied = twin_of == 0
    delta = np.maximum(kept.lnl[0] - kept.lnl, 0)
    se = normal.standard_errors(kept.pattern_lnl, kept.pattern_lnl[0], sites.weights)
    columns = {"se": se, "p_kh_normal": normal.kh_normal(delta, se, tied)}
    comparisons = normal.compare_with_best(
        delta,
        se,
        tied,
        largest_se=_largest_se(findings, se, sites),
        sites=sites.count,
        topologies=findings.topologies,
        alpha=questions.alpha,
    )
    in_set = comparisons.studentised_candidates
    supports: list[Support] = []
    if replicates := questions.replicates:
        resampled = resample(
            kept.pattern_lnl, leaders, sites, replicates=replicates, seed=questions.seed, executor=executor
        )
        columns |= {name: getattr(resampled, name)[groups] for name in RESAMPLED_COLUMNS}
        in_set = tied | (columns["p_au"] >= questions.alpha)
        if kept.trees and len(leaders) > 1:
            supports = _supports(findings, groups, resampled, replicates)
    consensus, clades = None, []
    if kept.trees:
        trusted = [kept.trees[row] for row in np.flatnonzero(in_set)]
        consensus = splits.strict_consensus(trusted, rooted=findings.rooted)
        masks = questions.clade_masks(consensus.taxa)
        clades = [answer_clade(findings, mask, sites.weights) for mask in masks]
    contrasts, notes = answer_contrasts(findings, questions.contrasts, sites.weights)
    return Assessment(
        columns=columns,
        comparisons=comparisons,
        twin_of=twin_of,
        top_rows=leaders[:_TOP_TREES],
        in_set=in_set,
        cut_short=_is_cut_short(in_set, findings.topologies),
        homogeneity=_homogeneity(findings, tied, sites),
        supports=tuple(supports),
        consensus=consensus,
        clades=tuple(clades),
        contrasts=tuple(contrasts),
        partitions=_partition_support(kept.pattern_lnl, leaders[:_TOP_TREES], sites),
        notes=tuple(notes),
    )


def _largest_se(findings: Findings, se: Floats, sites: Sites) -> float:
    if findings.sample is None:
        return float(se.max())
    sampled = normal.standard_errors(findings.sample.pattern_lnl, findings.kept.pattern_lnl[0], sites.weights)
    return float(max(se.max(), sampled.max()))


def _is_cut_short(in_set: Bools, topologies: int) -> bool:
    """Look at the last tenth of the kept trees, since p does not fall steadily with the likelihood."""
    return len(in_set) < topologies and bool(in_set[-max(len(in_set) // 10, 1) :].any())


def _homogeneity(findings: Findings, tied: Bools, sites: Sites) -> normal.ChiSquare | None:
    """Trees chosen for their similar scores cannot stand for the space, so they are not tested."""
    if findings.method in ("star", "stepwise") or findings.topologies < 2:
        return None
    if len(tied) < findings.topologies:
        if findings.sample is None:
            return None
        values = findings.sample.pattern_lnl
        all_twins = not find_twins(values).any()
    else:
        values, all_twins = findings.kept.pattern_lnl, bool(tied.all())
    if all_twins:
        return normal.ChiSquare(0.0, 0.0, 1.0)
    return normal.homogeneity(values, sites.weights)


def _supports(findings: Findings, groups: Ints, resampled: Resampled, replicates: int) -> list[Support]:
    best = findings.kept.trees[0]
    nodes = {split: node for node, split in splits.node_splits(best, rooted=findings.rooted).items()}
    wins = splits.split_wins(findings.kept.trees, groups, resampled.wins, list(nodes), rooted=findings.rooted)
    p_au, clades = au_from_wins(wins, replicates, resampled.scales), best.clades()
    if not findings.rooted:
        clades = [min(clade, clade ^ clades[-1], key=int.bit_count) for clade in clades]
    return [
        Support(node, tuple(best.taxa[tip] for tip in members(clades[node])), won / replicates, p)
        for node, won, p in zip(nodes.values(), wins[FULL_SCALE].tolist(), p_au.tolist(), strict=True)
    ]


def _partition_support(pattern_lnl: Floats, rows: Ints, sites: Sites) -> PartitionSupport | None:
    if len(sites.partition_names) < 2 or len(rows) < 2:
        return None
    lead, se = np.zeros((2, len(rows), len(sites.partition_names)))
    for partition, own in enumerate(sites.slices):
        if (weights := sites.weights[own]).any():
            values = pattern_lnl[rows, own]
            lead[:, partition] = ((values - values[0]) * weights).sum(axis=1)
            se[:, partition] = normal.standard_errors(values, values[0], weights)
    return PartitionSupport(rows, lead, se)
