"""The options that several commands share."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from treesweep.options import checks
from treesweep.options.declaration import Option, Options, Role

if TYPE_CHECKING:
    from phylo_core.formats.text import Source
    from phylo_core.models.parsing import PartitionLengths
    from treesweep.inputs.sources import AlignmentSource, PartitionSource
    from treesweep.inputs.trees import TreeSource

MAX_REPLICATES = 100_000_000
_LENGTHS = ("proportional", "equal", "unlinked")
METHODS = ("auto", "exhaustive", "families", "star", "stepwise")


def switch(help: str, *flags: str, role: Role = Role.IDENTITY) -> Option:
    return Option(help, kind=bool, check=checks.switch, role=role, flags=flags)


def count(help: str, least: int = 1, most: int | None = None, role: Role = Role.IDENTITY) -> Option:
    return Option(help, "N", int, checks.whole(least, most), role)


def file(help: str, metavar: str = "FILE", role: Role = Role.READING) -> Option:
    """A run's identity must hold a hash of what is read from it."""
    return Option(help, metavar, role=role, is_file=True)


def output_option(help: str, metavar: str = "DIR") -> Option:
    return Option(help, metavar, check=checks.path, role=Role.EXECUTION, flags=("-o", "--output"))


def model_option(help: str) -> Option:
    return Option(help, "MODEL", check=checks.model_text, flags=("-m", "--model"))


def keep_option(help: str, *words: str) -> Option:
    return Option(help, "|".join(("N", *words, "all")), check=checks.whole(1, words=(*words, "all")))


AlignmentFile = Annotated[
    "AlignmentSource",
    file("An alignment in any usual format, or a folder of genes; - is standard input.", "ALIGNMENT"),
]
RunFolder = Annotated[str | Path | None, output_option("The run folder, or a URL such as s3://.")]
OutputFolder = Annotated[str | Path | None, output_option("A folder for the files. Default: write none.")]
Partitions = Annotated["PartitionSource | None", file("Partitions, as NEXUS sets or in RAxML's style.")]
Constraint = Annotated[
    "TreeSource | None", file("Search only the resolutions of this tree's polytomies.", "TREE")
]
MethodName = Annotated[
    str,
    Option(
        "auto is exhaustive where that is cheap, and families up to 20 lineages.",
        "|".join(METHODS),
        check=checks.choice("method", METHODS),
    ),
]
Prune = Annotated[bool, switch("Drop a tree's tips that are not in the alignment.", role=Role.READING)]
Genes = Annotated[
    "PartitionSource | None",
    file("Gene boundaries for reports and resampling. Default: the partitions.", role=Role.TESTS),
]
ModelFile = Annotated[
    "Source | None", file("Profiles and models in a NEXUS models block, as for IQ-TREE's -mdef.")
]
SiteFreqs = Annotated["Source | None", file("Each protein site's own frequencies, as for IQ-TREE's -fs.")]
GeneticCode = Annotated[
    int | None, count("NCBI's number of the genetic code. Default: 1.", role=Role.READING)
]
Pmsf = Annotated[bool, switch("Replace a profile mixture by each site's posterior mean profile.")]
GuideTree = Annotated[
    "TreeSource | None",
    file("The tree on which --pmsf finds the profiles. Default: a quick best tree.", "TREE"),
]
Clock = Annotated[bool, switch("Use rooted trees with all tips at one height.")]
Seed = Annotated[int, count("The seed of every random choice.", 0)]
Force = Annotated[bool, switch("Start again, replacing what the output holds.", role=Role.EXECUTION)]
BRANCH_TESTS = switch(
    "Profile and test each interior branch of the best tree.", "--branch-tests/--no-branch-tests"
)


