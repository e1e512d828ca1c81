"""`treesweep.evaluate`."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from phylo_core.errors import InputError
from phylo_core.tree import Tree
from search import evaluation
from search.finishing import Finish
from treesweep.analysis import Analysis, how_many
from treesweep.dataset import digest
from treesweep.inputs import AlignmentSource, PartitionSource, TreeSource, load_trees
from treesweep.results import Result

_QUICK_PROFILES = 2e7
"""The most taxa x taxa x patterns at which profiling every branch takes a minute or two."""


def evaluate(
    alignment: AlignmentSource,
    trees: TreeSource,
    output: str | Path | None = None,
    *,
    fixed_lengths: bool = False,
    keep: int | str = "all",
    model: str | None = None,
    refit_model: bool = False,
    clock: bool = False,
    partitions: PartitionSource | None = None,
    outgroup: str | Iterable[str] | None = None,
    branch_tests: bool | None = None,
    replicates: int = 10_000,
    alpha: float = 0.05,
    seed: int = 1,
    clades: Iterable[str | Iterable[str]] | None = None,
    contrasts: Iterable[str | Iterable[float]] | None = None,
    sitelh: bool = False,
    format: str | None = None,
    datatype: str | None = None,
    workers: int | None = None,
    ray: str | None = None,
    max_time: str | float | None = None,
    force: bool = False,
    progress: bool = False,
) -> Result:
    """Fit the given trees, and test which of them the data reject.

    `trees` is a path, Newick text, or a list of those; they may have polytomies. The other arguments are
    those of `search`. The best tree's branches are tested unless their lengths are fixed, or unless the data
    are large and `branch_tests` is not set.
    """
    analysis = Analysis.of(locals())
    given = load_trees(trees, analysis.data.patterns.taxa)
    if fixed_lengths:
        _check_lengths(given)
    forest, places, notes = evaluation.distinct(given, rooted=analysis.rooted, with_lengths=fixed_lengths)
    if analysis.rooted and (hung := sum(int((tree.parents == tree.root).sum()) > 2 for tree in given)):
        notes.append(
            f"{hung:,} tree(s) have more than two branches at the root, which is read as a polytomy."
        )
    problem = analysis.problem(fixed_lengths=bool(fixed_lengths))
    if branch_tests is None:
        branch_tests = len(problem.patterns.taxa) * problem.effort_per_tree <= _QUICK_PROFILES
        if not branch_tests and not fixed_lengths:
            notes.append(
                "The branches were not tested, which is slow for so large a tree; add --branch-tests."
            )
    plan = Finish(how_many(keep, len(forest)), refit_model, branch_tests and not fixed_lengths)
    return analysis.run(
        problem,
        lambda: evaluation.evaluate(problem, forest, places, plan),
        method="evaluate",
        keep=plan.keep,
        settings={
            "command": "evaluate",
            "keep": plan.keep,
            "branch_tests": plan.branch_tests,
            "fixed_lengths": problem.fixed_lengths,
        },
        inputs={"trees": digest(forest.parents, places, forest.lengths if fixed_lengths else None)},
        notes=notes,
    )


def _check_lengths(trees: list[Tree]) -> None:
    for place, tree in enumerate(trees, 1):
        if not (np.isfinite(tree.lengths) & (tree.lengths >= 0)).all():
            raise InputError(
                f"tree {place}: a branch has no length, or a negative one; "
                "give every branch a length, or leave out --fixed-lengths"
            )
