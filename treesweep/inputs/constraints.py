"""The user's constraint and outgroup, and the names that they give to clades."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.errors import InputError
from phylo_core.formats import names
from phylo_core.formats.labels import read_label
from phylo_core.trees.tree import Tree, as_split, members
from treesweep.inputs.trees import TreeSource, load_tree
from treesweep.options import checks

NamedClades = Mapping[str, tuple[str, ...]]
_MOST_SHOWN = 6


@dataclass(frozen=True, eq=False)
class LoadedConstraint:
    tree: Tree | None
    """With its weak branches opened."""
    names: NamedClades
    notes: list[str]


def load_constraint(
    source: TreeSource | None,
    taxa: Sequence[str],
    collapse_below: float | str | None,
    *,
    rooted: bool,
    prune: bool = False,
) -> LoadedConstraint:
    if source is None:
        if collapse_below is not None:
            raise InputError("--collapse-below needs a tree with supports; give it with --constraint")
        return LoadedConstraint(None, {}, [])
    notes: list[str] = []
    tree = load_tree(source, taxa, "--constraint", partial=True, prune=prune, notes=notes)
    named = named_clades([tree], taxa, notes)
    if collapse_below is not None:
        tree = _collapsed(tree, collapse_below, rooted, notes)
    elif not tree.splits(rooted=rooted):
        notes.append(_restricts_nothing(tree, taxa))
    return LoadedConstraint(tree, named, notes)


def named_clades(trees: Sequence[Tree], taxa: Sequence[str], notes: list[str]) -> NamedClades:
    """Return the clades that interior labels name.

    A name must stand for one clade, and for no other taxon.
    """
    found: dict[str, set[tuple[str, ...]]] = {}
    for tree in (tree for tree in trees if tree.labels):
        for label, clade in zip(tree.labels[:-1], tree.clades(), strict=False):
            if name := read_label(label).name:
                found.setdefault(name, set()).add(tuple(tree.taxa[tip] for tip in members(clade)))
    taken = set(map(names.key, taxa))
    unclear = [name for name, own in found.items() if len(own) > 1 or names.key(name) in taken]
    if unclear and len(trees) == 1:
        notes.append(f"The label {unclear[0]!r} names two things, so its clade is named after its members.")
    return {name: own.pop() for name, own in found.items() if name not in unclear}


def spelled_out(words: Iterable[str], named: NamedClades) -> tuple[str, ...]:
    """Replace each name of a clade by its taxa."""
    by_key = {names.key(name): taxa for name, taxa in named.items()}
    return tuple(dict.fromkeys(taxon for word in words for taxon in by_key.get(names.key(word), (word,))))


def _restricts_nothing(tree: Tree, taxa: Sequence[str]) -> str:
    written = [own for own in tree.clades() if 1 < own.bit_count() <= len(taxa) - 2]
    inside = [tree.taxa[tip] for tip in members(written[0])] if written else list(taxa[:2])
    clade, others = (
        ",".join([*map(names.quote, own[:_MOST_SHOWN]), *["..."] * (len(own) > _MOST_SHOWN)])
        for own in (inside, [taxon for taxon in taxa if taxon not in inside])
    )
    return (
        "Warning: The constraint restricts nothing, so all topologies were searched. To fix a clade, list "
        f"the other taxa outside it, as in (({clade}),{others});"
    )


def _collapsed(tree: Tree, limit: float | str, rooted: bool, notes: list[str]) -> Tree:
    """A label such as 80.1/95 holds several supports. One limit is for the last; 80/95 gives one for each."""
    name, limits = read_label(str(limit))
    if name or not limits or not all(own >= 0 for own in limits) or isinstance(limit, bool):
        raise InputError(f"--collapse-below is {limit!r}; give a support such as 70, 0.95 or 80/95")
    clades, splits = tree.clades(), tree.splits(rooted=rooted)
    labels = {node: read_label(tree.labels[node]).supports for node in tree.interior_branches if tree.labels}
    labels = {node: own for node, own in labels.items() if not all(map(math.isnan, own))}
    if not labels:
        raise InputError("--collapse-below: the constraint has no supports; give a tree that has, or omit it")
    count = max(map(len, labels.values()))
    table = np.array([(math.nan,) * (count - len(own)) + own for own in labels.values()])
    values = _columns_for(table, np.array(limits), limit)
    sides = [clades[node] if rooted else as_split(clades[node], len(tree.taxa)) for node in labels]
    weak = splits & {side for side, own in zip(sides, values, strict=True) if (own < limits).any()}
    judged = {side for side, own in zip(sides, values, strict=True) if not np.isnan(own).all()}
    note = f"{len(weak)} of the constraint's {len(splits)} branches were opened, with support below {limit}."
    if unknown := len(splits - judged):
        note += f" {unknown} had no support to compare, and stay fixed."
    if max(limits) < 1 < np.nanmax(values, initial=0):
        note += " The supports go above 1, so check that the limit is on their scale."
    notes.append(note)
    return Tree.from_clades(tree.taxa, splits - weak)


def _columns_for(table: Floats, limits: Floats, written: float | str) -> Floats:
    """Return [branch, limit] from [branch, support]: the last columns that are on the limits' scales."""
    if table.shape[1] < len(limits):
        raise InputError(
            f"--collapse-below gives {len(limits)} limits, but a branch has fewer supports; give one"
        )
    percent = np.nan_to_num(table).max(axis=0) > 1
    if (limits > 1).all() and percent.sum() >= len(limits):  # as with SH-aLRT/aBayes/UFBoot
        table, percent = table[:, percent], percent[percent]
    if ((limits > 1) & ~(percent | np.isnan(table).all(axis=0))[-len(limits) :]).any():
        raise InputError(
            f"--collapse-below is {written}, but the supports run from 0 to 1; give it on that scale"
        )
    values = table[:, -len(limits) :].copy()
    for column in reversed(range(table.shape[1] - 1) if len(limits) == 1 else ()):
        if (
            percent[column] == percent[-1] or np.isnan(table[:, -1]).all()
        ):  # a gap: take the last number there is
            values[:, 0] = np.where(np.isnan(values[:, 0]), table[:, column], values[:, 0])
    return values


def load_outgroup(
    given: str | Iterable[str] | None, taxa: Sequence[str], named: NamedClades, *, rooted: bool
) -> int:
    """Return the outgroup as a set of tips, or 0."""
    if given is None:
        return 0
    if rooted:
        raise InputError(
            "--outgroup is for unrooted trees, and these are rooted; fix the root with --constraint"
        )
    if (tips := set_of_taxa(given, taxa, named, "--outgroup")).bit_count() in (0, len(taxa)):
        raise InputError("--outgroup must name some of the taxa, but not all")
    return tips


def set_of_taxa(given: str | Iterable[str], taxa: Sequence[str], named: NamedClades, flag: str) -> int:
    words = (
        (given,)
        if isinstance(given, str) and (given in taxa or given in named)
        else checks.words(given, flag)
    )
    return sum(1 << taxa.index(name) for name in names.match_taxa(spelled_out(words, named), taxa, what=flag))
