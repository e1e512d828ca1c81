"""A true tree, and the wrong trees nearest to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.distance.interior import Quartets
from phylo_core.trees.batch import TreeBatch, scramble
from phylo_core.trees.tree import Tree, as_split, members


@dataclass(frozen=True, eq=False)
class Truth:
    """Sequences evolve down `tree` as it is written. Estimates are judged without their roots."""

    tree: Tree

    @cached_property
    def unrooted(self) -> Tree:
        return self.tree.unrooted()

    @cached_property
    def splits(self) -> frozenset[int]:
        return self.tree.splits()

    @cached_property
    def branches(self) -> list[int]:
        """The split of each branch, with those of the tips first."""
        return [as_split(clade, len(self.tree.taxa)) for clade in self.unrooted.clades()[:-1]]

    def branch_names(self) -> list[tuple[str, ...]]:
        """Return the taxa on the smaller side of each branch."""
        everyone = (1 << len(self.tree.taxa)) - 1
        sides = (min(split, split ^ everyone, key=int.bit_count) for split in self.branches)
        return [tuple(self.tree.taxa[tip] for tip in members(side)) for side in sides]

    def match(self, batch: TreeBatch) -> tuple[Bools, Floats]:
        """Return which binary trees have the true topology, and their lengths [tree, true branch]."""
        tips = scramble(np.arange(len(self.tree.taxa)))
        own, others = (trees.sums_below(tips) for trees in (self._batch, batch))
        own, others = (
            np.minimum(hashes, tips.sum() - hashes) for hashes in (own[0, : len(self.branches)], others)
        )
        same = (others[:, :, None] == own) & (batch.parents >= 0)[:, :, None]
        # A root cuts its branch in two, and both halves match.
        return np.asarray(same.any(axis=1).all(axis=1)), (same * batch.lengths[:, :, None]).sum(axis=1)

    @cached_property
    def _batch(self) -> TreeBatch:
        return TreeBatch.of([self.unrooted])

    @cached_property
    def rivals(self) -> list[tuple[Tree, int]]:
        """Each tree that differs in one branch, and the node below that wrong branch."""
        tree, found = self.unrooted, []
        children, clades = tree.children(), tree.clades()
        for node in tree.interior_branches:
            sibling = next(child for child in children[tree.parents[node]] if child != node)
            for child in children[node]:
                wrong = clades[child] | clades[sibling]
                rival = Tree.from_clades(tree.taxa, [*clades[:node], wrong, *clades[node + 1 :]])
                found.append((rival, rival.clades().index(wrong)))
        return found

    @cached_property
    def resolutions(self) -> tuple[TreeBatch, Ints, Ints]:
        """The true tree and its rivals; and the rows and nodes of each true branch and its two wrong ones."""
        rows, nodes = [], []
        for place, node in enumerate(self.unrooted.interior_branches):
            rows += [0, 2 * place + 1, 2 * place + 2]
            nodes += [node, self.rivals[2 * place][1], self.rivals[2 * place + 1][1]]
        return (
            TreeBatch.of([self.unrooted, *(tree for tree, _ in self.rivals)]),
            np.array(rows),
            np.array(nodes),
        )

    @cached_property
    def rival_quartets(self) -> Quartets:
        return Quartets.of(self.rivals, len(self.tree.taxa))
