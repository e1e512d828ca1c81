"""Trees from whatever the caller has, with their tips matched to an alignment's taxa."""

import os
from collections.abc import Iterable, Sequence

from phylo_core.errors import InputError, listing
from phylo_core.formats import detect
from phylo_core.formats.names import Matcher
from phylo_core.formats.text import Document, Source, read_document, tidy
from phylo_core.trees.tree import Tree
from treesweep.inputs.sources import wrong_type

TreeSource = Source | Tree | Sequence[Source | Tree]
"""A path, Newick text, a tree, or a sequence of those."""


def load_trees(
    source: TreeSource,
    taxa: Sequence[str] | None = None,
    *,
    partial: bool = False,
    prune: bool = False,
    notes: list[str] | None = None,
) -> list[Tree]:
    """Read trees. Given an alignment's `taxa`, match the names and number the tips in that order.

    Each tree must hold all the taxa, unless `partial` is set, and no others, unless they are to be pruned.
    Whatever was skipped, renamed or pruned is added to `notes`.
    """
    items = [source] if isinstance(source, str | os.PathLike) or not isinstance(source, Iterable) else source
    notes = [] if notes is None else notes
    found = [_trees(item, notes) for item in items]
    if not found:
        raise InputError("the list of trees is empty; give at least one")
    if taxa is None:
        return [tree for _, trees in found for tree in trees]
    taxa, matcher, pruned = tuple(taxa), Matcher(taxa), dict[str, None]()
    matched: list[Tree] = []
    for name, trees in found:
        for place, tree in enumerate(trees, 1):
            what = f"{name}, tree {place}" if name else f"tree {len(matched) + 1}"
            known = [tip for tip, own in enumerate(tree.taxa) if matcher.find(own, what=what)]
            if prune and 1 < len(known) < len(tree.taxa):
                kept = tree.restricted(sum(1 << tip for tip in known))
                pruned |= dict.fromkeys(own for own in tree.taxa if own not in kept.taxa)
                tree = kept
            offer = ", or add --prune to drop such tips" * (partial or len(known) == len(taxa))
            own = matcher.match(tree.taxa, what=what, remedy=offer)
            present = set(own)
            if len(own) < len(taxa) and not partial:
                absent = listing([taxon for taxon in taxa if taxon not in present])
                raise InputError(f"{what}: it lacks {absent}; each tree needs every taxon of the alignment")
            order = taxa if len(own) == len(taxa) else tuple(taxon for taxon in taxa if taxon in present)
            matched.append(tree.with_taxa(order, dict(zip(tree.taxa, own, strict=True))))
    if pruned:
        notes.append(f"Tips that are not in the alignment were pruned: {listing(list(pruned))}.")
    if matcher.rewritten:
        name, taxon = next(iter(matcher.rewritten.items()))
        notes.append(
            f"{len(matcher.rewritten):,} name(s) were matched as IQ-TREE rewrites them, such as {name!r} to "
            f"{taxon!r}."
        )
    return matched


def load_tree(
    source: TreeSource,
    taxa: Sequence[str],
    what: str,
    *,
    partial: bool = False,
    prune: bool = False,
    notes: list[str] | None = None,
) -> Tree:
    """Read the one tree of the option or argument that `what` names."""
    tree, *others = load_trees(source, taxa, partial=partial, prune=prune, notes=notes)
    if others:
        raise InputError(f"{what} holds {len(others) + 1:,} trees; give one")
    return tree


def _trees(item: object, notes: list[str]) -> tuple[str | None, list[Tree]]:
    """Return the name of the item's file, if it is one, and its trees."""
    if isinstance(item, Tree):
        return None, [item]
    if not isinstance(item, str | os.PathLike):
        raise wrong_type(item, "a tree", "a path or Newick text")
    is_text = isinstance(item, str) and _is_tree_text(item)
    document = Document(tidy(str(item)), "the tree text") if is_text else read_document(item)
    trees = detect.read_trees(document)
    notes += document.notes
    return None if is_text else document.name, trees


def _is_tree_text(text: str) -> bool:
    looks_like_it = text.lstrip().startswith(("(", "[")) or "\n" in text or text.rstrip().endswith(";")
    return looks_like_it and not os.path.exists(text)  # noqa: PTH110 (Path.exists raises on a long text)
