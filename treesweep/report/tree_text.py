"""A tree drawn in ASCII."""

from collections.abc import Sequence

from phylo_core.trees.tree import Tree
from treesweep.report import layout
from treesweep.report.cells import printable

_TREE_WIDTH = 60


def draw_tree(tree: Tree, labels: Sequence[str] = ()) -> str:
    """Draw a tree with a line for each node. Branches are to scale, but at least two characters long."""
    order, depths, parents = layout.top_to_bottom(tree), layout.depths(tree), tree.parents.tolist()
    to_scale = layout.has_lengths(tree)
    scale = _TREE_WIDTH / max(depths) if to_scale else 4
    column = [0] * len(order)
    for node in reversed(range(tree.root)):
        column[node] = max(round(depths[node] * scale), column[parents[node]] + 2)
    row = {node: place for place, node in enumerate(order)}
    lines = [[" "] * (column[node] + 1) for node in order]
    for node, children in enumerate(tree.children()):
        for line in lines[row[children[0]] : row[children[-1]]] if children else ():
            line[column[node]] = "|"
    for node, parent in enumerate(parents[:-1]):
        lines[row[node]][column[parent] : column[node]] = "+" + "-" * (column[node] - column[parent] - 1)
    names = [*tree.taxa, *(labels[len(tree.taxa) :] or [""] * (len(order) - len(tree.taxa)))]
    drawn = [f"{''.join(lines[row[node]]).rstrip()} {printable(names[node])}".rstrip() for node in order]
    if to_scale:
        step = layout.round_step(max(depths) / 4)
        drawn += ["", f"|{'-' * (round(step * scale) - 1)}| {step:g} per site"]
    return "\n".join(drawn)


def draw_lineages(tree: Tree, labels: Sequence[str], sizes: Sequence[int]) -> str:
    """Draw a tree with a line for each tip, not to scale. A lineage of several taxa ends in a triangle."""
    drawn = [
        [f"--<| {printable(name)} ({size})" if size > 1 else f"-- {printable(name)}"]
        for name, size in zip(tree.taxa, sizes, strict=True)
    ]
    for node, children in enumerate(tree.children()[len(drawn) :], len(drawn)):
        stem, lines = "" if node == tree.root else f"-{labels[node] or '-'}-", []
        for child in children:
            rail = " " if child == children[-1] else "|"
            lines += ["+" + drawn[child][0], *(rail + line for line in drawn[child][1:])]
        drawn.append([stem + lines[0], *(" " * len(stem) + line for line in lines[1:])])
    return "\n".join(drawn[-1])
