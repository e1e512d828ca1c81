"""What the summary, the report and result.json say in words."""

import numpy as np

from phylo_core.stats.rell import WEIGHTED_LIMIT
from phylo_core.trees.splits import node_splits
from treesweep.report.cells import counted, p_value, percent
from treesweep.results.result import Result

BRANCH_WARNING = (
    "The test of a branch against zero is too liberal under a wrong model: it can give strong support to a "
    "branch that is not there (Tateno, Takezaki & Nei 1994)."
)
_FEW_SITES = 100
_FEW_REPLICATES = 1000


def answer(result: Result) -> str:
    lnl = f"lnL {result.lnl[0]:.3f}"
    if result.partial:
        return f"PARTIAL RESULT: the run stopped early, and its best tree so far ({lnl}) has not been tested."
    if len(result.ids) == 1:
        which = "The only tree" if result.topologies == 1 else f"The best of {result.topologies:,} trees"
        return f"{which} has {lnl}, and no other was kept to test it against."
    size, confidence = len(result.confidence_set), percent(1 - result.questions.alpha)
    best = f"the best of {counted(result.topologies, 'topology', 'topologies')} ({lnl})"
    all_tested, tested = len(result.ids) == result.topologies, f"the {len(result.ids):,} trees tested"
    if size == 1:
        among = "" if all_tested else f", among {tested}"
        return (
            f"One tree, {best}, is alone in the {confidence} confidence set of the {set_test(result)}{among}."
        )
    least = "at least " if result.cut_short else ""
    return (
        f"The data cannot tell {best} from {least}{counted(size - 1, 'other')}: the {confidence} confidence "
        f"set of the {set_test(result)} holds {size:,} {'trees' if all_tested else 'of ' + tested}."
    )


def set_test(result: Result) -> str:
    return "AU test" if result.questions.replicates else "studentised comparison with the best"


def warnings(result: Result) -> list[str]:
    """Return what a reader must know before trusting the answer."""
    if result.partial:
        return [f"Why it stopped: {result.partial.rstrip('.')}. Repeat the command to resume the run."]
    found = []
    if result.cut_short:
        # Star decomposition ends with three trees, whatever --keep says.
        remedy = "Use another --method." if result.findings.method == "star" else "Raise --keep."
        found.append(
            "The confidence set is cut short: trees at the end of those kept are not yet rejected, so others "
            f"may belong in it, and the consensus and supports may claim too much. {remedy}"
        )
    if result.findings.method in ("star", "stepwise"):
        found.append(
            "The tests compare only the trees that this search found, which are a sample of the space. "
            "A better tree may exist."
        )
    if len(result.ids) > 1 and result.sites.count < _FEW_SITES:
        sites = counted(round(result.sites.count), "site")
        found.append(f"The tests assume many sites, so with {sites} their p-values are rough.")
    if len(result.ids) > 1 and 0 < result.questions.replicates < _FEW_REPLICATES:
        found.append(f"With fewer than {_FEW_REPLICATES:,} replicates, AU is unreliable. Raise --replicates.")
    return found


def work_done(result: Result) -> str:
    findings = result.findings
    kind = "rooted " if findings.rooted else ""
    scored = counted(result.topologies, f"{kind}topology", f"{kind}topologies")
    data = f"{counted(round(result.sites.count), 'site')}, {counted(len(result.sites.weights), 'pattern')}"
    if result.trees:
        data = f"{len(result.trees[0].taxa):,} taxa, {data}"
    if findings.method == "test":
        return f"Site log-likelihoods of {counted(result.topologies, 'tree')} were read ({data})."
    opening = {
        "exhaustive": "Exhaustive search",
        "star": "Star decomposition",
        "stepwise": "Stepwise search",
        "evaluate": "Evaluation of the given trees",
    }[findings.method]
    if result.partial:
        opening += ", not finished"
    text = (
        f"{opening} ({data}): {scored} scored, {findings.fitted:,} fitted in full, {len(result.ids):,} kept."
    )
    if screening := findings.screening:
        widened = f", after {counted(screening.widenings, 'widening')}" if screening.widenings else ""
        text += (
            f" The screen's margin was {screening.margin:.2f} log-likelihood units{widened}, and its audit "
            f"fitted {screening.audited:,} of the dropped trees."
        )
    return text


def scope(result: Result) -> list[str]:
    """Say over which trees each test ran."""
    if result.assessment is None or len(result.ids) == 1:
        return []
    return [_resampling_scope(result), *_twin_scope(result), _mcb_scope(result), _homogeneity_scope(result)]


def support_labels(result: Result) -> list[str]:
    """Return "AU/RELL" in percent for each node of the best tree, or nothing if there are no supports."""
    if not result.supports:
        return []
    best = result.trees[0]
    splits = node_splits(best, rooted=result.findings.rooted)
    texts = {splits[each.node]: f"{100 * each.p_au:.0f}/{100 * each.bp:.0f}" for each in result.supports}
    return [texts[splits[node]] if node in splits else "" for node in range(len(best.parents))]


def tested_trees(result: Result) -> str:
    kept = len(result.ids)
    return f"all {kept:,} trees" if kept == result.topologies else f"the {kept:,} kept trees"


def _resampling_scope(result: Result) -> str:
    questions, partitions = result.questions, len(result.sites.partition_names)
    if not questions.replicates:
        return "The resampling tests, AU among them, were left out by --replicates 0."
    within = f", drawn within each of the {partitions} partitions" if partitions > 1 else ""
    text = (
        f"The resampling tests compare {tested_trees(result)}, with {questions.replicates:,} replicates at "
        f"each of ten scales{within} (seed {questions.seed}). SH grows more cautious with every tree added, "
        "so what it retains depends on how many trees are kept."
    )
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
    return (
        f"Comparisons with the best allow for all {result.topologies:,} topologies scored. MCB retains the "
        f"trees within {mcb.d * result.sites.count:.2f} units of the best (per site, u = {mcb.u:.5g}, "
        f"z = {mcb.z:.4f}, d = {mcb.d:.5g}; u is the largest over {over})."
    )


def _homogeneity_scope(result: Result) -> str:
    test, sample = result.homogeneity, result.findings.sample
    if test is None:
        return "There is no homogeneity test: trees chosen for their scores cannot stand for the whole space."
    over = tested_trees(result)
    if sample and len(result.ids) < result.topologies:
        over = f"a uniform sample of {len(sample.lnl):,} topologies"
    verdict = "The data tell" if test.p < result.questions.alpha else "This test does not tell"
    return (
        f"Homogeneity, over {over}: chi-squared {test.statistic:.4f} on {test.df:.4f} df, "
        f"p = {p_value(test.p)}. {verdict} these trees apart."
    )
