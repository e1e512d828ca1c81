"""Rearrangements of a binary tree: prune a subtree and regraft it. The nearest regrafts are the NNIs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.trees.batch import TreeBatch, scramble
from phylo_core.trees.tree import DETACHED, ROOT, Tree, as_split


class Pruned(NamedTuple):
    """Base trees, each with a detached subtree, a spare node to attach it by, and the branches to try."""

    bases: TreeBatch
    subtrees: Ints
    spares: Ints
    targets: Ints


def count_cuts(taxa: int, *, rooted: bool) -> int:
    """Cut k takes the subtree below node k. Unrooted, further cuts take all that is above a node."""
    return 2 * taxa - 1 if rooted else 3 * taxa - 2


def prune(trees: TreeBatch, cuts: Sequence[int], reach: int, *, rooted: bool) -> Pruned | None:
    """Cut each tree, unless that leaves nowhere else to go. Targets are padded to `reach` with -1."""
    return prune_where_possible(trees, cuts, reach, rooted=rooted)[0]


def prune_where_possible(
    trees: TreeBatch, cuts: Sequence[int], reach: int, *, rooted: bool
) -> tuple[Pruned | None, Ints]:
    """Do as `prune` does, and say which cuts were made."""
    each = zip(trees.parents.tolist(), trees.lengths.tolist(), cuts, strict=True)
    rows = [
        (cut, *row) for parents, lengths, cut in each if (row := _prune(parents, lengths, cut, reach, rooted))
    ]
    if not rows:
        return None, np.arange(0)
    made, above, length, subtrees, spares, targets = zip(*rows, strict=True)
    bases = TreeBatch(np.array(above, np.int32), np.array(length))
    return Pruned(bases, *(np.array(column, np.int32) for column in (subtrees, spares, targets))), np.array(
        made
    )


def surroundings(trees: TreeBatch, *, rooted: bool) -> Ints:
    """Return [tree, cut]: a hash of the part cut off, and of the splits within three branches of it."""
    count, width = trees.parents.shape
    taxa, keys = (width + 1) // 2, trees.split_keys(rooted=rooted)
    rows, above = np.arange(count)[:, None], np.where(trees.parents < 0, width, trees.parents)
    for _ in range(3):
        at_nodes = np.hstack([keys, np.zeros((count, 1), np.int64)])
        np.add.at(at_nodes, (rows, above), keys)
        keys = scramble(at_nodes[:, :-1] + at_nodes[rows, above]) * (trees.parents >= 0)
    tips = scramble(np.arange(taxa))
    below = trees.sums_below(tips)
    return np.hstack([keys + scramble(below), (keys + scramble(tips.sum() - below))[:, taxa:]])


def _prune(
    parents: list[int], lengths: list[float], cut: int, reach: int, rooted: bool
) -> tuple[list[int], list[float], int, int, list[int]] | None:
    taxa = (len(parents) + 1) // 2
    subtree = cut if cut < len(parents) else cut - len(parents) + taxa
    if parents[subtree] < 0:
        return None
    if cut >= len(parents):
        subtree = _hang_from(subtree, parents, lengths)
    spare, parents[subtree] = parents[subtree], DETACHED
    rest = [node for node, parent in enumerate(parents) if parent == spare]
    if len(rest) == 2:  # the spare node was the root of an unrooted tree
        if rest[1] < taxa:
            return None
        parents[rest[0]], parents[rest[1]] = rest[1], ROOT
        lengths[rest[0]] += lengths[rest[1]]
    else:
        parents[rest[0]] = parents[spare]
        lengths[rest[0]] += lengths[spare]
    parents[spare] = DETACHED
    targets = _nearest(parents, rest[0], reach, rooted)
    return (parents, lengths, subtree, spare, targets + [-1] * (reach - len(targets))) if targets else None


def _hang_from(node: int, parents: list[int], lengths: list[float]) -> int:
    """Make the node the root, keeping every node's number. Returns its former parent."""
    former, below, length = parents[node], ROOT, lengths[node]
    while node != ROOT:
        above = parents[node]
        parents[node], lengths[node], length = below, length, lengths[node]
        below, node = node, above
    return former


def _nearest(parents: list[int], origin: int, reach: int, rooted: bool) -> list[int]:
    """List the branches by their distance from the one above `origin`, which is left out."""
    children: list[list[int]] = [[] for _ in parents]
    for node, parent in enumerate(parents):
        if parent >= 0:
            children[parent].append(node)
    found, seen = [origin], {origin}
    for node in found:
        parent = parents[node]
        beside = [*children[parent], *[parent] * (rooted or parents[parent] != ROOT)] if parent >= 0 else []
        fresh = [other for other in children[node] + beside if other not in seen]
        seen.update(fresh)
        found += fresh
        if len(found) > reach:
            break
    return found[1 : reach + 1]


