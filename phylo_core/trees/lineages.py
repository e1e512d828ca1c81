"""Fixed clades as single tips, so that a search need only handle the branches between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import DETACHED, ROOT, Tree, members


@dataclass(frozen=True, eq=False)
class Lineages:
    """Each lineage is one taxon, or a binary clade with the lengths of its inner branches.

    A tree *on the lineages* has them as its tips, in this order.
    """

    taxa: tuple[int, ...]
    """The set of taxa in each."""
    clades: TreeBatch
    """Each as a tree on all the taxa, with the rest detached. No two use the same interior node."""

    @classmethod
    def of(cls, tree: Tree, groups: Sequence[int]) -> "Lineages":
        """Take each group of taxa as it is in this tree. An unrooted tree may hang from within one."""
        count, everyone = len(tree.taxa), (1 << len(tree.taxa)) - 1
        if not set(groups) <= set(clades := tree.clades()):
            outside = next(everyone ^ group for group in groups if group not in clades)
            tree = tree.rerooted(clades.index(outside))
            clades = tree.clades()
        parents = np.full((len(groups), 2 * count - 1), DETACHED, np.int32)
        lengths, unused = np.zeros(parents.shape), count
        for row, group in enumerate(groups):
            inner = [node for node in range(count, len(clades)) if clades[node] | group == group]
            number = {tip: tip for tip in members(group)} | {node: unused + k for k, node in enumerate(inner)}
            for node, own in number.items():
                top = clades[node] == group
                parents[row, own] = ROOT if top else number[int(tree.parents[node])]
                lengths[row, own] = tree.lengths[node]
            unused += len(inner)
        return cls(tuple(groups), TreeBatch(parents, lengths))

    def __len__(self) -> int:
        return len(self.taxa)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lineages) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> bytes:
        return self.clades.parents.tobytes() + self.clades.lengths.tobytes()

    @property
    def single_taxa(self) -> list[int]:
        """The taxon that each lineage is, or -1 for a clade."""
        return [group.bit_length() - 1 if group.bit_count() == 1 else -1 for group in self.taxa]

    @cached_property
    def tops(self) -> Ints:
        """The node at the top of each."""
        return np.asarray((self.clades.parents == ROOT).argmax(axis=1))

    def with_lengths(self, tree: TreeBatch) -> tuple["Lineages", Floats]:
        """Take the lengths of a tree that `expand` gave. Also returns those of the tree on the lineages."""
        return replace(self, clades=self.clades.with_lengths(tree.lengths[0])), tree.lengths[0, self._nodes]

    @cached_property
    def _nodes(self) -> Ints:
        """The node that each node of a tree on the lineages becomes.

        The interior ones that no clade uses are last.
        """
        width = self.clades.parents.shape[1]
        return np.concatenate([self.tops, np.arange(width - len(self) + 1, width)])

    def expand(self, batch: TreeBatch) -> TreeBatch:
        """Turn trees on the lineages into trees on the taxa."""
        used, nodes = self.clades.parents != DETACHED, np.append(self._nodes, [DETACHED, ROOT])
        parents = np.tile(self.clades.parents.max(axis=0), (len(batch), 1))
        lengths = np.tile((self.clades.lengths * used).sum(axis=0), (len(batch), 1))
        parents[:, self._nodes], lengths[:, self._nodes] = nodes[batch.parents], batch.lengths
        return TreeBatch(parents, lengths)

    def contract(self, tree: Tree) -> Tree:
        """Turn a tree on the taxa, which has every lineage, into one on the lineages, named by number."""
        everyone = (1 << len(tree.taxa)) - 1
        if not set(self.taxa) <= set(clades := tree.clades()):
            tree = tree.rerooted(clades.index(next(everyone ^ own for own in self.taxa if own not in clades)))
            clades = tree.clades()
        within = [any(clade | group == group for group in self.taxa) for clade in clades]
        nodes = [*map(clades.index, self.taxa), *(node for node, inside in enumerate(within) if not inside)]
        number = {node: place for place, node in enumerate(nodes)} | {ROOT: ROOT}
        parents = np.array([number[int(tree.parents[node])] for node in nodes], np.int32)
        return Tree.from_parents(tuple(map(str, range(len(self)))), parents, tree.lengths[nodes])
