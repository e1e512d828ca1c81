"""Trees in the user's own terms: over named lineages, and by the groupings of those that they have.

A grouping is a set of lineages, as an int with bit k for lineage k.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phylo_core.arrays import Bools
from phylo_core.trees.splits import shared_splits, split_among
from phylo_core.trees.tree import Tree, members
from search.findings import Findings
from search.inference.supports import forced_splits
from search.space.topologies import Space

_LONGEST_NAME = 24
_MANY_TAXA = 12
"""Given trees with more taxa are shown with the clades that they all share as lineages."""


@dataclass(frozen=True)
class Grouping:
    lineages: tuple[str, ...]
    row: int
    """That of the best tree that has it, from 0."""
    set_trees: int
    """How many trees of the confidence set have it."""
    forced: bool = False


@dataclass(frozen=True, eq=False)
class LineageTree:
    """A tree whose tips are the lineages."""

    tree: Tree
    depths: tuple[float, ...]
    """How far each lineage's furthest taxon lies beyond its tip."""
    sizes: tuple[int, ...]
    groupings: tuple[int, ...]
    """That of the branch above each node, or 0."""


def name_lineages(
    taxa: Sequence[str], lineages: Sequence[int], named: Mapping[str, tuple[str, ...]]
) -> dict[str, tuple[str, ...]]:
    """Return each lineage's taxa by its name. A clade that has none is called after its members."""
    given, found = {frozenset(own): name for name, own in named.items()}, dict[str, tuple[str, ...]]()
    for lineage in lineages:
        own = tuple(taxa[tip] for tip in members(lineage))
        name = given.get(frozenset(own)) or own[0]
        if len(own) > 1 and frozenset(own) not in given:
            name = _after_members(own, given)
            while name in found or name in named or name in taxa:
                name += "_"
        found[name] = own
    return found


def _after_members(taxa: tuple[str, ...], given: Mapping[frozenset[str], str]) -> str:
    parts, left = [], set(taxa)
    for clade in sorted(given, key=len, reverse=True):
        if clade <= left:
            parts.append(given[clade])
            left -= clade
    parts += sorted(left)
    both = "&".join(parts)
    return (
        both if len(parts) == 2 and len(both) <= _LONGEST_NAME else f"{parts[0][: _LONGEST_NAME - 6]}_group"
    )


