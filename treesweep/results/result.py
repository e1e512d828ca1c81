"""What a search, an evaluation or a test returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.formats.newick import write_newick
from phylo_core.stats.normal import ChiSquare, Comparisons
from phylo_core.stats.sites import Sites
from phylo_core.trees.tree import Tree
from search.findings import Findings
from search.inference.answers import Assessment, CladeAnswer, ContrastAnswer, Support
from search.inference.lineages import Grouping, NamedLineages, list_groupings
from search.inference.questions import Questions
from search.inference.resampling import in_doubt
from treesweep.results.printing import Printable, rendered


@dataclass(frozen=True, eq=False, repr=False)
class Result(Printable):
    """The kept trees, best first, and the tests on them. `print(result)` gives the summary.

    Each column of trees.tsv is an attribute, with NaN where the file says NA. A partial run is not tested,
    so what only a test can give is None or empty.
    """

    _summary = "summary:summary"

    findings: Findings
    sites: Sites
    questions: Questions
    assessment: Assessment | None
    run: dict[str, Any]
    folder: str | None = None
    """Where the files are, if any were written."""

    @property
    def trees(self) -> tuple[Tree, ...]:
        """Empty if only site log-likelihoods were given."""
        return self.findings.kept.trees

    @cached_property
    def newick(self) -> tuple[str, ...]:
        return tuple(map(write_newick, self.trees))

    @property
    def best(self) -> str:
        """The best tree in Newick, or "" if only site log-likelihoods were given."""
        return write_newick(self.trees[0]) if self.trees else ""

    @property
    def ids(self) -> tuple[str, ...]:
        return self.findings.ids

    @property
    def model(self) -> str:
        return self.findings.model

    @property
    def topologies(self) -> int:
        """How many were scored."""
        return self.findings.topologies

    @property
    def partial(self) -> str | None:
        """Why the run stopped early, if it did."""
        return self.findings.partial

    @property
    def pattern_lnl(self) -> Floats:
        """`[tree, pattern]`. `sites.weights` counts each pattern's sites."""
        return self.findings.kept.pattern_lnl

    @property
    def site_lnl(self) -> Floats:
        """`[tree, site]`, expanded from the patterns at each use."""
        return self.pattern_lnl[:, self.sites.site_patterns]

    @property
    def rank(self) -> Ints:
        return np.arange(1, len(self.ids) + 1)

    @property
    def lnl(self) -> Floats:
        return self.findings.kept.lnl

    @property
    def delta(self) -> Floats:
        delta: Floats = np.maximum(self.lnl[0] - self.lnl, 0)
        return delta

    @property
    def se(self) -> Floats:
        return self._tested("se")

    @property
    def p_kh_normal(self) -> Floats:
        return self._tested("p_kh_normal")

    @property
    def in_mcb(self) -> Bools | None:
        return self.mcb.candidates if self.mcb else None

    @property
    def in_smcb(self) -> Bools | None:
        return self.mcb.studentised_candidates if self.mcb else None

    @property
    def bp(self) -> Floats:
        return self._tested("bp")

    @property
    def p_kh(self) -> Floats:
        return self._tested("p_kh")

    @property
    def p_sh(self) -> Floats:
        return self._tested("p_sh")

    @property
    def p_wkh(self) -> Floats:
        return self._tested("p_wkh")

    @property
    def p_wsh(self) -> Floats:
        return self._tested("p_wsh")

    @property
    def elw(self) -> Floats:
        return self._tested("elw")

    @property
    def p_au(self) -> Floats:
        return self._tested("p_au")

    @property
    def se_au(self) -> Floats:
        """The Monte Carlo standard error of `p_au`."""
        return self._tested("se_au")

    @property
    def replicates_au(self) -> Floats:
        """How many replicates of each scale are behind `p_au`."""
        return self._tested("replicates_au")

    @property
    def in_doubt(self) -> tuple[str, ...]:
        """The ids of the trees whose `p_au` is within three of its standard errors of the level."""
        rows = np.flatnonzero(in_doubt(self.p_au, self.se_au, self.questions.alpha))
        return tuple(self.ids[row] for row in rows.tolist())

    @property
    def confidence_set(self) -> tuple[str, ...]:
        """The ids of the trees that AU does not reject; without replicates, of those `in_smcb`."""
        rows = np.flatnonzero(self.assessment.in_set).tolist() if self.assessment else []
        return tuple(self.ids[row] for row in rows)

    @property
    def cut_short(self) -> bool:
        """Whether trees that were not kept may belong in the confidence set."""
        return self.assessment is not None and self.assessment.cut_short

    @property
    def complete(self) -> bool:
        """Whether no tree outside those tested can belong to the confidence set, or change it."""
        if self.assessment is None or self.assessment.complete is not None:
            return bool(self.assessment and self.assessment.complete)
        return self.findings.covers_space and len(self.ids) == self.topologies

    @property
    def consensus(self) -> str:
        """The strict consensus of the confidence set in Newick, or "" if there is none."""
        tree = self.assessment.consensus if self.assessment else None
        return write_newick(tree, lengths=False) if tree else ""

    @cached_property
    def lineages(self) -> NamedLineages | None:
        """The fixed clades and the other taxa, with `names` and `taxa`. None if there are no trees."""
        return NamedLineages.of(self.findings) if self.trees else None

    @cached_property
    def lineage_newick(self) -> tuple[str, ...]:
        """The trees over the lineages' names, without lengths."""
        own = self.lineages
        return (
            tuple(write_newick(own.contracted(tree).tree, lengths=False) for tree in self.trees)
            if own
            else ()
        )

    @cached_property
    def groupings(self) -> tuple[Grouping, ...]:
        """Each grouping of lineages that a tested tree has."""
        if self.lineages is None or self.assessment is None:
            return ()
        return list_groupings(self.lineages, self.findings, self.assessment.in_set)

    def summary(self, *, full: bool = False) -> str:
        """Return what the command prints: about 50 lines, or with `full` every table."""
        return str(rendered("summary:full_summary" if full else self._summary, self))

    @cached_property
    def twins(self) -> tuple[tuple[str, ...], ...]:
        """The ids in each group of two or more twins."""
        groups: dict[int, list[str]] = {}
        for row, first in enumerate(self.assessment.twin_of.tolist() if self.assessment else []):
            groups.setdefault(first, []).append(self.ids[row])
        return tuple(tuple(group) for group in groups.values() if len(group) > 1)

    @property
    def homogeneity(self) -> ChiSquare | None:
        return self.assessment.homogeneity if self.assessment else None

    @property
    def mcb(self) -> Comparisons | None:
        return self.assessment.comparisons if self.assessment else None

    @property
    def supports(self) -> tuple[Support, ...]:
        return self.assessment.supports if self.assessment else ()

    @property
    def clades(self) -> tuple[CladeAnswer, ...]:
        return self.assessment.clades if self.assessment else ()

    @property
    def contrasts(self) -> tuple[ContrastAnswer, ...]:
        return self.assessment.contrasts if self.assessment else ()

    @property
    def notes(self) -> tuple[str, ...]:
        return self.findings.notes + (self.assessment.notes if self.assessment else ())

    def __repr__(self) -> str:
        state = "partial" if self.partial else f"{len(self.confidence_set):,} in the confidence set"
        return (
            f"<Result of {self.findings.method}: {len(self.ids):,} of {self.topologies:,} topologies kept, "
            f"best lnL {self.lnl[0]:.3f}, {state}>"
        )

    def _repr_html_(self) -> str:
        return str(rendered("page:notebook_view", self))

    def _tested(self, name: str) -> Floats:
        columns = self.assessment.columns if self.assessment else {}
        return columns[name] if name in columns else np.full(len(self.ids), np.nan)
