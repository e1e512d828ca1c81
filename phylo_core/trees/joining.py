"""Trees from matrices of distances: neighbour joining and UPGMA."""

from collections.abc import Callable, Sequence

import numpy as np

from phylo_core.arrays import Bools, Floats
from phylo_core.data.patterns import Patterns
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import ROOT, Tree

_BLOCK = 4096
MayJoin = Callable[[list[int]], Bools]
"""Says which pairs of these sets of taxa may be joined."""


def rough_distances(partitions: Sequence[Patterns]) -> Floats:
    """Return Jukes-Cantor distances for any number of states, always finite: good enough to start from."""
    taxa = len(partitions[0].taxa)
    compared, same = np.zeros((taxa, taxa)), np.zeros((taxa, taxa))
    for patterns in partitions:
        for start in range(0, len(patterns), _BLOCK):
            codes, weights = (
                patterns.codes[:, start : start + _BLOCK],
                patterns.weights[start : start + _BLOCK],
            )
            plain = codes < len(patterns.alphabet.states)
            compared += (plain * weights) @ plain.T.astype(float)
            for state in range(len(patterns.alphabet.states)):
                same += ((codes == state) * weights) @ (codes == state).T.astype(float)
    limit, known = 1 - 1 / max(len(patterns.alphabet.states) for patterns in partitions), compared > 0
    differing = 1 - same / np.where(known, compared, 1)
    differing[~known] = differing[known].mean() if known.any() else 0.1
    np.fill_diagonal(differing, 0)
    distances: Floats = -limit * np.log1p(-np.clip(differing / limit, 0, 0.9))
    return distances


def neighbour_joining(taxa: tuple[str, ...], distances: Floats) -> Tree:
    """Return Saitou & Nei's (1987) unrooted tree of three or more taxa. Lengths may be negative."""
    return join_closest(distances[None], clock=False).trees(taxa, rooted=True)[0].unrooted()


def upgma(taxa: tuple[str, ...], distances: Floats) -> Tree:
    """Return the rooted tree of average linkage, with all tips at one height."""
    return join_closest(distances[None], clock=True).trees(taxa, rooted=True)[0]


def starting_tree(
    taxa: tuple[str, ...], distances: Floats, *, rooted: bool, may_join: MayJoin | None = None
) -> TreeBatch:
    """Return a quick tree to start a fit from: neighbour joining's, or UPGMA's if it must be rooted."""
    clock = rooted or len(taxa) < 3
    (tree,) = join_closest(distances[None], clock=clock, may_join=may_join).trees(taxa, rooted=True)
    tree = tree if clock else tree.unrooted()
    return TreeBatch.of([tree.with_lengths(np.maximum(tree.lengths, 1e-4))])


def join_closest(distances: Floats, *, clock: bool, may_join: MayJoin | None = None) -> TreeBatch:
    """Build a tree from each of `distances[matrix]`: by UPGMA if `clock`, and else by neighbour joining.

    Of equally close pairs, the first is joined. A root cuts neighbour joining's last branch in two.
    `may_join` is for a single matrix.
    """
    count, taxa, _ = distances.shape
    parents, lengths = np.full((count, 2 * taxa - 1), ROOT, np.int32), np.zeros((count, 2 * taxa - 1))
    sizes, heights = np.ones(parents.shape), np.zeros(parents.shape)
    matrix, rows, nodes = distances.copy(), np.arange(count), np.tile(np.arange(taxa), (count, 1))
    clades = [1 << tip for tip in range(taxa)]
    for left, parent in zip(range(taxa, 1, -1), range(taxa, 2 * taxa - 1), strict=True):
        spread = np.zeros((count, left)) if clock else matrix.sum(axis=2) / max(left - 2, 1)
        closeness = (matrix - (spread[:, None] + spread[:, :, None])).reshape(count, left * left)
        closeness[:, :: left + 1] = np.inf
        if may_join:
            closeness[0, ~may_join([clades[node] for node in nodes[0]]).ravel()] = np.inf
        i, j = np.sort(np.divmod(closeness.argmin(axis=1), left), axis=0)
        between, one, other = matrix[rows, i, j], nodes[rows, i], nodes[rows, j]
        lean = spread[rows, i] - spread[rows, j]
        clades.append(clades[one[0]] | clades[other[0]] if may_join else 0)
        parents[rows, one] = parents[rows, other] = parent
        lengths[rows, one] = (between + lean) / 2 - heights[rows, one]
        lengths[rows, other] = (between - lean) / 2 - heights[rows, other]
        if clock:
            sizes[:, parent], heights[:, parent] = sizes[rows, one] + sizes[rows, other], between / 2
            merged = sizes[rows, one, None] * matrix[rows, i] + sizes[rows, other, None] * matrix[rows, j]
            merged /= sizes[:, parent, None]
        else:
            merged = (matrix[rows, i] + matrix[rows, j] - between[:, None]) / 2
        matrix[rows, i], matrix[rows, :, i], matrix[rows, i, i], nodes[rows, i] = merged, merged, 0, parent
        stays = np.arange(left) != j[:, None]
        matrix = matrix[stays[:, None] & stays[:, :, None]].reshape(count, left - 1, left - 1)
        nodes = nodes[stays].reshape(count, left - 1)
    return TreeBatch(parents, lengths)
