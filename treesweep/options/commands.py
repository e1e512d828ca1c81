"""The options of each command. Those without a default, and `output`, may be given by position."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from treesweep.options import checks
from treesweep.options.declaration import Option, Options, Role
from treesweep.options.groups import (
    BRANCH_TESTS,
    MAX_REPLICATES,
    AlignmentFile,
    Clock,
    Constraint,
    DataOptions,
    Force,
    GeneticCode,
    GuideTree,
    MethodName,
    ModelFile,
    ModelInputs,
    ModelOptions,
    OutputFolder,
    Partitions,
    Pmsf,
    Prune,
    RunFolder,
    RunOptions,
    Seed,
    SiteFreqs,
    TestOptions,
    count,
    file,
    keep_option,
    model_option,
    output_option,
    switch,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from phylo_core.formats.text import Source
    from treesweep.inputs.sources import PartitionSource
    from treesweep.inputs.trees import TreeSource
    from treesweep.results.result import Result

CRITERIA = ("fitch", "sankoff", "dynamic", "camin-sokal")
ANALYSES = ("genes", "fast-sites", "taxa", "models", "recoding")
RECODINGS = ("RY", "Dayhoff6", "SR6", "SR4")
_MODEL_LIST = ("MODEL", list[str], checks.texts, Role.IDENTITY, ("-m", "--model"))


@dataclass(frozen=True)
class SearchOptions(ModelOptions, TestOptions, RunOptions):
    """Find the best trees, and test which the data reject."""

    alignment: AlignmentFile
    output: RunFolder = None
    _: KW_ONLY
    method: MethodName = "auto"
    constraint: Constraint = None
    collapse_below: Annotated[
        float | str | None,
        Option("First open the constraint's branches with less support.", "SUPPORT", role=Role.READING),
    ] = None
    keep: Annotated[
        int | str,
        keep_option(
            "How many trees are fitted in full, tested and written. auto keeps all that matter.", "auto"
        ),
    ] = "auto"
    max_keep: Annotated[
        int | None,
        count(
            "The most trees that --keep auto keeps. Default: 20,000, or fewer for large data.",
            role=Role.TESTS,
        ),
    ] = None
    max_families: Annotated[
        int | None,
        count("The most families that go on from each level. Default: a few minutes' work.", role=Role.TESTS),
    ] = None
    screen: Annotated[
        bool, switch("Fit in full only the trees that could be kept.", "--screen/--no-screen")
    ] = True
    starts: Annotated[int | None, count("Starts of a stepwise search. Default: 3, or 2 for large data.")] = (
        None
    )
    beam: Annotated[int, count("Trees kept at each step of adding taxa.")] = 3
    dry_run: Annotated[
        bool, switch("Only count the topologies and estimate the time.", role=Role.EXECUTION)
    ] = False
    branch_tests: Annotated[bool, BRANCH_TESTS] = False


@dataclass(frozen=True)
class EvaluateOptions(ModelOptions, TestOptions, RunOptions):
    """Fit your own trees, and test which of them the data reject."""

    alignment: AlignmentFile
    trees: Annotated["TreeSource", file("Newick or NEXUS file. Polytomies are allowed.", "TREES")]
    output: RunFolder = None
    _: KW_ONLY
    fixed_lengths: Annotated[bool, switch("Use the trees' own branch lengths.")] = False
    keep: Annotated[int | str, keep_option("How many of the best trees are tested and written.")] = "all"
    branch_tests: Annotated[bool | None, BRANCH_TESTS] = None


@dataclass(frozen=True)
class SiteTestOptions(TestOptions, RunOptions):
    """Test trees from their site log-likelihoods, with no refitting."""

    source: Annotated[
        "Source | Result | ArrayLike",
        file(
            "Site log-likelihoods from IQ-TREE, RAxML, PAML, PhyML or CONSEL, or a finished run folder.",
            "SITE_LNL_FILE",
        ),
    ]
    output: RunFolder = None
    _: KW_ONLY
    trees: Annotated[
        "TreeSource | None", file("The file's trees, in its order, for supports and --clade.")
    ] = None


@dataclass(frozen=True)
class CheckOptions(ModelInputs):
    """Read an alignment, summarise it and name anything awkward."""

    alignment: AlignmentFile
    _: KW_ONLY
    partitions: Partitions = None


@dataclass(frozen=True)
class ModelsOptions(ModelInputs, RunOptions):
    """Rank substitution models by AIC, AICc and BIC."""

    alignment: AlignmentFile
    output: OutputFolder = None
    _: KW_ONLY
    candidates: Annotated[
        str | Iterable[str] | None,
        Option("A candidate. Repeatable. Default: the usual models.", *_MODEL_LIST),
    ] = None
    tree: Annotated["TreeSource | None", file("Fit on this tree. Default: neighbour joining's.", "TREE")] = (
        None
    )
    adequacy: Annotated[
        int, count("Run Goldman's test of the winner with N simulations, such as 200.", 0)
    ] = 0
    clock: Clock = False
    partitions: Partitions = None
    prune: Prune = False
    seed: Seed = 1


@dataclass(frozen=True)
class AncestorsOptions(ModelInputs):
    """Reconstruct the states at a tree's interior nodes."""

    alignment: AlignmentFile
    tree: Annotated["TreeSource", file("One tree: a file or Newick text.", "TREE")]
    output: OutputFolder = None
    _: KW_ONLY
    model: Annotated[str | None, model_option("Default: GTR+F+G4 for DNA, LG+G4 for protein.")] = None
    partitions: Partitions = None
    clock: Clock = False
    fixed_lengths: Annotated[bool, switch("Keep the tree's branch lengths, and its root.")] = False
    pmsf: Pmsf = False
    guide_tree: GuideTree = None
    prune: Prune = False
    force: Force = False