@dataclass(frozen=True, kw_only=True)
class DataOptions(Options):
    format: Annotated[
        str | None,
        Option(
            "The alignment's format, where its content leaves that open.",
            "NAME",
            str,
            checks.text,
            Role.READING,
        ),
    ] = None
    datatype: Annotated[
        str | None,
        Option(
            "The data type, where the content leaves it open.",
            "dna|protein|standard|codon",
            str,
            checks.text,
            Role.READING,
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class ModelInputs(DataOptions):
    """What a model may need besides its name."""

    genetic_code: GeneticCode = None
    structure: Annotated[
        "Source | None", file("An RNA's paired sites: a dot-bracket line, or a Stockholm file.")
    ] = None
    model_file: ModelFile = None
    site_freqs: SiteFreqs = None
    fit_weights: Annotated[bool, switch("Fit a mixture's weights, in place of the published ones.")] = False
    partition_lengths: Annotated[
        "PartitionLengths",
        Option(
            "Whether partitions have the same branch lengths up to a rate, the very same, or their own.",
            "|".join(_LENGTHS),
            check=checks.choice("kind of partition lengths", _LENGTHS),
        ),
    ] = "proportional"


@dataclass(frozen=True, kw_only=True)
class ModelOptions(ModelInputs):
    model: Annotated[
        str | None,
        model_option(
            "As in IQ-TREE, such as HKY+F+G4, or 'auto'. Default: GTR+F+G4 for DNA, LG+G4 for protein."
        ),
    ] = None
    refit_model: Annotated[bool, switch("Fit the model's parameters anew for each kept tree.")] = False
    clock: Clock = False
    partitions: Partitions = None
    genes: Genes = None
    pmsf: Pmsf = False
    guide_tree: GuideTree = None
    prune: Prune = False
    outgroup: Annotated[
        str | Iterable[str] | None,
        Option("Root the trees that are written on these taxa or named clades.", "A,B"),
    ] = None


@dataclass(frozen=True, kw_only=True)
class TestOptions(Options):
    replicates: Annotated[
        int | str,
        Option(
            "Resampling replicates. auto is 10,000, and more for a tree in doubt; 0 leaves those tests out.",
            "N|auto",
            check=checks.whole(0, MAX_REPLICATES, words=("auto",)),
            role=Role.TESTS,
        ),
    ] = "auto"
    alpha: Annotated[float, Option("The level of the tests.", "LEVEL", float, checks.level, Role.TESTS)] = (
        0.05
    )
    seed: Annotated[int, count("The seed of every random choice.", 0, 2**63 - 1)] = 1
    clades: Annotated[
        Iterable[Any] | None,
        Option(
            "Compare the trees with and without this clade. Repeatable.",
            "A,B,C",
            list[str],
            checks.clades,
            flags=("--clade",),
        ),
    ] = None
    contrasts: Annotated[
        Iterable[Any] | None,
        Option(
            "Test a weighted sum of the trees' log-likelihoods: by input order, or by rank. Repeatable.",
            "2,-1,-1",
            list[str],
            checks.contrasts,
            Role.TESTS,
            ("--contrast",),
        ),
    ] = None
    sitelh: Annotated[
        bool, switch("Write sites.sitelh even if it is larger than 200 MB.", role=Role.TESTS)
    ] = False


@dataclass(frozen=True, kw_only=True)
class RunOptions(Options):
    workers: Annotated[
        int | None, count("Cores to use. Default: all that the process may use.", role=Role.EXECUTION)
    ] = None
    ray: Annotated[
        str | None,
        Option(
            "Start a private Ray, join the running one, or join that one.",
            "local|auto|HOST:PORT",
            str,
            checks.text,
            Role.EXECUTION,
        ),
    ] = None
    max_time: Annotated[
        str | float | None,
        Option(
            "Stop after this long, such as 90s, 30m or 12h, ready to resume.",
            "TIME",
            str,
            checks.seconds,
            Role.EXECUTION,
        ),
    ] = None
    force: Force = False
    progress: Annotated[bool, switch("Show no progress.", "-q", "--quiet", role=Role.EXECUTION)] = False
    """The command shows progress unless it is given these flags."""
