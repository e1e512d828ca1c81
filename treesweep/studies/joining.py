"""A study's distance methods."""

from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.distance.interior import branch_lengths, p_of_length
from phylo_core.distance.measures import Distance
from phylo_core.distance.pairs import Comparison
from phylo_core.scoring import Forest
from phylo_core.tree import ROOT
from treesweep.studies.replicates import Answers, Replicates


@dataclass(frozen=True)
class Joining:
    distance: Distance
    upgma: bool

    def __call__(self, replicates: Replicates) -> Answers:
        # F84 counts its frequencies, which must be each replicate's own.
        groups = replicates.each if self.distance.name == "F84" else [replicates.pooled]
        comparisons = [Comparison(group, self.distance.measure(group), apart=True) for group in groups]
        quartets = replicates.truth.rival_quartets
        p = np.hstack([p_of_length(*branch_lengths(each, quartets)).min(axis=0) for each in comparisons])
        owners = np.flatnonzero(np.hstack([each.complete for each in comparisons]))
        distances, orders = np.vstack([each.distances for each in comparisons]), replicates.orders[owners]
        # Joining takes the first of equally close pairs, so a random order breaks ties fairly.
        shuffled = distances[owners[:, None, None], orders[:, :, None], orders[:, None]]
        forest, rows = join_all(shuffled, upgma=self.upgma), np.arange(len(owners))[:, None]
        for array in forest.arrays:
            array[rows, orders] = array[:, : orders.shape[1]].copy()
        return Answers(forest, owners, {"rn": p})


def join_all(distances: Floats, *, upgma: bool) -> Forest:
    """Do what `phylo_core.joining` does, to many matrices at once. NJ's last branch is cut by a root."""
    (count, taxa, _), matrix = distances.shape, distances.copy()
    parents, lengths = np.full((count, 2 * taxa - 1), ROOT, np.int32), np.zeros((count, 2 * taxa - 1))
    rows, nodes = np.arange(count), np.tile(np.arange(taxa), (count, 1))
    sizes, heights = np.ones((count, taxa)), np.zeros((count, taxa))
    for left, joint in zip(range(taxa, 1, -1), range(taxa, 2 * taxa - 1), strict=True):
        alive = sizes > 0
        spread = (matrix * alive[:, None]).sum(axis=2) / max(left - 2, 1) * (not upgma)
        allowed = alive[:, None] & alive[:, :, None] & ~np.tri(taxa, dtype=bool)
        closeness = np.where(allowed, matrix - spread[:, None] - spread[:, :, None], np.inf)
        i, j = np.divmod(closeness.reshape(count, taxa**2).argmin(axis=1), taxa)
        between = matrix[rows, i, j]
        for own, other in ((i, j), (j, i)):
            parents[rows, nodes[rows, own]] = joint
            lengths[rows, nodes[rows, own]] = (
                between + spread[rows, own] - spread[rows, other]
            ) / 2 - heights[rows, own]
        if upgma:
            share = (sizes[rows, i] / (sizes[rows, i] + sizes[rows, j]))[:, None]
            merged, heights[rows, i] = share * matrix[rows, i] + (1 - share) * matrix[rows, j], between / 2
        else:
            merged = (matrix[rows, i] + matrix[rows, j] - between[:, None]) / 2
        matrix[rows, i], matrix[rows, :, i], matrix[rows, i, i] = merged, merged, 0
        nodes[rows, i], sizes[rows, i], sizes[rows, j] = joint, sizes[rows, i] + sizes[rows, j], 0
    return Forest(parents, lengths)
