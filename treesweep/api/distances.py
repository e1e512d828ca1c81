"""Pairwise distances, the trees that are joined from them, and the test of each interior branch."""

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.distance.fitted import FittedDistance
from phylo_core.distance.interior import Quartets, branch_lengths, p_of_length
from phylo_core.distance.measures import Distance
from phylo_core.distance.pairs import Comparison, Measure
from phylo_core.errors import InputError, listing
from phylo_core.likelihood.estimation import FitOptions, estimate
from phylo_core.models.parameters import free_parameters
from phylo_core.partitions import Dataset
from phylo_core.trees.joining import neighbour_joining, starting_tree, upgma
from phylo_core.trees.tree import Tree, members
from treesweep.inputs.dataset import load_dataset
from treesweep.inputs.trees import TreeSource, load_trees
from treesweep.options.commands import DistancesOptions
from treesweep.options.declaration import takes
from treesweep.report.distances import files
from treesweep.results.distances import DistanceResult, InteriorTest, marked_pairs
from treesweep.runs.files import save_files


@takes(DistancesOptions)
def distances(options: DistancesOptions) -> DistanceResult:
    """Measure the distances between sequences, and write them and their trees if `output` is given.

    `distance` is "p", "JC" (the default), "K80", "F84" or, with a `model`, "ML". `gamma` is the shape of a
    continuous gamma, and `ratio` presets R. The branches that are tested are those of `tree`, or else NJ's.
    """
    loaded = load_dataset(
        options.alignment,
        options,
        partitions=options.partitions,
        model=options.model,
        as_one=options.partitions is None,
    )
    data, taxa = loaded.data, loaded.data.taxa
    if len({own.alphabet for own in data.patterns}) > 1 or (options.model and any(loaded.automatic)):
        raise InputError(
            "distances take one data type and a named model; give such data, and -m a model's name"
        )
    modelled = options.model is not None or options.partitions is not None
    name = options.distance or ("ML" if modelled else "JC")
    kind = Distance.of(name, options.gamma, options.ratio, data.patterns[0].alphabet)
    if modelled and kind.name != "ML":
        raise InputError(f"the {kind.name} distance takes no model or partitions; use --distance ML")
    tested = None if options.tree is None else _binary_tree(options.tree, taxa, prune=options.prune)
    measure, name = _fitted(data) if kind.name == "ML" else (kind.measure(data.patterns[0]), str(kind))
    comparison = Comparison(data.patterns, measure)
    matrix, complete = comparison.distances[0], comparison.complete[0]
    nj = neighbour_joining(taxa, matrix) if complete and len(taxa) > 2 else None
    result = DistanceResult(
        taxa,
        name,
        matrix,
        comparison.errors[0],
        nj,
        upgma(taxa, matrix) if complete else None,
        _test(comparison, tested or nj) if nj else (),
        (*loaded.notes, *_undefined(taxa, matrix)),
    )
    if options.output is not None:
        save_files(
            options.output, files(result), force=options.force, stale=("nj.nwk", "upgma.nwk", "branches.tsv")
        )
    return result


def _fitted(data: Dataset) -> tuple[Measure, str]:
    """Fit the free parameters once, on a quick tree of all the sequences."""
    models = data.models
    if any(model.variable_only for model in models):
        raise InputError(
            "+ASC concerns all the taxa at once, so it gives no distance for a pair; leave it out"
        )
    if any(model.beyond_kernel for model in models):
        raise InputError("+AC, +PATCH, +N1 and +N2 give no distance for a pair; leave them out")
    if any(map(free_parameters, models)):
        family, pair = models[0].family, len(data.taxa) == 2
        start = starting_tree(data.taxa, data.distances, rooted=family.rooted)
        models = estimate(data, start, FitOptions(clock=family.clock or pair)).models
    return FittedDistance(data.patterns[0].alphabet, models), f"ML, {data.model_text(models)}"


def _binary_tree(source: TreeSource, taxa: tuple[str, ...], *, prune: bool) -> Tree:
    tree, *others = load_trees(source, taxa, prune=prune)
    if others or len(tree.splits()) < len(taxa) - 3:
        raise InputError("--tree must be one tree without polytomies; give such a tree")
    return tree.unrooted()


def _test(comparison: Comparison, tree: Tree) -> tuple[InteriorTest, ...]:
    quartets = Quartets.of([(tree, node) for node in tree.interior_branches], len(tree.taxa))
    lengths, errors = (values[:, 0] for values in branch_lengths(comparison, quartets))
    clades = tree.clades()
    sides = (
        min(clades[node], clades[node] ^ clades[-1], key=int.bit_count) for node in tree.interior_branches
    )
    values = zip(sides, lengths.tolist(), errors.tolist(), p_of_length(lengths, errors).tolist(), strict=True)
    return tuple(
        InteriorTest(tuple(tree.taxa[tip] for tip in members(side)), *rest) for side, *rest in values
    )


def _undefined(taxa: tuple[str, ...], matrix: Floats) -> list[str]:
    causes = (
        (np.isinf(matrix), "are saturated: too different to have a distance", "or use --distance p"),
        (np.isnan(matrix), "have no site in common", "or add sites"),
    )
    return [
        f"Warning: {len(pairs):,} pair(s) {cause}: {listing([f'{a} / {b}' for a, b in pairs])}. "
        f"No tree was built; remove one of each pair, {remedy}."
        for marked, cause, remedy in causes
        if (pairs := marked_pairs(taxa, marked))
    ]
