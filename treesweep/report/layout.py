"""Where the nodes of a tree go, in text and in a figure."""

import math

from phylo_core.trees.tree import Tree


def has_lengths(tree: Tree) -> bool:
    return bool(tree.lengths[:-1].sum() > 0)


def depths(tree: Tree) -> list[float]:
    """Return each node's distance from the root. Without lengths, the tips line up."""
    parents: list[int] = tree.parents.tolist()
    below_root = range(tree.root)
    if not has_lengths(tree):
        heights = [0.0] * len(parents)
        for node in below_root:
            heights[parents[node]] = max(heights[parents[node]], heights[node] + 1)
        return [heights[-1] - height for height in heights]
    return tree.depths()


def top_to_bottom(tree: Tree) -> list[int]:
    """Return the nodes in drawing order, with each interior node amid its children."""
    children, order = tree.children(), []
    pending = [(tree.root, False)]
    while pending:
        node, opened = pending.pop()
        if opened or not children[node]:
            order.append(node)
            continue
        items = [(child, False) for child in children[node]]
        items.insert(len(items) // 2, (node, True))
        pending += reversed(items)
    return order


def round_step(span: float) -> float:
    """Return the largest of 1, 2 or 5 times a power of ten that fits in the span."""
    power = 10.0 ** math.floor(math.log10(span))
    return power * (5 if span >= 5 * power else 2 if span >= 2 * power else 1)
