"""`treesweep.models`."""

from phylo_core.errors import InputError
from phylo_core.models import format_models, parse_model
from phylo_core.models.model import Model
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.joining import starting_tree
from search.fitting.selection import multinomial_bound, rank_models
from search.inference.adequacy import test_adequacy
from search.problem import Problem
from treesweep.inputs.dataset import load_dataset
from treesweep.inputs.sources import TreeSource, load_trees
from treesweep.options.commands import ModelsOptions
from treesweep.options.declaration import takes
from treesweep.results.models import ModelChoice, ModelRanking, ranking_from_record
from treesweep.runs.files import load_record
from treesweep.runs.identity import Identity, data_hashes, digest
from treesweep.runs.run import open_run

_RECORD = "models.json"


@takes(ModelsOptions)
def models(options: ModelsOptions) -> ModelChoice:
    """Rank models by AIC, AICc and BIC, on `tree` or else on the neighbour-joining tree.

    `adequacy` is the number of replicates for Goldman's test of the winner. With `output`, the run can be
    resumed, and writes models.json there.
    """
    names = list(options.candidates or ())
    first = names[0] if names else None
    data = load_dataset(
        options.alignment, options, partitions=options.partitions, model=first, least_taxa=2
    ).data
    parsed = [parse_model(name, patterns) for name in names for patterns in data.patterns]
    rooted = _rooted(parsed, options.clock)
    given = None if options.tree is None else _one_tree(options.tree, data.taxa, rooted)
    # A candidate may be a file, and then its name does not say what it holds.
    from_files = tuple(model for model in parsed if model.matrix.name == "GTR20")
    matrices = digest(format_models(from_files, values=False)) if from_files else None
    inputs = data_hashes(data) | {"tree": digest(given and given.parents), "matrices": matrices}
    with open_run(options.output, Identity.of("models", options, inputs, candidates=names), options) as run:
        if run.finished and run.folder:
            return ModelChoice(
                tuple(map(ranking_from_record, load_record(run.folder, _RECORD)["partitions"]))
            )
        problem = Problem.of(data, run.executor, rooted=rooted, clock=options.clock)
        tree = starting_tree(data.taxa, data.distances, rooted=rooted)
        if given:
            tree = given.with_lengths(problem.starting_from(tree).start_lengths)
        rankings = []
        for k, fits in enumerate(rank_models(problem, tree, names)):
            test = None
            if options.adequacy:
                test = test_adequacy(problem, tree, k, fits[0].name, options.adequacy, options.seed)
            rankings.append(
                ModelRanking(data.partition_names[k], tuple(fits), multinomial_bound(data.patterns[k]), test)
            )
        choice = ModelChoice(tuple(rankings))
        run.finish({_RECORD: choice.to_json()})
        return choice


def _rooted(parsed: list[Model], clock: bool) -> bool:
    if len({model.variable_only for model in parsed}) > 1:
        raise InputError(
            "likelihoods with and without +ASC cannot be compared; add it to all candidates or none"
        )
    if not clock and any(model.family.clock for model in parsed):
        raise InputError("a candidate is defined only under a clock; add --clock")
    return clock or any(model.family.rooted for model in parsed)


def _one_tree(source: TreeSource, taxa: tuple[str, ...], rooted: bool) -> TreeBatch:
    trees = load_trees(source, taxa)
    if len(trees) > 1:
        raise InputError(f"--tree holds {len(trees):,} trees; give one")
    return TreeBatch.of([trees[0] if rooted else trees[0].unrooted()])
