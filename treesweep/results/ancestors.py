"""What `ancestors` returns."""

from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.trees.tree import Tree
from treesweep.results.printing import Printable


@dataclass(frozen=True, eq=False)
class AncestorResult(Printable):
    """`nodes[k]` is the label of the tree's interior node `len(tree.taxa) + k`."""

    _summary = "ancestors:summary"

    tree: Tree
    model: str
    lnl: float
    nodes: tuple[str, ...]
    states: tuple[str, ...]
    """The data's states. An ordered model adds those beyond them that have any chance, such as "-1"."""
    probabilities: Floats
    """The marginal probabilities [node, site, state]."""
    joint: Ints
    """The states [node, site] of the most likely assignment to all nodes at once."""
    joint_probability: Floats
    """The probability of that whole assignment, at each site."""
    joint_proven: Bools
    """At each site, whether the search ruled out any better assignment."""
    notes: tuple[str, ...]
    columns: Ints | None = None
    """Each site's column of the alignment, from 0. A codon or a pair has that of its first base."""

    @property
    def marginal(self) -> Ints:
        """Each node's own most probable state [node, site]."""
        return np.asarray(self.probabilities.argmax(axis=2))