@dataclass(frozen=True, eq=False)
class NamedLineages:
    names: tuple[str, ...]
    taxa: tuple[tuple[str, ...], ...]
    rooted: bool
    telling: int
    """The lineages that have any data."""
    outgroup: int
    """The lineages that no grouping is to hold. If there are none, a grouping is its split's smaller side."""
    named_clades: Mapping[frozenset[str], str]

    @classmethod
    def of(cls, findings: Findings) -> "NamedLineages":
        taxa, given = findings.kept.trees[0].taxa, dict(findings.named_clades)
        named = dict(sorted(name_lineages(taxa, _fixed_clades(findings), given).items()))
        empty = set(findings.setup.empty_taxa if findings.setup else ())
        outside = set(findings.outgroup) or {
            t for name, own in named.items() if name.lower() == "outgroup" for t in own
        }
        telling = sum(1 << k for k, own in enumerate(named.values()) if set(own) - empty)
        outgroup = sum(1 << k for k, own in enumerate(named.values()) if outside & set(own))
        clades = {frozenset(own): name for name, own in given.items()}
        return cls(tuple(named), tuple(named.values()), findings.rooted, telling, outgroup & telling, clades)

    @cached_property
    def _bits(self) -> dict[str, int]:
        return {taxon: 1 << k for k, own in enumerate(self.taxa) for taxon in own}

    def present(self, tree: Tree) -> int:
        """Return the lineages with data that the tree has."""
        return sum({self._bits[taxon] for taxon in tree.taxa}) & self.telling

    def grouping(self, side: int, among: int) -> int:
        """Return the grouping that a split makes among these lineages, or 0 if it makes none."""
        if not (side := split_among(side, among, rooted=self.rooted)) or self.rooted:
            return side
        if outgroup := self.outgroup & among:
            return side ^ among if side & outgroup & -outgroup else side
        return min(side, side ^ among, key=int.bit_count)

    def groupings(self, tree: Tree) -> frozenset[int]:
        """The tree may lack some taxa."""
        among = self.present(tree)
        return frozenset(self.grouping(side, among) for side in set(self._below(tree))) - {0}

    def names_in(self, grouping: int, last: int = 0) -> tuple[str, ...]:
        """List a grouping's lineages, with those that are also in `last` at the end."""
        return tuple(self.names[k] for k in (*members(grouping & ~last), *members(grouping & last)))

    def text(self, grouping: int, last: int = 0) -> str:
        taxa = frozenset(taxon for k in members(grouping) for taxon in self.taxa[k])
        return self.named_clades.get(taxa) or " + ".join(self.names_in(grouping, last))

    def differences(self, tree: Tree, other: Tree) -> tuple[list[str], list[str]]:
        """Name the groupings that only the first tree has, and those that only the other has.

        Small ones lead.
        """
        own, theirs = self.groupings(tree), self.groupings(other)
        gained, lost = (
            sorted(each, key=lambda g: (g.bit_count(), g)) for each in (own - theirs, theirs - own)
        )
        shared = gained[0] & lost[0] if gained and lost else 0
        return [self.text(each, shared) for each in gained], [self.text(each, shared) for each in lost]

    def contracted(self, tree: Tree) -> LineageTree:
        """Cut each lineage off at its root. An unrooted tree is hung so that its clades are its groupings."""
        tree = self._hung(tree)
        below, clades, depths, parents = (
            self._below(tree),
            tree.clades(),
            tree.depths(),
            tree.parents.tolist(),
        )
        tops = {below[node]: node for node in range(tree.root) if below[node].bit_count() == 1}
        tips = [tops[1 << k] for k in range(len(self.names))]
        nodes = [*tips, *(node for node, own in enumerate(below) if own.bit_count() > 1)]
        number = {node: place for place, node in enumerate(nodes)}
        above = np.array([number.get(parents[node], -1) for node in nodes], np.int32)
        small = Tree.from_parents(self.names, above, tree.lengths[nodes])
        reach = (max(depths[tip] for tip in members(clades[node])) - depths[node] for node in tips)
        groupings = (self.grouping(side, self.telling) for side in small.clades())
        return LineageTree(small, tuple(reach), tuple(map(len, self.taxa)), tuple(groupings))

    def _below(self, tree: Tree) -> list[int]:
        below = [self._bits[taxon] for taxon in tree.taxa] + [0] * (len(tree.parents) - len(tree.taxa))
        for node, parent in enumerate(tree.parents[:-1].tolist()):
            below[parent] |= below[node]
        return below

    def _hung(self, tree: Tree) -> Tree:
        if self.rooted:
            return tree
        tree = tree.unrooted()
        clades, below, count = tree.clades(), self._below(tree), len(self.names)
        if self.outgroup:
            first = self.taxa[members(self.outgroup)[0]]
            wanted = sum(1 << tip for tip, taxon in enumerate(tree.taxa) if taxon in first)
            return tree.rooted_above(
                next(n for n, own in enumerate(clades) if wanted in (own, own ^ clades[-1]))
            )
        # The last node with over half of the lineages below it, apart from that of taxon 0, is in the middle.
        others = [(own & ~self._bits[tree.taxa[0]]).bit_count() for own in below]
        return tree.rerooted(next(node for node, own in enumerate(others) if 2 * own >= count and own > 1))


def _fixed_clades(findings: Findings) -> Sequence[int]:
    trees, rooted, constraint = (
        findings.kept.trees,
        findings.rooted,
        findings.constraint.tree if findings.constraint else None,
    )
    taxa = trees[0].taxa
    if findings.method in ("evaluate", "test") and (len(taxa) > _MANY_TAXA or findings.named_clades):
        constraint = Tree.from_clades(
            taxa, shared_splits(trees, trees[0].splits(rooted=rooted), rooted=rooted)
        )
    lineages = Space.of(taxa, rooted=rooted, constraint=constraint).lineages
    return lineages if len(lineages) >= 4 - rooted else [1 << tip for tip in range(len(taxa))]


def list_groupings(lineages: NamedLineages, findings: Findings, in_set: Bools) -> tuple[Grouping, ...]:
    """Return every grouping of the kept trees, in the order of their best trees."""
    first, counts = dict[int, int](), dict[int, int]()
    for row, (tree, member) in enumerate(zip(findings.kept.trees, in_set.tolist(), strict=True)):
        own = lineages.groupings(tree)
        for grouping in own:
            first.setdefault(grouping, row)
            counts[grouping] = counts.get(grouping, 0) + member
    forced = forced_groupings(lineages, findings)
    order = sorted(first, key=lambda grouping: (first[grouping], grouping.bit_count(), grouping))
    return tuple(Grouping(lineages.names_in(own), first[own], counts[own], own in forced) for own in order)


def forced_groupings(lineages: NamedLineages, findings: Findings) -> frozenset[int]:
    forced = forced_splits(findings)
    return lineages.groupings(Tree.from_clades(findings.kept.trees[0].taxa, forced))
