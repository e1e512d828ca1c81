"""The user's constraint and outgroup."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from phylo_core.errors import InputError
from phylo_core.formats.names import match_taxa
from phylo_core.trees.tree import Tree, as_split
from search.findings import Findings
from treesweep.inputs.sources import TreeSource, load_trees
from treesweep.options import checks


def load_constraint(
    source: TreeSource | None, taxa: Sequence[str], collapse_below: float | str | None, *, rooted: bool
) -> tuple[Tree | None, list[str]]:
    """Return the constraint, with its weak branches opened, and a note on those."""
    if source is None:
        if collapse_below is not None:
            raise InputError("--collapse-below needs a tree with supports; give it with --constraint")
        return None, []
    trees = load_trees(source, taxa, partial=True)
    if len(trees) > 1:
        raise InputError(f"--constraint holds {len(trees):,} trees; give one")
    if collapse_below is None:
        return trees[0], []
    return _collapsed(trees[0], collapse_below, rooted)


def _collapsed(tree: Tree, limit: float | str, rooted: bool) -> tuple[Tree, list[str]]:
    """A label such as 80.1/95 holds several supports. One limit is for the last; 80/95 gives one for each."""
    if not (limits := _numbers(str(limit))):
        raise InputError(f"--collapse-below is {limit!r}; give a support such as 70, 0.95 or 80/95")
    clades, count = tree.clades(), len(tree.taxa)
    labels = {node: _numbers(tree.labels[node]) for node in tree.interior_branches if tree.labels}
    supports = {
        clades[node] if rooted else as_split(clades[node], count): v for node, v in labels.items() if v
    }
    if not supports:
        raise InputError("--collapse-below: the constraint has no supports; give a tree that has, or omit it")
    if min(map(len, supports.values())) < len(limits):
        raise InputError(
            f"--collapse-below gives {len(limits)} limits, but a branch has fewer supports; give one"
        )
    if limits[-1] > 1 and max(values[-1] for values in supports.values()) <= 1:
        raise InputError(
            f"--collapse-below is {limit}, but the supports run from 0 to 1; give it on that scale"
        )
    splits = tree.splits(rooted=rooted)
    weak = {
        split
        for split in splits & supports.keys()
        if any(value < least for value, least in zip(supports[split][-len(limits) :], limits, strict=True))
    }
    note = f"{len(weak)} of the constraint's {len(splits)} branches were opened, with support below {limit}."
    return Tree.from_clades(tree.taxa, splits - weak), [note]


def _numbers(text: str) -> list[float]:
    try:
        numbers = [float(word) for word in text.split("/")]
    except ValueError:
        return []
    return numbers if all(number >= 0 for number in numbers) else []


def load_outgroup(names: str | Iterable[str] | None, taxa: Sequence[str], *, rooted: bool) -> int:
    """Return the outgroup as a set of tips, or 0."""
    if names is None:
        return 0
    if rooted:
        raise InputError(
            "--outgroup is for unrooted trees, and these are rooted; fix the root with --constraint"
        )
    words = (str(names),) if names in taxa else checks.words(names, "--outgroup")
    tips = {taxa.index(name) for name in match_taxa(words, taxa, what="--outgroup")}
    if not 0 < len(tips) < len(taxa):
        raise InputError("--outgroup must name some of the taxa, but not all")
    return sum(1 << tip for tip in tips)


def rooted_on(findings: Findings, outgroup: int) -> Findings:
    """Root the kept trees on the outgroup's branch, or else on the branch that comes nearest to being it."""
    if not outgroup:
        return findings
    trees, split = [], 0
    for tree in findings.kept.trees:
        clades = tree.clades()
        misses = [
            min((c ^ outgroup).bit_count(), (c ^ outgroup ^ clades[-1]).bit_count()) for c in clades[:-1]
        ]
        trees.append(tree.rooted_above(misses.index(min(misses))))
        split += min(misses) > 0
    note = f"The outgroup is not one group in {split:,} kept tree(s), which are rooted on the nearest branch."
    kept = replace(findings.kept, trees=tuple(trees))
    return replace(findings, kept=kept, notes=(*findings.notes, *([note] if split else [])))
