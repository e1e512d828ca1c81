"""Run every test on the trees that it may see."""

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.likelihood.layout import no_length
from phylo_core.stats import long_alignments, normal
from phylo_core.stats.distributions import normal_point
from phylo_core.stats.sites import Sites
from phylo_core.stats.twins import Collapsed, find_twins
from phylo_core.trees import splits
from phylo_core.trees.batch import TreeBatch
from search.findings import Findings
from search.inference.answers import Assessment, PartitionSupport, Support
from search.inference.completeness import candidates_count, is_cut_short, needed_z
from search.inference.hypotheses import answer_clade, answer_contrasts
from search.inference.questions import Questions
from search.inference.resampling import resample
from search.inference.supports import split_supports
from search.space.topologies import Space
from search.tasks import Executor

RESAMPLED_COLUMNS = ("bp", "p_kh", "p_sh", "p_wkh", "p_wsh", "elw", "p_au")
_TOP_TREES = 5


def assess(findings: Findings, sites: Sites, questions: Questions, executor: Executor) -> Assessment:
    kept = findings.kept
    twin_of = find_twins(kept.pattern_lnl, kept.lnl, _collapsed(findings, sites))
    leaders, groups = np.unique(twin_of, return_inverse=True)
    tied = twin_of == 0
    delta = np.maximum(kept.lnl[0] - kept.lnl, 0)
    se = normal.standard_errors(kept.pattern_lnl, kept.pattern_lnl[0], sites)
    largest_se, count = _largest_se(findings, se, sites), min(candidates_count(findings), 10**300)
    columns = {"se": se, "p_kh_normal": normal.kh_normal(delta, se, tied)}
    comparisons = normal.compare_with_best(
        delta,
        se,
        tied,
        largest_se=largest_se,
        sites=sites.count,
        topologies=count,
        alpha=questions.alpha,
    )
    in_set = comparisons.studentised_candidates
    z = (
        needed_z(questions.alpha)
        if questions.replicates
        else normal_point(questions.alpha / max(count - 1, 1))
    )
    cut_short = is_cut_short(findings, z, largest_se, by_rivals=questions.replicates > 0)
    complete = not cut_short and (findings.covers_space or _is_whole_space(findings))
    supports: list[Support] = []
    if replicates := questions.replicates:
        # Where rivals are missing, they put a verdict in more doubt than the replicates do.
        effort = 0.04 if cut_short or findings.method in ("star", "stepwise") else 1.0
        resampled = resample(kept.pattern_lnl, leaders, sites, questions, executor, effort)
        columns |= {
            name: getattr(resampled, name)[groups] for name in (*RESAMPLED_COLUMNS, "se_au", "replicates_au")
        }
        in_set = tied | (columns["p_au"] >= questions.alpha)
        if kept.trees and len(leaders) > 1:
            supports = split_supports(findings, groups, resampled, replicates, complete=complete)
    consensus, clades = None, []
    if kept.trees:
        trusted = [kept.trees[row] for row in np.flatnonzero(in_set)]
        consensus = splits.strict_consensus(trusted, rooted=findings.rooted)
        masks = questions.clade_masks(consensus.taxa)
        clades = [answer_clade(findings, mask, sites) for mask in masks]
    contrasts, notes = answer_contrasts(findings, questions.contrasts, sites)
    return Assessment(
        columns=columns,
        comparisons=comparisons,
        twin_of=twin_of,
        top_rows=leaders[:_TOP_TREES],
        in_set=in_set,
        cut_short=cut_short,
        homogeneity=_homogeneity(findings, tied, sites),
        supports=tuple(supports),
        consensus=consensus,
        clades=tuple(clades),
        contrasts=tuple(contrasts),
        partitions=_partition_support(kept.pattern_lnl, leaders[:_TOP_TREES], sites),
        notes=tuple(notes),
        complete=complete,
        normal_replicates=bool(replicates)
        and len(leaders) > 1
        and long_alignments.pays(len(leaders), len(sites.weights)),
    )


def _collapsed(findings: Findings, sites: Sites) -> Collapsed | None:
    if not findings.kept.trees:
        return None
    length = no_length(sites.count)
    shapes = TreeBatch.of(findings.kept.trees).collapsed_fingerprints(length, rooted=findings.rooted)
    # Were one site's slope by a branch more than the number of sites, that branch would have a length.
    return Collapsed(shapes, length * sites.count)


def _largest_se(findings: Findings, se: Floats, sites: Sites) -> float:
    if findings.sample is None:
        return float(se.max())
    sampled = normal.standard_errors(findings.sample.pattern_lnl, findings.kept.pattern_lnl[0], sites)
    return float(max(se.max(), sampled.max()))


def _is_whole_space(findings: Findings) -> bool:
    """Say whether the kept trees happen to be every binary topology there is."""
    trees, rooted = findings.kept.trees, findings.rooted
    if not trees or len(trees) < (size := findings.space or Space.of(trees[0].taxa, rooted=rooted).size):
        return False
    splits = {tree.splits(rooted=rooted) for tree in trees}
    return sum(len(own) == len(trees[0].taxa) - 3 + rooted for own in splits) == size


def _homogeneity(findings: Findings, tied: Bools, sites: Sites) -> normal.ChiSquare | None:
    """Trees chosen for their similar scores cannot stand for the space, so they are not tested."""
    if findings.method in ("star", "stepwise") or candidates_count(findings) < 2:
        return None
    if len(tied) < candidates_count(findings):
        if findings.sample is None:
            return None
        values = findings.sample.pattern_lnl
        all_twins = not find_twins(values, findings.sample.lnl).any()
    else:
        values, all_twins = findings.kept.pattern_lnl, bool(tied.all())
    if all_twins:
        return normal.ChiSquare(0.0, 0.0, 1.0)
    return normal.homogeneity(values, sites)


def _partition_support(pattern_lnl: Floats, rows: Ints, sites: Sites) -> PartitionSupport | None:
    if len(sites.partition_names) < 2 or len(rows) < 2:
        return None
    lead, se = np.zeros((2, len(rows), len(sites.partition_names)))
    for partition, own in enumerate(sites.slices):
        if (weights := sites.weights[own]).any():
            values = pattern_lnl[rows, own]
            lead[:, partition] = ((values - values[0]) * weights).sum(axis=1)
            se[:, partition] = normal.standard_errors(values, values[0], sites.only(own))
    return PartitionSupport(rows, lead, se)