@dataclass(frozen=True)
class DistancesOptions(DataOptions):
    """Measure distances, join them into trees, and test branches."""

    alignment: AlignmentFile
    output: OutputFolder = None
    _: KW_ONLY
    distance: Annotated[
        str | None,
        Option(
            "Default: JC, or ML with -m.", "p|JC|K80|F84|ML", check=checks.text, flags=("-d", "--distance")
        ),
    ] = None
    gamma: Annotated[
        float | None, Option("Gamma rates over sites, for JC, K80 and F84.", "SHAPE", float, checks.number)
    ] = None
    ratio: Annotated[
        float | None,
        Option(
            "Preset transitions per transversion. Default: estimated for each pair.",
            "R",
            float,
            checks.number,
        ),
    ] = None
    model: Annotated[str | None, model_option("The model of the ML distance.")] = None
    partitions: Partitions = None
    tree: Annotated["TreeSource | None", file("Test this tree's branches, not the NJ tree's.", "TREE")] = None
    prune: Prune = False
    force: Force = False


@dataclass(frozen=True)
class ParsimonyOptions(DataOptions, RunOptions):
    """Find the trees that need the fewest changes."""

    alignment: AlignmentFile
    output: OutputFolder = None
    _: KW_ONLY
    criterion: Annotated[
        str | None, Option("Default: fitch, or sankoff with --costs.", "|".join(CRITERIA), check=checks.text)
    ] = None
    costs: Annotated[
        "Source | float | ArrayLike | None",
        file("The cost of a transversion, or a matrix of costs.", "N|FILE"),
    ] = None
    method: MethodName = "auto"
    constraint: Constraint = None
    trees: Annotated["TreeSource | None", file("Score these trees, with no search.")] = None
    prune: Prune = False
    keep: Annotated[
        int | str | None, keep_option("How many trees to write. Default: 100, or all of --trees.")
    ] = None
    seed: Seed = 1


