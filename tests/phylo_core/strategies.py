"""Random names, sequences and trees for property-based tests."""

import numpy as np
from hypothesis import strategies as st

from phylo_core.formats.names import clean, key
from phylo_core.trees.tree import ROOT, Tree

awkward_names = (
    st.text("abACGT019 _'\"()[]{},:;=#>|./\\-*&éßØ日本", min_size=1, max_size=14).map(clean).filter(bool)
)


def name_lists(names=awkward_names, *, fewest=2, most=7):
    return st.lists(names, min_size=fewest, max_size=most, unique_by=key)


@st.composite
def sequence_sets(draw, names=awkward_names, symbols="ACGTACGTRYKM-"):
    """Draw a mapping of name to sequence, all of one length."""
    sites = draw(st.integers(1, 45))
    return {name: draw(st.text(symbols, min_size=sites, max_size=sites)) for name in draw(name_lists(names))}


@st.composite
def trees(draw, names=None, *, fewest=2):
    """Draw a rooted tree that may have polytomies. Its lengths are exact in binary and in decimal."""
    if names is None:
        taxa = [f"t{tip}" for tip in range(draw(st.integers(fewest, 9)))]
    else:
        taxa = draw(name_lists(names, fewest=fewest))
    parents, loose = [ROOT] * len(taxa), list(range(len(taxa)))
    while len(loose) > 1:
        for _ in range(min(draw(st.sampled_from([2, 2, 2, 3, 4])), len(loose))):
            parents[loose.pop(draw(st.integers(0, len(loose) - 1)))] = len(parents)
        loose.append(len(parents))
        parents.append(ROOT)
    lengths = [draw(st.integers(0, 200)) / 64 for _ in parents]
    return Tree.from_parents(tuple(taxa), np.array(parents), np.array(lengths))


def named_branches(tree):
    """Return each branch's length by the names below it, which is all that a rooted tree says."""
    return {
        frozenset(name for tip, name in enumerate(tree.taxa) if clade >> tip & 1): length
        for clade, length in zip(tree.clades()[:-1], tree.lengths[:-1].tolist(), strict=True)
    }
