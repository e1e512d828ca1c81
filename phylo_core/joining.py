"""Trees from a matrix of distances: neighbour joining and UPGMA."""

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.patterns import Patterns
from phylo_core.tree import ROOT, Tree


def rough_distances(patterns: Patterns) -> Floats:
    """Return Jukes-Cantor distances for any number of states, always finite: good enough to start from."""
    states, taxa = len(patterns.alphabet.states), len(patterns.taxa)
    compared, same = np.zeros((taxa, taxa)), np.zeros((taxa, taxa))
    for start in range(0, len(patterns), 4096):
        codes, weights = patterns.codes[:, start : start + 4096], patterns.weights[start : start + 4096]
        compared += ((codes < states) * weights) @ (codes < states).T.astype(float)
        for state in range(states):
            same += ((codes == state) * weights) @ (codes == state).T.astype(float)
    limit, known = 1 - 1 / states, compared > 0
    differing = 1 - same / np.where(known, compared, 1)
    differing[~known] = differing[known].mean() if known.any() else 0.1
    np.fill_diagonal(differing, 0)
    distances: Floats = -limit * np.log1p(-np.clip(differing / limit, 0, 0.9))
    return distances


def neighbour_joining(taxa: tuple[str, ...], distances: Floats) -> Tree:
    """Return Saitou & Nei's (1987) unrooted tree of three or more taxa. Lengths may be negative."""
    matrix, nodes = distances.copy(), list(range(len(taxa)))
    parents, lengths = np.full(2 * len(taxa) - 2, ROOT, np.int32), np.zeros(2 * len(taxa) - 2)
    for joint in range(len(taxa), len(parents) - 1):
        spread = matrix.sum(axis=1) / (len(nodes) - 2)
        i, j = _closest(matrix - (spread + spread[:, None]))
        lengths[nodes[i]] = (matrix[i, j] + spread[i] - spread[j]) / 2
        lengths[nodes[j]] = matrix[i, j] - lengths[nodes[i]]
        parents[[nodes[i], nodes.pop(j)]], nodes[i] = joint, joint
        matrix = _merged(matrix, i, j, (matrix[i] + matrix[j] - matrix[i, j]) / 2)
    parents[nodes], lengths[nodes] = len(parents) - 1, matrix.sum(axis=1) - matrix.sum() / 4
    return Tree.from_parents(taxa, parents, lengths).unrooted()


def upgma(taxa: tuple[str, ...], distances: Floats) -> Tree:
    """Return the rooted tree of average linkage, with all tips at one height."""
    matrix, nodes = distances.copy(), list(range(len(taxa)))
    parents = np.full(2 * len(taxa) - 1, ROOT, np.int32)
    heights, sizes = np.zeros(len(parents)), np.ones(len(parents))
    for joint in range(len(taxa), len(parents)):
        i, j = _closest(matrix)
        pair = [nodes[i], nodes.pop(j)]
        parents[pair], nodes[i] = joint, joint
        heights[joint], sizes[joint] = matrix[i, j] / 2, sizes[pair].sum()
        matrix = _merged(matrix, i, j, sizes[pair] @ matrix[[i, j]] / sizes[joint])
    return Tree.from_parents(taxa, parents, heights[parents] - heights)


def _closest(matrix: Floats) -> tuple[int, int]:
    """Return the pair with the least value. It overwrites the diagonal."""
    np.fill_diagonal(matrix, np.inf)
    i, j = divmod(int(matrix.argmin()), len(matrix))
    return min(i, j), max(i, j)


def _merged(matrix: Floats, i: int, j: int, row: Floats) -> Floats:
    matrix[i], matrix[:, i], matrix[i, i] = row, row, 0
    return np.delete(np.delete(matrix, j, axis=0), j, axis=1)
