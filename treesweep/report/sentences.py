"""What the summary, the report and result.json say in words."""

import numpy as np

from phylo_core.stats.rell import WEIGHTED_LIMIT
from phylo_core.trees.splits import node_splits
from search.findings import Families
from search.inference.completeness import candidates_count
from search.inference.supports import forced_splits
from search.space.topologies import count_text
from treesweep.report.cells import counted, p_value, percent
from treesweep.results.result import Result

BRANCH_WARNING = (
    "The test of a branch against zero is too liberal under a wrong model: it can give strong support to a "
    "branch that is not there (Tateno, Takezaki & Nei 1994)."
)
WARNING = "Warning: "
"""A note that starts so is shown among the warnings."""
_NAMED = 3
_FEW_SITES = 100
_FEW_REPLICATES = 1000


def answer(result: Result) -> str:
    lnl = f"lnL {result.lnl[0]:.3f}"
    if result.partial:
        return f"PARTIAL RESULT: the run stopped early, and its best tree so far ({lnl}) has not been tested."
    count = candidates_count(result.findings)
    if len(result.ids) == 1:
        which = "The only tree" if count == 1 else f"The best of {count_text(count)} trees"
        text = f"{which} has {lnl}, and no other was kept to test it against."
        return " ".join([text, *assumed(result)])
    size, confidence = len(result.confidence_set), percent(1 - result.questions.alpha)
    best, the_set = (
        f"the best of {_topologies(count)} ({lnl})",
        f"{confidence} confidence set of the {set_test(result)}",
    )
    all_tested, tested = result.complete or len(result.ids) == count, f"the {len(result.ids):,} trees tested"
    if size == 1:
        text = f"One tree, {best}, is alone in the {the_set}{'' if all_tested else ', among ' + tested}."
    else:
        text = (
            f"The data cannot tell {best} from {'at least ' * result.cut_short}{counted(size - 1, 'other')}: "
            f"the {the_set} holds {size:,} {'trees' if all_tested else 'of ' + tested}."
        )
    if _opens_with_remedy(result):
        text = f"The confidence set is incomplete. {_remedy(result)} {text}"
    return " ".join([text, *["The set is complete."] * result.complete, *assumed(result)])


def _opens_with_remedy(result: Result) -> bool:
    tested = len(result.ids) > 1 and result.questions.replicates > 0
    return tested and result.cut_short and result.findings.covers_space


def assumed(result: Result) -> list[str]:
    """Say what the constraint took for granted, if there was one."""
    if (constraint := result.findings.constraint) is None:
        return []
    fixed, taxa = len(constraint.tree.splits(rooted=result.findings.rooted)), len(result.trees[0].taxa)
    free = f", of which {taxa - len(constraint.tree.taxa)} could go anywhere"
    return [
        "The search assumed "
        f"{'the constraint in ' + constraint.name if constraint.name else 'a constraint'}: it fixed "
        f"{counted(fixed, 'branch', 'branches')} without testing {'it' if fixed == 1 else 'them'}, and "
        "arranged "
        f"{counted(constraint.lineages, 'lineage')}{free if len(constraint.tree.taxa) < taxa else ''}."
    ]


def _topologies(count: int, kind: str = "") -> str:
    return f"{count_text(count)} {kind}{'topology' if count == 1 else 'topologies'}"


def _remedy(result: Result) -> str:
    findings, kept = result.findings, len(result.ids)
    if findings.method == "star":
        return "Use another --method."
    if findings.limit == "max-families":
        return "More families survived than --max-families allows: raise it, or fix more clades."
    if findings.limit == "simpler-model":
        return (
            "Its trees were chosen under a simpler model: with few taxa, --keep all fits every one in full."
        )
    if findings.limit == "checks":
        return "Dropped trees kept turning out to belong: use --method exhaustive, or a better model."
    if result.run.get("settings", {}).get("keep") != "auto" or findings.method == "stepwise":
        return "Raise --keep." if findings.method != "exhaustive" else "Use --keep auto, or raise --keep."
    if not result.questions.replicates:
        return (
            "Without replicates only 100 trees are kept: leave out --replicates 0, or give --keep a number."
        )
    if findings.limit is None:
        return "Search again with this --alpha."
    return (
        f"More than {kept:,} trees bear on it: raise --max-keep, which reuses the work, or fix more clades."
    )


