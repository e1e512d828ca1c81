"""Which tree each row of a file of site log-likelihoods belongs to."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from phylo_core.errors import InputError
from phylo_core.trees.tree import Tree
from treesweep.inputs.trees import TreeSource, load_trees

_NAME = re.compile(r"(?:Partial_)?(?:(?:Tree|tree|tr)_?([0-9]{1,12}))?_?(t[0-9a-f]{12})?")


class RowName(NamedTuple):
    """What a name such as Tree3_t9e551ccaff88 says: the tree's place in its file, and its topology."""

    number: int | None
    topology: str | None

    @classmethod
    def read(cls, name: str) -> "RowName":
        found = _NAME.fullmatch(name)
        return cls(int(found[1]) if found and found[1] else None, found[2] if found else None)


def pair_rows(
    rows: Sequence[RowName], source: TreeSource | None, notes: list[str]
) -> tuple[list[str], list[Tree]]:
    """Return each row's number among the trees, and its tree if they are given.

    Rows go by their topologies if all have one, else by their numbers, and else by their order.
    """
    numbers = [row.number or 0 for row in rows]
    if not all(numbers) or len(set(numbers)) < len(rows):
        numbers = list(range(1, len(rows) + 1))
    if source is None:
        return list(map(str, numbers)), []
    trees = load_trees(source, notes=notes)
    trees = load_trees(trees, sorted(trees[0].taxa))
    if all(row.topology for row in rows):
        numbers = _by_topology(rows, trees)
    elif max(numbers) > len(trees) or (len(trees) > len(rows) and numbers == sorted(numbers)):
        raise InputError(
            f"--trees gives {len(trees):,} trees, but there are site log-likelihoods for {max(numbers):,}; "
            "give the same trees, in the same order"
        )
    if numbers != list(range(1, len(trees) + 1)):
        notes.append(
            f"Rows were paired with trees by their names: the first row is tree {numbers[0]} of --trees."
        )
    return list(map(str, numbers)), [trees[number - 1] for number in numbers]


def _by_topology(rows: Sequence[RowName], trees: list[Tree]) -> list[int]:
    unused: dict[str, list[int]] = {}
    for number, tree in enumerate(trees, 1):
        for topology in {tree.topology_id(), tree.topology_id(rooted=True)}:
            unused.setdefault(topology, []).append(number)
    found = []
    for place, row in enumerate(rows, 1):
        if not (own := unused.get(row.topology or "")):
            raise InputError(
                f"row {place} is of the topology {row.topology}, which --trees lacks; "
                "give the trees that were scored, with the alignment's names"
            )
        found.append(own.pop(own.index(row.number) if row.number is not None and row.number in own else 0))
    return found
