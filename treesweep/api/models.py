"""`treesweep.models`."""

from phylo_core.errors import InputError
from phylo_core.models import format_models, parse_model
from phylo_core.models.model import Model
from phylo_core.models.parsing import datatype_of
from phylo_core.models.spellings import is_automatic
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.joining import starting_tree
from search.fitting.selection import multinomial_bound, rank_models
from search.inference.adequacy import test_adequacy
from search.problem import Problem
from search.tasks import InlineExecutor
from treesweep.inputs.dataset import LoadedData, load_dataset
from treesweep.inputs.trees import load_tree
from treesweep.modelling import Modelling
from treesweep.options.commands import ModelsOptions
from treesweep.options.declaration import takes
from treesweep.results.models import ModelChoice, ModelRanking, ranking_from_record
from treesweep.runs.files import load_record
from treesweep.runs.identity import Identity, digest, stored_owner
from treesweep.runs.run import open_run

_RECORD = "models.json"


@takes(ModelsOptions)
def models(options: ModelsOptions) -> ModelChoice:
    """Rank models by AIC, AICc and BIC, on `tree` or else on the neighbour-joining tree.

    `adequacy` is the number of replicates for Goldman's test of the winner. With `output`, the run can be
    resumed, and writes models.json there.
    """
    names = list(options.candidates or ())
    owner = None if options.force else stored_owner(options.output)
    loaded = load_dataset(
        options.alignment,
        options,
        partitions=options.partitions,
        model=names[0] if names else "auto",
        least_taxa=2,
        in_given_order=bool(owner and (owner.format == 1 or not owner.replayable)),
    )
    data, candidates = loaded.data, _candidates(loaded, names)
    parsed = [
        [parse_model(name, own, loaded.settings) for name in its or ()]
        for own, its in zip(data.patterns, candidates, strict=True)
    ]
    rooted, given = _rooted(parsed, options), None
    if options.tree is not None:
        tree = load_tree(options.tree, data.taxa, "--tree", prune=options.prune)
        given = TreeBatch.of([tree if rooted else tree.unrooted()])
    # A candidate may be a file, and then its name does not say what it holds.
    from_files = tuple(
        model for own in zip(*parsed, strict=False) for model in own if model.matrix.name == "GTR20"
    )
    matrices = digest(format_models(from_files, values=False)) if from_files else None
    inputs = Modelling(Problem.of(data, InlineExecutor()), loaded).hashes() | {
        "tree": digest(given and given.parents),
        "matrices": matrices,
    }
    with open_run(options.output, Identity.of("models", options, inputs, candidates=names), options) as run:
        if run.finished and run.folder:
            return ModelChoice(
                tuple(map(ranking_from_record, load_record(run.folder, _RECORD)["partitions"]))
            )
        for note in loaded.notes:
            run.note(note)
        problem = Problem.of(data, run.executor, rooted=rooted, clock=options.clock)
        start = starting_tree(data.taxa, data.distances, rooted=rooted)
        if given:
            start = given.with_lengths(problem.starting_from(start).start_lengths)
        fits, rankings = rank_models(problem, start, candidates, loaded.settings), []
        for k in data.listed:
            test = None
            if options.adequacy:
                test = test_adequacy(problem, start, k, fits[k][0].name, options.adequacy, options.seed)
            rankings.append(
                ModelRanking(
                    data.partition_names[k], tuple(fits[k]), multinomial_bound(data.patterns[k]), test
                )
            )
        choice = ModelChoice(tuple(rankings))
        run.finish({_RECORD: choice.to_json()})
        return choice


def _candidates(loaded: LoadedData, names: list[str]) -> list[list[str] | None]:
    """With several data types, each partition takes the candidates of its own, or the usual ones."""
    kinds = [own.alphabet.datatype for own in loaded.data.patterns]
    names = [] if all(map(is_automatic, names)) else names
    types = {name: datatype_of(name, loaded.settings.defined) for name in names}
    return [
        [name for name in names if types[name] == kind or types[name] not in kinds] or None for kind in kinds
    ]


def _rooted(parsed: list[list[Model]], options: ModelsOptions) -> bool:
    """Also refuse candidates that cannot be ranked together."""
    if any(len({model.variable_only for model in own}) > 1 for own in parsed):
        raise InputError(
            "likelihoods with and without +ASC cannot be compared; add it to all candidates or none"
        )
    if any(len({model.family.lumps for model in own}) > 1 for own in parsed):
        raise InputError(
            "likelihoods over 7 and 16 states of a pair cannot be compared; rank TC98 on its own"
        )
    models = [model for own in parsed for model in own]
    if not options.clock and any(model.family.clock for model in models):
        raise InputError("a candidate is defined only under a clock; add --clock")
    if options.clock and any(model.composition for model in models):
        raise InputError("+N1 and +N2 cannot go with a clock; leave one out")
    unsuited = any(model.site_rates.correlated or model.family.lumps for model in models)
    if options.adequacy and (unsuited or options.site_freqs or options.model_file or options.fit_weights):
        raise InputError(
            "--adequacy cannot go with correlated rates, TC98, site profiles, --model-file or --fit-weights"
        )
    return options.clock or any(model.rooted for model in models)
