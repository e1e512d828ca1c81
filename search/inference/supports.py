"""Support for each interior branch of the best tree, and which branches were never put to the test."""

import math

from phylo_core.arrays import Ints
from phylo_core.stats.au import au_from_wins
from phylo_core.stats.rell import Resampled
from phylo_core.stats.replicates import FULL_SCALE
from phylo_core.trees import splits
from phylo_core.trees.tree import members
from search.findings import Findings
from search.inference.answers import Support
from search.space.topologies import Space


def split_supports(
    findings: Findings, groups: Ints, resampled: Resampled, replicates: int, *, complete: bool
) -> list[Support]:
    """A split that all the kept trees have counts as tested only if the set is complete."""
    trees, rooted, best = findings.kept.trees, findings.rooted, findings.kept.trees[0]
    nodes = {split: node for node, split in splits.node_splits(best, rooted=rooted).items()}
    among = findings.telling_taxa  # a taxon without data could go anywhere, and would void every split
    telling = {split: splits.split_among(split, among, rooted=rooted) for split in nodes}
    wins = splits.split_wins(trees, groups, resampled.wins, list(telling.values()), among, rooted=rooted)
    p_au, clades = au_from_wins(wins, replicates, resampled.scales), best.clades()
    if not rooted:
        clades = [min(clade, clade ^ clades[-1], key=int.bit_count) for clade in clades]
    forced = forced_splits(findings)
    unopposed = frozenset() if complete else splits.shared_splits(trees, frozenset(nodes), rooted=rooted)
    found = []
    for (split, node), won, p in zip(nodes.items(), wins[FULL_SCALE].tolist(), p_au.tolist(), strict=True):
        taxa = tuple(best.taxa[tip] for tip in members(clades[node]))
        if split in forced or split in unopposed or not telling[split]:
            found.append(Support(node, taxa, math.nan, math.nan, "forced" if split in forced else "untested"))
        else:
            found.append(Support(node, taxa, won / replicates, p))
    return found


def forced_splits(findings: Findings) -> frozenset[int]:
    """Return those of the best tree without which it would break the constraint."""
    if findings.constraint is None or not findings.kept.trees:
        return frozenset()
    best = findings.kept.trees[0]
    space = Space.of(best.taxa, rooted=findings.rooted, constraint=findings.constraint.tree)
    return space.forced_among(best.splits(rooted=findings.rooted))