def set_test(result: Result) -> str:
    return "AU test" if result.questions.replicates else "studentised comparison with the best"


def warnings(result: Result) -> list[str]:
    """Return what a reader must know before trusting the answer."""
    if result.partial:
        return [f"Why it stopped: {result.partial.rstrip('.')}. Repeat the command to resume the run."]
    found = [note.removeprefix(WARNING) for note in result.notes if note.startswith(WARNING)]
    if result.cut_short and not _opens_with_remedy(result):
        found.append(
            "The confidence set is cut short: trees that were not kept may belong in it, and the consensus "
            f"and supports may claim too much. {_remedy(result)}"
        )
    if result.findings.method in ("star", "stepwise"):
        found.append(
            "The tests compare only the trees that this search found, which are a sample of the space. "
            "A better tree may exist."
        )
    if len(result.ids) > 1 and result.sites.count < _FEW_SITES:
        sites = counted(round(result.sites.count), "block" if result.sites.in_blocks else "site")
        found.append(f"The tests assume many independent sites, so with {sites} their p-values are rough.")
    if len(result.ids) > 1 and 0 < result.questions.replicates < _FEW_REPLICATES:
        found.append(f"With fewer than {_FEW_REPLICATES:,} replicates, AU is unreliable. Raise --replicates.")
    if doubtful := result.in_doubt:
        listed = ", ".join(doubtful[:_NAMED]) + (
            f" and {len(doubtful) - _NAMED:,} more" * (len(doubtful) > _NAMED)
        )
        found.append(
            f"The verdict on {counted(len(doubtful), 'tree')} could change with the seed, since p is within "
            f"three Monte Carlo errors of {result.questions.alpha:g}: {listed}."
        )
    return found


def notes(result: Result) -> list[str]:
    return [note for note in dict.fromkeys(result.notes) if result.partial or not note.startswith(WARNING)]


def work_done(result: Result, *, checks: bool = True) -> str:
    """With `checks`, also say how the short cuts were checked."""
    findings = result.findings
    kind = "rooted " if findings.rooted else ""
    scored, column = _topologies(result.topologies, kind), "block" if result.sites.in_blocks else "pattern"
    data = f"{counted(result.sites.alignment_sites, 'site')}, {counted(len(result.sites.weights), column)}"
    if result.trees:
        data = f"{len(result.trees[0].taxa):,} taxa, {data}"
    if findings.method == "test":
        return f"Site log-likelihoods of {counted(result.topologies, 'tree')} were read ({data})."
    opening = {
        "exhaustive": "Exhaustive search",
        "families": "Search by families",
        "star": "Star decomposition",
        "stepwise": "Stepwise search",
        "evaluate": "Evaluation of the given trees",
    }[findings.method]
    if result.partial:
        opening += ", not finished"
    text = (
        f"{opening} ({data}): {scored} scored, {findings.fitted:,} fitted in full, {len(result.ids):,} kept."
    )
    if checks and (screening := findings.screening):
        text += (
            f" The screen's margin was {screening.margin:.2f} log-likelihood "
            f"units{_widened(screening.widenings)}, and its audit fitted {screening.audited:,} of the "
            "dropped trees."
        )
    if findings.families and findings.space:
        text += (
            f" Of the {_topologies(findings.space, kind)} in all, "
            f"{count_text(findings.space - result.topologies)} were dropped unseen with their families."
        )
        text += f" {_families(result, findings.families)}" * checks
    return text


def _widened(widenings: int) -> str:
    return f", after {counted(widenings, 'widening')}" if widenings else ""


def _families(result: Result, families: Families) -> str:
    partial = sum(level.scored for level in families.levels[:-1])
    text = (
        f"That took {counted(partial, 'partial tree')}. A family was dropped at {families.z:g} standard "
        f"errors{_widened(families.widenings)}"
    )
    if (closest := closest_call(result)) is not None:
        text += f", and no ancestor of the set came nearer than {max(closest, 0):.1f}"
    return f"{text}. {counted(families.checked, 'further tree')} served to check that none was lost."


def closest_call(result: Result) -> float | None:
    """Return the most standard errors, beyond the slack, by which an ancestor of the set trailed."""
    if result.findings.families is None or result.assessment is None:
        return None
    closest = result.findings.families.closest[result.assessment.in_set]
    return float(closest[np.isfinite(closest)].max()) if np.isfinite(closest).any() else None


