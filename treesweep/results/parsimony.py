"""What `parsimony` returns."""

from dataclasses import dataclass

from phylo_core.arrays import Floats
from phylo_core.formats.newick import parse_newick
from phylo_core.trees.tree import Tree
from treesweep.results.printing import Printable


@dataclass(frozen=True, eq=False)
class ParsimonyResult(Printable):
    """The kept trees, best first. A branch's length is the mean cost of its changes, per site."""

    _summary = "parsimony:summary"

    criterion: str
    method: str
    rooted: bool
    topologies: int
    """How many were scored, in the last search if there were several."""
    ids: tuple[str, ...]
    newick: tuple[str, ...]
    steps: Floats
    goldman_lnl: Floats
    """The log-likelihood under Goldman's model, which belongs to Fitch's criterion. Otherwise NaN."""
    states: str
    costs: Floats
    """[from, to]. Under dynamic weighting, those of the last search."""
    notes: tuple[str, ...]

    @property
    def trees(self) -> list[Tree]:
        trees = map(parse_newick, self.newick)
        return [tree.with_taxa(tuple(sorted(tree.taxa))) for tree in trees]

    @property
    def ties(self) -> int:
        """How many of the kept trees share the best score."""
        return int((self.steps == self.steps[0]).sum())