@dataclass(frozen=True)
class SimulateOptions(Options):
    """Simulate sequences on a tree."""

    tree: Annotated["TreeSource", file("A tree with branch lengths: a file or Newick text.", "TREE")]
    output: Annotated[
        str | Path | None, output_option("The FASTA file. Default: standard output.", "FILE")
    ] = None
    _: KW_ONLY
    model: Annotated[str, model_option("With all its values, such as 'K80{4}+G4{0.5}'.")] = "JC"
    sites: Annotated[int, count("The length of the sequences.")] = 1000
    continuous_gamma: Annotated[
        bool, switch("Draw each site's rate from the gamma, not from its classes.")
    ] = False
    states: Annotated[int | None, count("The number of states of Mk. Default: 2.", 2, 32)] = None
    genetic_code: GeneticCode = None
    structure: Annotated[
        "Source | None", file("A dot-bracket line that sets the length and the paired sites.")
    ] = None
    model_file: ModelFile = None
    site_freqs: SiteFreqs = None
    seed: Seed = 1
    force: Force = False


@dataclass(frozen=True)
class StudyOptions(RunOptions):
    """Find by simulation how often each method recovers a known tree."""

    source: Annotated[
        "Source | Mapping[str, Any]",
        file("A TOML file of true trees, generating models and methods.", "STUDY"),
    ]
    output: OutputFolder = None
    _: KW_ONLY
    replicates: Annotated[int | None, count("Replicates of each condition. Default: the file's.")] = None
    seed: Annotated[int | None, count("The random seed. Default: the file's.", 0)] = None


@dataclass(frozen=True)
class RobustnessOptions(DataOptions, RunOptions):
    """See whether a run's answer survives other genes, sites, taxa and models."""

    alignment: AlignmentFile
    run: Annotated["Source | Result", file("The folder of a finished search or evaluation.", "RUN")]
    output: RunFolder = None
    _: KW_ONLY
    analyses: Annotated[
        str | Iterable[str] | None,
        Option(
            "An analysis to run. Repeatable. Default: all that apply.",
            "|".join(ANALYSES),
            list[str],
            checks.each(checks.choice("analysis", ANALYSES)),
            flags=("--analysis",),
        ),
    ] = None
    genes: Annotated[
        "PartitionSource | None", file("Gene boundaries. Default: the run's genes or partitions.")
    ] = None
    drop_genes: Annotated[
        str | Iterable[int],
        Option(
            "How many of the most influential genes to remove.", "N,N", check=checks.each(checks.whole(1))
        ),
    ] = "1,2,5,10"
    drop_sites: Annotated[
        str | Iterable[int],
        Option(
            "What percentages of the fastest sites to remove.", "N,N", check=checks.each(checks.whole(1, 90))
        ),
    ] = "10,20,30,40,50"
    without: Annotated[
        Iterable[Any] | None,
        Option(
            "Also leave out these taxa or named clades together. Repeatable.", "A,B", list[str], checks.lists
        ),
    ] = None
    models: Annotated[str | Iterable[str] | None, Option("A further model. Repeatable.", *_MODEL_LIST)] = None
    pmsf: Pmsf = False
    guide_tree: GuideTree = None
    model_file: ModelFile = None
    recodings: Annotated[
        str | Iterable[str] | None,
        Option(
            "A recoding. Repeatable. Default: RY for DNA, Dayhoff6 and SR4 for protein.",
            "|".join(RECODINGS),
            list[str],
            checks.each(checks.choice("recoding", tuple(name.lower() for name in RECODINGS))),
            flags=("--recoding",),
        ),
    ] = None
    rivals: Annotated[int, count("The most trees to compare, besides those of contested groupings.", 2)] = 5
    search: Annotated[bool, switch("Repeat the whole search for each variant.")] = False
    replicates: Annotated[int, count("Resampling replicates for each variant.", 100, MAX_REPLICATES)] = 2000
    seed: Seed = 1


COMMANDS: dict[str, type[Options]] = {
    "search": SearchOptions,
    "evaluate": EvaluateOptions,
    "test": SiteTestOptions,
    "robustness": RobustnessOptions,
    "check": CheckOptions,
    "models": ModelsOptions,
    "ancestors": AncestorsOptions,
    "distances": DistancesOptions,
    "parsimony": ParsimonyOptions,
    "simulate": SimulateOptions,
    "study": StudyOptions,
}