def interchanges(trees: TreeBatch) -> tuple[TreeBatch, Ints, Ints]:
    """Return the two NNI neighbours across each interior branch of binary trees, with its tree and node."""
    parents, taxa = trees.parents, (trees.parents.shape[1] + 1) // 2
    rows, nodes = np.nonzero(parents[:, taxa:] >= 0)
    nodes, own = nodes + taxa, parents[rows]
    children = np.nonzero(own == nodes[:, None])[1]
    beside = (own == parents[rows, nodes][:, None]) & (np.arange(parents.shape[1]) != nodes[:, None])
    rows, nodes, siblings = (np.repeat(column, 2) for column in (rows, nodes, beside.argmax(axis=1)))
    moved, each = trees[rows], np.arange(len(rows))
    moved.parents[each, children], moved.parents[each, siblings] = parents[rows, nodes], nodes
    # The new branch starts short, and its children take up the difference.
    shift = moved.lengths[each, nodes] / 2
    moved.lengths[each, nodes] = shift + moved.lengths.mean(axis=1) / 50
    moved.lengths[each, children] += shift
    return moved, rows, nodes


def random_neighbour(tree: TreeBatch, rng: np.random.Generator, *, rooted: bool) -> TreeBatch:
    """Return the tree after one random move to a branch close by."""
    cut = int(rng.integers(count_cuts((tree.parents.shape[1] + 1) // 2, rooted=rooted)))
    if not (pruned := prune(tree, [cut], 6, rooted=rooted)):
        return tree
    target = rng.choice(pruned.targets[pruned.targets >= 0], 1)
    half, pendant = pruned.bases.lengths[0, target] / 2, pruned.bases.lengths[0, pruned.subtrees]
    return pruned.bases.grafted(
        pruned.subtrees, pruned.spares, target, np.column_stack([half, half, pendant])
    )


def combine(base: Tree, improved: list[Tree], *, rooted: bool) -> list[Tree]:
    """Apply together those of the moves, best first, that touch different branches.

    Returns the tree after 2, 4, 8 ... of them and after all, since gains need not add up.
    """
    original = _branches(base, rooted)
    current, added = dict(original), list[int]()
    stages = []
    for tree in improved:
        own = _branches(tree, rooted)
        gone, new = original.keys() - own.keys(), own.keys() - original.keys()
        if gone <= current.keys() and all(a & b in (0, a, b) and a != b for a in new for b in added):
            current = {key: length for key, length in current.items() if key not in gone}
            current |= {
                key: t for key, t in own.items() if key in new or (key in current and t != original[key])
            }
            added += new
            stages.append(current)
    chosen = [
        stage for count, stage in enumerate(stages, 1) if count.bit_count() == 1 or count == len(stages)
    ]
    return [_from_branches(base.taxa, stage, rooted) for stage in chosen[1:]]


def exchanges(base: Tree, other: Tree, *, rooted: bool) -> list[Tree]:
    """Return a tree for each region in which the two differ: the base, with that region from the other."""
    ours, theirs = _branches(base, rooted), _branches(other, rooted)
    regions: list[set[int]] = []
    for new in sorted(theirs.keys() - ours.keys()):
        region = {new, *(key for key in ours if key & new not in (0, key, new))}
        touching = [known for known in regions if known & region]
        regions = [known for known in regions if known not in touching] + [region.union(*touching)]
    swapped = (
        {key: (theirs if key in region else ours)[key] for key in ours.keys() ^ region} for region in regions
    )
    return [_from_branches(base.taxa, branches, rooted) for branches in swapped]


def _keys(tree: Tree, rooted: bool) -> list[int]:
    return [clade if rooted else as_split(clade, len(tree.taxa)) for clade in tree.clades()[:-1]]


def _branches(tree: Tree, rooted: bool) -> dict[int, float]:
    return dict(zip(_keys(tree, rooted), tree.lengths[:-1].tolist(), strict=True))


def _from_branches(taxa: tuple[str, ...], branches: dict[int, float], rooted: bool) -> Tree:
    tree = Tree.from_clades(taxa, (key for key in branches if rooted or key.bit_count() < len(taxa) - 1))
    lengths: Floats = np.array([branches[key] for key in _keys(tree, rooted)] + [0.0])
    return tree.with_lengths(lengths)
