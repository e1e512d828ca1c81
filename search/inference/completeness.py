"""Whether trees that were not tested could belong to the confidence set, or change it."""

from phylo_core.stats.au import MOST_CURVATURE
from phylo_core.stats.distributions import normal_point
from search.findings import Findings

_LEAST_Z = 3.75
"""Trees that trail a rival by more standard errors win too few replicates to move a p-value by 0.01."""


def needed_z(alpha: float) -> float:
    """Return by how many standard errors a tree must trail a rival to have no bearing on the AU set."""
    return max(_LEAST_Z, normal_point(alpha) + MOST_CURVATURE)


def candidates_count(findings: Findings) -> int:
    """Return how many trees the best was chosen from. A search by families drops most of them unseen."""
    return findings.space if findings.covers_space and findings.space else findings.topologies


def is_cut_short(findings: Findings, z: float, largest_se: float, *, by_rivals: bool) -> bool:
    """Say whether a tree that was considered, and not kept, may be within z standard errors.

    `by_rivals` says that any rival may show it to be further behind, and not only the best tree.
    """
    if len(findings.ids) >= candidates_count(findings):
        return False
    if findings.limit == "simpler-model":
        return True
    if by_rivals and findings.reach is not None and findings.reach >= z:
        return False
    if by_rivals and findings.limit in ("max-keep", "max-families", "checks"):
        return True
    # All that is known of the others is that they rank below the best trees that were kept.
    ranked = findings.kept.lnl[: findings.ranked]
    return bool(ranked[0] - ranked[-1] <= z * largest_se)
