"""The answer in the lineages' names: how each rival differs from the best tree, and which groupings hold."""

from phylo_core.trees.tree import Tree
from search.inference.lineages import Grouping, LineageTree, NamedLineages, forced_groupings
from treesweep.report.cells import and_list, counted, p_value
from treesweep.results.result import Result

_MOST_NAMED = 2


def difference(lineages: NamedLineages, tree: Tree, best: Tree) -> str:
    """Say how a tree differs from the best, as in "Turtles + Crocodiles, in place of Birds + Crocodiles"."""
    gained, lost = (and_list(own, _MOST_NAMED) for own in lineages.differences(tree, best))
    if gained and lost:
        return f"{gained}, in place of {lost}"
    return f"also {gained}" if gained else f"without {lost}" if lost else "the same groupings"


def contest(lineages: NamedLineages, winner: Tree, loser: Tree, margin: float) -> str:
    """Say what leads what, by the smallest grouping that each tree has alone. Empty if neither has one."""
    won, lost = lineages.differences(winner, loser)
    if not (won or lost):
        return ""
    first, second = (own[0] if own else "a polytomy" for own in (won, lost))
    further = " and other groupings" * (len(won) > 1)
    if margin < 0.05:
        return f"{first}{further} tie{'' if further else 's'} with {second}"
    return f"{first}{further} lead{'' if further else 's'} {second} by {margin:.1f}"


def lead(result: Result) -> str:
    """Set the best tree against its nearest rival."""
    if (lineages := result.lineages) is None or result.assessment is None:
        return ""
    for row in result.assessment.set_first.tolist():
        if text := contest(lineages, result.trees[0], result.trees[row], float(result.delta[row])):
            verdict = "is not rejected" if result.assessment.in_set[row] else "is rejected"
            p = (
                f"AU p = {p_value(float(result.p_au[row]))}"
                if result.questions.replicates
                else "studentised MCB"
            )
            units = f" log-likelihood units (se {result.se[row]:.1f})" * (" by " in text[-12:])
            return f"{text}{units}. That rival {verdict} ({p})."
    return ""


def grouping_text(result: Result, grouping: Grouping) -> str:
    assert result.lineages is not None
    return result.lineages.text(sum(1 << result.lineages.names.index(name) for name in grouping.lineages))


def verdicts(result: Result, most: int) -> list[str]:
    """Say which groupings every tree of the set has, which some have, and what of the others."""
    groupings, size = [own for own in result.groupings if not own.forced], len(result.confidence_set)
    if len(result.ids) == 1 or not groupings:
        return []
    always = [grouping_text(result, own) for own in groupings if own.set_trees == size]
    sometimes = sorted((own for own in groupings if 0 < own.set_trees < size), key=lambda own: -own.set_trees)
    found = [f"In every tree of the set: {and_list(always, most) or 'no grouping'}."]
    if sometimes:
        shown = [f"{grouping_text(result, own)} ({own.set_trees:,})" for own in sometimes]
        found.append(f"In some of its {counted(size, 'tree')}: {and_list(shown, most)}.")
    if result.complete:
        return [*found, "Every other grouping of the lineages is rejected."]
    return [
        *found,
        "Other groupings were rejected or never tested, since the set is not known to be complete.",
    ]


def best_over_lineages(result: Result) -> tuple[LineageTree, list[str]]:
    """Return the best tree, and a label for each node: AU/RELL in percent, "forced" or "untested"."""
    lineages, best = result.lineages, result.trees[0]
    assert lineages is not None
    texts = dict.fromkeys(forced_groupings(lineages, result.findings), "forced")
    for each in result.supports:
        tips = sum(1 << best.taxa.index(taxon) for taxon in each.taxa)
        for grouping in lineages.groupings(Tree.from_clades(best.taxa, [tips])):
            if each.status == "tested" or grouping not in texts:
                texts[grouping] = (
                    f"{100 * each.p_au:.0f}/{100 * each.bp:.0f}" if each.status == "tested" else each.status
                )
    drawn = lineages.contracted(best)
    return drawn, [texts.get(grouping, "") for grouping in drawn.groupings]
