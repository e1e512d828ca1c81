"""The one tree type. Nothing here recurses, so a tree may be of any depth."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Floats, Ints

ROOT = -1
"""The parent of the root."""
DETACHED = -2
"""The parent of a node that is not part of the tree, in the padded arrays that batches hold."""


@dataclass(frozen=True, eq=False)
class Tree:
    """A tree whose nodes may have any number of children.

    Node k is the tip `taxa[k]`, and the interior nodes follow. A child's number is below its parent's,
    so the root is last. `lengths[node]` belongs to the branch above the node, and is NaN if unknown.
    Whether the root means anything is for the caller to say. A set of taxa is an int with bit k for tip k.
    """

    taxa: tuple[str, ...]
    parents: Ints
    lengths: Floats
    labels: tuple[str, ...] = ()
    """Text on the branch above each node, such as its support. Empty if the tree has none."""

    @classmethod
    def from_parents(
        cls, taxa: tuple[str, ...], parents: Ints, lengths: Floats | None = None, labels: Sequence[str] = ()
    ) -> "Tree":
        """Build a tree from parents whose interior nodes come in any order.

        Detached nodes are dropped, a node with one child is merged into that child's branch, and the
        rest are numbered in a way that depends on the rooted topology alone.
        """
        above: list[int] = parents.tolist()
        length: list[float] = [np.nan] * len(above) if lengths is None else lengths.tolist()
        label = list(labels) or [""] * len(above)
        children = _children(above)
        root = above.index(ROOT)
        while len(children[root]) == 1:
            root = children[root][0]
        order = [root]
        for node in order:
            for place, child in enumerate(children[node]):
                while len(children[child]) == 1:
                    only = children[child][0]
                    length[only] += length[child]
                    label[only] = label[only] or (label[child] if children[only] else "")
                    child = children[node][place] = only
                above[child] = node
                order.append(child)
        first_tip = [*range(len(taxa)), *[len(taxa)] * (len(above) - len(taxa))]
        size = [1] * len(taxa) + [0] * (len(above) - len(taxa))
        for node in order[:0:-1]:
            parent = above[node]
            size[parent] += size[node]
            if first_tip[node] < first_tip[parent]:
                first_tip[parent] = first_tip[node]
        interior = sorted((node for node in order if children[node]), key=lambda v: (size[v], first_tip[v]))
        nodes = [*range(len(taxa)), *interior]
        number = {node: place for place, node in enumerate(nodes)}
        return cls(
            taxa,
            np.array([number[above[node]] for node in nodes[:-1]] + [ROOT], np.int32),
            np.array([length[node] for node in nodes[:-1]] + [0.0]),
            tuple(label[node] for node in nodes) if any(label) else (),
        )

    @classmethod
    def from_clades(cls, taxa: tuple[str, ...], clades: Iterable[int]) -> "Tree":
        """Build the tree that has just these nested or disjoint clades. With none, it is the star."""
        everyone = (1 << len(taxa)) - 1
        nested = sorted({everyone, *(clade for clade in clades if clade.bit_count() > 1)}, key=int.bit_count)
        parents = np.full(len(taxa) + len(nested), ROOT, np.int32)
        top = list(range(len(taxa)))
        for node, clade in enumerate(nested, len(taxa)):
            for tip in members(clade):
                parents[top[tip]], top[tip] = node, node
        return cls.from_parents(taxa, parents)

    @property
    def root(self) -> int:
        return len(self.parents) - 1

    @property
    def interior_branches(self) -> range:
        """The interior nodes other than the root."""
        return range(len(self.taxa), self.root)

    def children(self) -> list[list[int]]:
        return _children(self.parents.tolist())

    def clades(self) -> list[int]:
        """Return the taxa below each node."""
        below = [1 << tip for tip in range(len(self.taxa))] + [0] * (len(self.parents) - len(self.taxa))
        for node, parent in enumerate(self.parents[:-1].tolist()):
            below[parent] |= below[node]
        return below

    def depths(self) -> list[float]:
        """Return each node's distance from the root. A negative length counts as 0."""
        parents, lengths, found = self.parents.tolist(), self.lengths.tolist(), [0.0] * len(self.parents)
        for node in reversed(range(self.root)):
            found[node] = found[parents[node]] + max(lengths[node], 0)
        return found

    def splits(self, *, rooted: bool = False) -> frozenset[int]:
        """Return the interior branches: as clades if rooted, else as the side that lacks taxon 0."""
        count = len(self.taxa)
        clades = self.clades()[count:-1]
        if rooted:
            return frozenset(clades)
        sides = (as_split(clade, count) for clade in clades)
        return frozenset(side for side in sides if 1 < side.bit_count() < count - 1)

    def topology_id(self, *, rooted: bool = False) -> str:
        """Return a short hash of the topology. The leading letter keeps spreadsheets from seeing a number."""
        text = ",".join(f"{split:x}" for split in sorted(self.splits(rooted=rooted)))
        return "t" + hashlib.blake2b(text.encode(), digest_size=6).hexdigest()

    def rerooted(self, node: int) -> "Tree":
        """Return the tree hung from this interior node."""
        parents, lengths = self.parents.copy(), self.lengths.copy()
        labels = list(self.labels)
        parents[node] = ROOT
        while (parent := int(self.parents[node])) != ROOT:
            parents[parent], lengths[parent] = node, self.lengths[node]
            if labels:
                labels[parent] = self.labels[node]
            node = parent
        if labels:
            labels[parents.tolist().index(ROOT)] = ""
        return Tree.from_parents(self.taxa, parents, lengths, labels)

    def rooted_above(self, node: int) -> "Tree":
        """Return the tree with its root in the middle of the branch above `node`."""
        parents = np.append(self.parents, self.parents[node])
        lengths = np.append(self.lengths, self.lengths[node] / 2)
        joint = len(self.parents)
        parents[node], lengths[node] = joint, lengths[joint]
        labels = (*self.labels, self.labels[node]) if self.labels else ()
        return Tree(self.taxa, parents, lengths, labels).rerooted(joint)

    def unrooted(self) -> "Tree":
        """Return the one spelling of the unrooted tree: hung from the node next to taxon 0."""
        node = int(self.parents[0])
        if node == self.root and len(neighbours := self.children()[node]) == 2 and len(self.taxa) > 2:
            node = neighbours[1]
        return self.rerooted(node)

    def restricted(self, tips: int) -> "Tree":
        """Return the tree on just this set of its taxa. Branches that are merged add their lengths."""
        clades, own = self.clades(), members(tips)
        nodes = [*own, *(node for node in range(len(self.taxa), len(clades)) if clades[node] & tips)]
        number = {node: place for place, node in enumerate(nodes)} | {ROOT: ROOT}
        parents = np.array([number[parent] for parent in self.parents[nodes].tolist()], np.int32)
        labels = [self.labels[node] for node in nodes] if self.labels else ()
        return Tree.from_parents(tuple(self.taxa[tip] for tip in own), parents, self.lengths[nodes], labels)

    def with_lengths(self, lengths: Floats) -> "Tree":
        return replace(self, lengths=lengths)

    def with_taxa(self, taxa: tuple[str, ...], renamed: Mapping[str, str] | None = None) -> "Tree":
        """Return the tree with its tips numbered as in `taxa`, which holds the same names once renamed."""
        place = {name: tip for tip, name in enumerate(taxa)}
        old = np.arange(len(self.parents))
        old[[place[renamed[name] if renamed else name] for name in self.taxa]] = np.arange(len(taxa))
        labels = [self.labels[node] for node in old] if self.labels else ()
        return Tree.from_parents(taxa, self.parents[old], self.lengths[old], labels)


def as_split(clade: int, taxa: int) -> int:
    """Return the side of the clade's branch that lacks taxon 0."""
    return clade ^ ((1 << taxa) - 1) if clade & 1 else clade


def members(clade: int) -> list[int]:
    """Return the tips in a set of taxa."""
    return [tip for tip, bit in enumerate(reversed(f"{clade:b}")) if bit == "1"]


def stack(trees: Sequence[Tree]) -> tuple[Ints, Floats]:
    """Return `parents[tree, node]` and `lengths[tree, node]`, padded with detached nodes."""
    width = 2 * len(trees[0].taxa) - 1 if trees else 0
    parents = np.full((len(trees), width), DETACHED, np.int32)
    lengths = np.zeros((len(trees), width))
    for row, tree in enumerate(trees):
        parents[row, : len(tree.parents)] = tree.parents
        lengths[row, : len(tree.parents)] = tree.lengths
    return parents, lengths


def _children(parents: list[int]) -> list[list[int]]:
    children: list[list[int]] = [[] for _ in parents]
    for node, parent in enumerate(parents):
        if parent >= 0:
            children[parent].append(node)
    return children
