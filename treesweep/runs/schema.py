"""The layout of result.npz: which values are stored, under which names.

The names here are the format. If a class or a field is renamed, only its side of an entry changes. A name
that is added must have a default in its class, which is what an older folder then gets.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum

from phylo_core.data.alignment import Charset
from phylo_core.stats import normal
from phylo_core.stats.sites import Sites
from phylo_core.trees.tree import Tree
from search import findings
from search.inference import answers
from search.inference.questions import Questions
from search.setup import Setup


class Leaf(Enum):
    PLAIN = "a number, text, or nested tuples of those"
    ARRAY = "an array"
    ARRAYS = "arrays by name"
    TREES = "a tuple of trees on the same taxa"


@dataclass(frozen=True)
class Each:
    """A tuple of records."""

    record: "Record"


@dataclass(frozen=True)
class Record:
    """An object of a class, or None."""

    kind: type
    plain: str
    """The names of its plain values."""
    others: Mapping[str, "Leaf | Each | Record"] = field(default_factory=dict)
    attributes: Mapping[str, str] = field(default_factory=dict)
    """The attribute that holds a stored name's value, where the two differ."""

    @property
    def layout(self) -> dict[str, "Leaf | Each | Record"]:
        return {**dict.fromkeys(self.plain.split(), Leaf.PLAIN), **self.others}


def _arrays(names: str) -> dict[str, Leaf]:
    return dict.fromkeys(names.split(), Leaf.ARRAY)


_TREE = Record(Tree, "taxa labels", _arrays("parents lengths"))
_FITTED = Record(findings.FittedTrees, "", {"trees": Leaf.TREES, **_arrays("lnl pattern_lnl")})
_CONTRAST = Record(normal.Contrast, "estimate se statistic p")
_SIDE = Record(answers.Side, "lnl averaged", {"tree": _TREE})
_CHARSETS = Each(Record(Charset, "name model datatype genetic_code", _arrays("sites")))
_SIDES = dict.fromkeys(("sample_with", "sample_without", "best_with", "best_without"), _FITTED)

_FINDINGS = Record(
    findings.Findings,
    "method ids rooted model topologies fitted tree_models notes partial space reach limit ranked "
    "named_clades outgroup",
    {
        "kept": _FITTED,
        "sample": _FITTED,
        "histogram": Record(findings.Histogram, "approximate_below", _arrays("edges counts")),
        "screening": Record(findings.Screening, "margin audited widenings"),
        "levels": Each(Record(findings.StarLevel, "lnl candidates joined gain p", {"tree": _TREE})),
        "branches": Each(
            Record(findings.BranchTest, "taxa length se statistic p", _arrays("profile_lengths profile_lnl"))
        ),
        "clock": Record(findings.ClockTest, "lnl_clock lnl_free statistic df p"),
        "clades": Each(Record(findings.CladeSides, "taxa", _SIDES)),
        "composition": Record(findings.CompositionTest, "lnl lnl_homogeneous statistic df p"),
        "partition_trees": Leaf.TREES,
        "setup": Record(
            Setup,
            "model lengths fit_weights definitions structure profile_source guide empty_taxa names clock",
            {"partitions": _CHARSETS, "genes": _CHARSETS, **_arrays("profiles columns")},
        ),
        "constraint": Record(findings.Constraint, "name lineages", {"tree": _TREE}),
        "families": Record(
            findings.Families,
            "z budget checked widenings",
            {
                "levels": Each(Record(findings.FamilyLevel, "lineages scored fitted survived slack cut")),
                **_arrays("closest"),
            },
        ),
    },
)
_ASSESSMENT = Record(
    answers.Assessment,
    "cut_short notes complete normal_replicates",
    {
        "columns": Leaf.ARRAYS,
        **_arrays("twin_of top_rows in_set"),
        "comparisons": Record(
            normal.Comparisons, "u z d", _arrays("candidates studentised_candidates lower upper")
        ),
        "homogeneity": Record(normal.ChiSquare, "statistic df p"),
        "supports": Each(Record(answers.Support, "node taxa bp p_au status")),
        "consensus": _TREE,
        "clades": Each(
            Record(
                answers.CladeAnswer,
                "taxa whole_space",
                {"having": _SIDE, "lacking": _SIDE, "contrast": _CONTRAST, "difference": _CONTRAST},
            )
        ),
        "contrasts": Each(Record(answers.ContrastAnswer, "coefficients", {"contrast": _CONTRAST})),
        "partitions": Record(answers.PartitionSupport, "", _arrays("rows lead se")),
    },
)

RESULT = {
    "findings": _FINDINGS,
    "sites": Record(Sites, "bounds partition_names in_blocks", _arrays("weights site_patterns")),
    "questions": Record(Questions, "replicates alpha seed clades contrasts settle_doubt"),
    "assessment": _ASSESSMENT,
}