def scope(result: Result) -> list[str]:
    """Say over which trees each test ran."""
    if result.assessment is None or len(result.ids) == 1:
        return []
    return [_resampling_scope(result), *_twin_scope(result), _mcb_scope(result), _homogeneity_scope(result)]


def support_labels(result: Result) -> list[str]:
    """Return "AU/RELL" in percent, "forced" or "untested" for each node of the best tree, or nothing."""
    forced = forced_splits(result.findings)
    if not (result.supports or forced):
        return []
    best = result.trees[0]
    splits = node_splits(best, rooted=result.findings.rooted)
    texts = dict.fromkeys(forced, "forced")
    for each in result.supports:
        tested = each.status == "tested"
        texts[splits[each.node]] = f"{100 * each.p_au:.0f}/{100 * each.bp:.0f}" if tested else each.status
    return [texts.get(splits.get(node, 0), "") for node in range(len(best.parents))]


def tested_trees(result: Result) -> str:
    kept = len(result.ids)
    return f"all {kept:,} trees" if kept == candidates_count(result.findings) else f"the {kept:,} kept trees"


def strata(result: Result) -> str:
    return "genes" if result.findings.setup and result.findings.setup.genes else "partitions"


def _resampling_scope(result: Result) -> str:
    questions, partitions = result.questions, len(result.sites.partition_names)
    if not questions.replicates:
        return "The resampling tests, AU among them, were left out by --replicates 0."
    within = f", drawn within each of the {partitions} {strata(result)}" if partitions > 1 else ""
    text = (
        f"The resampling tests compare {tested_trees(result)}, with {questions.replicates:,} replicates at "
        f"each of ten scales{within} (seed {questions.seed}). SH grows more cautious with every tree added, "
        "so what it retains depends on how many trees are kept."
    )
    if (most := result.replicates_au.max()) > questions.replicates:
        text += f" For trees near the level, AU had up to {most:,.0f} replicates."
    if result.assessment and result.assessment.normal_replicates:
        text += (
            " The alignment is long, so all but its most telling patterns enter a replicate as a normal sum."
        )
    if partitions > 1:
        text += " Every standard error, too, counts only the variation within partitions."
    if np.isnan(result.p_wsh[0]):
        text += (
            f" The weighted tests are NA: they need every pair of trees, and stop at {WEIGHTED_LIMIT:,} "
            "distinct trees."
        )
    return text


def _twin_scope(result: Result) -> list[str]:
    if not result.twins:
        return []
    text = (
        f"{sum(map(len, result.twins)):,} trees are twins, in {counted(len(result.twins), 'group')}: no site "
        "tells a tree from its twin, as when they differ only in branches of length zero. A group is "
        "resampled as one tree."
    )
    if result.twins[0][0] == result.ids[0]:
        text += f" The best tree has {counted(len(result.twins[0]) - 1, 'twin')}, which no test rejects."
    return [text]


def _mcb_scope(result: Result) -> str:
    mcb, sample = result.mcb, result.findings.sample
    assert mcb is not None
    over = tested_trees(result) + (f" and a uniform sample of {len(sample.lnl):,}" if sample else "")
    among = "of the space, dropped or not" if result.findings.method == "families" else "scored"
    return (
        f"Comparisons with the best allow for t = {_topologies(candidates_count(result.findings))}, all "
        f"those {among}. MCB retains the trees within {mcb.d * result.sites.count:.2f} units of the best "
        f"(per site, u = {mcb.u:.5g}, z = {mcb.z:.4f}, d = {mcb.d:.5g}; u is the largest over {over})."
    )


def _homogeneity_scope(result: Result) -> str:
    test, sample = result.homogeneity, result.findings.sample
    if test is None:
        return "There is no homogeneity test: trees chosen for their scores cannot stand for the whole space."
    over = tested_trees(result)
    if sample and len(result.ids) < candidates_count(result.findings):
        over = f"a uniform sample of {len(sample.lnl):,} topologies"
    verdict = "The data tell" if test.p < result.questions.alpha else "This test does not tell"
    return (
        f"Homogeneity, over {over}: chi-squared {test.statistic:.4f} on {test.df:.4f} df, "
        f"p = {p_value(test.p)}. {verdict} these trees apart."
    )
