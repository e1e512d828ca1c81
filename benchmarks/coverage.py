"""Measures how often the tests hold the true tree, and how often they find structure in a star.

    python -m benchmarks.coverage [--datasets N] [--workers N]

The exit status is 1 if, under the right model, the confidence set holds the true tree too seldom or is too
large, or if a test on a star errs too often.
"""

import argparse
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

import treesweep
from cluster.scheduling.pool import single_threaded_blas, usable_cores
from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.simulation import evolve, parse_process
from phylo_core.trees.tree import Tree
from treesweep.inputs.trees import load_trees
from treesweep.results.result import Result

ALPHA, SITES, REPLICATES = 0.05, 500, 1000
LEAST_COVERAGE, MOST_ERRORS = 0.93, 0.07
MOST_OF_SPACE = 1 / 3
"""The largest share of all topologies that the set may hold, on average, where the true tree is resolved."""
RIGHT = ("K80{4}", "K80")
WRONG = ("HKY{8}+F{0.35,0.15,0.15,0.35}+G4{0.3}", "JC")
"""The model that makes the data, and the one that is fitted."""
FIVE = "((A:.05,B:.15):{0},C:.1,(D:.05,E:.15):{0});"
SEVEN = "(((A:.05,B:.15):{0},C:.1):{0},(D:.05,E:.15):{0},(F:.1,G:.1):{0});"
LONG_BRANCHES = "((A:.05,B:.5):{0},C:.1,(D:.05,E:.5):{0});"


@dataclass(frozen=True)
class Case:
    name: str
    newick: str
    models: tuple[str, str] = RIGHT
    resolved: bool = False

    @property
    def tree(self) -> Tree:
        """The true tree, with its taxa sorted as they are in the results."""
        return load_trees(self.newick, sorted(load_trees(self.newick)[0].taxa))[0]


TREES = (
    Case("Resolved", FIVE.format(0.02), resolved=True),
    Case("Nearly a star", FIVE.format(0.002)),
    Case("7 taxa", SEVEN.format(0.02), resolved=True),
    Case("7 taxa, nearly a star", SEVEN.format(0.002)),
    Case("Wrong model", LONG_BRANCHES.format(0.02), WRONG),
)
STARS = (
    Case("Star of 4", "(A:.05,B:.15,C:.1,D:.1);"),
    Case("Star of 5", FIVE.format(0)),
    Case("Star of 7", SEVEN.format(0)),
    Case("Star of 5, wrong model", LONG_BRANCHES.format(0), WRONG),
)
P_VALUES = {
    "AU": "p_au",
    "SH": "p_sh",
    "Weighted SH": "p_wsh",
    "KH": "p_kh",
    "Weighted KH": "p_wkh",
    "KH, normal": "p_kh_normal",
}
SETS = (*P_VALUES, "MCB", "Studentised MCB", "Bootstrap proportions", "Likelihood weights")
ERRORS = ("Homogeneity", "First star level", "A branch of the best tree")


def search(case: Case, seed: int, **options: object) -> Result:
    rng = np.random.default_rng([seed, *case.name.encode()])
    alignment = evolve(case.tree, parse_process(case.models[0]), SITES, rng)
    options = {"method": "exhaustive", "replicates": 0} | options
    return treesweep.search(alignment, model=case.models[1], seed=seed, alpha=ALPHA, workers=1, **options)


def heaviest(shares: Floats, twin_of: Ints) -> Bools:
    """Return the fewest groups of twins whose shares add up to the confidence level."""
    leaders = np.flatnonzero(twin_of == np.arange(len(twin_of)))
    order = leaders[np.argsort(-shares[leaders], kind="stable")]
    return np.isin(twin_of, order[: 1 + np.searchsorted(shares[order].cumsum(), 1 - ALPHA)])


def measure_sets(case: Case, seed: int) -> list[float]:
    """Return whether each set holds the true tree, then their sizes, then the size of the space."""
    result = search(case, seed, replicates=REPLICATES)
    sets = [getattr(result, column) >= ALPHA for column in P_VALUES.values()]
    sets += [result.in_mcb, result.in_smcb]
    sets += [heaviest(shares, result.assessment.twin_of) for shares in (result.bp, result.elw)]
    true = np.array(result.ids) == case.tree.topology_id()
    holds = [members[true].any() for members in sets]
    return [*holds, *map(np.sum, sets), result.topologies]


def measure_errors(case: Case, seed: int) -> list[float]:
    """Return whether each test finds structure in a star. For branches, it is their share."""
    result = search(case, seed, branch_tests=True)
    return [
        result.homogeneity.p < ALPHA,
        search(case, seed, method="star").findings.levels[1].p < ALPHA,
        np.mean([branch.p < ALPHA for branch in result.findings.branches]),
    ]


def measure_all(measure: Callable[[Case, int], list[float]], case: Case, seeds: Sequence[int]) -> Floats:
    with single_threaded_blas():
        return np.array([measure(case, seed) for seed in seeds], float)


def means(
    measure: Callable[[Case, int], list[float]], cases: Sequence[Case], count: int, workers: int
) -> Floats:
    """Return `[measurement, case]`, averaged over the data sets."""
    batches = [range(start, min(start + 25, count)) for start in range(0, count, 25)]
    columns = []
    with ProcessPoolExecutor(workers) as pool:
        for case in cases:
            print(f"{case.name} ...", file=sys.stderr)
            columns.append(np.vstack([*pool.map(partial(measure_all, measure, case), batches)]).mean(axis=0))
    return np.array(columns).T


def print_table(corner: str, cases: Sequence[Case], rows: Iterable[Sequence[str]]) -> None:
    for cells in ([corner, *(case.name for case in cases)], ["---", *["---:"] * len(cases)], *rows):
        print(f"| {' | '.join(cells)} |")
    print(flush=True)


def percentages(names: Sequence[str], shares: Floats) -> list[list[str]]:
    return [[name, *(f"{share:.1%}" for share in row)] for name, row in zip(names, shares, strict=True)]


def set_failures(coverage: Floats, sizes: Floats, sh_sizes: Floats, spaces: Floats) -> list[str]:
    """Judge AU's set in each of `TREES`.

    SH is conservative, so a set that is larger than its is of no use.
    """
    failures = []
    for case, share, size, sh_size, space in zip(TREES, coverage, sizes, sh_sizes, spaces, strict=True):
        if case.models == RIGHT and share < LEAST_COVERAGE:
            failures.append(f"{case.name}: the set holds the true tree {share:.1%} of the time")
        if size > sh_size or (case.resolved and size > MOST_OF_SPACE * space):
            failures.append(f"{case.name}: the set holds {size:.1f} of {space:.0f} trees")
    return failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=1000, help="how many to simulate for each case")
    parser.add_argument("--workers", type=int, default=usable_cores())
    options = parser.parse_args()

    found = means(measure_sets, TREES, options.datasets, options.workers)
    holds, sizes, (spaces,) = np.split(found, [len(SETS), 2 * len(SETS)])
    rows = [
        [name, *(f"{share:.1%} ({size:.1f})" for share, size in zip(*own, strict=True))]
        for name, *own in zip(SETS, holds, sizes, strict=True)
    ]
    print_table("Holds the true tree (mean size)", TREES, rows)
    errors = means(measure_errors, STARS, options.datasets, options.workers)
    print_table("False rejections", STARS, percentages(ERRORS, errors))

    right_stars = [case.models == RIGHT for case in STARS]
    failures = set_failures(holds[0], sizes[0], sizes[1], spaces)
    if errors[:, right_stars].max() > MOST_ERRORS:
        failures.append("a test finds structure in a star too often")
    sys.exit("; ".join(failures) or 0)


if __name__ == "__main__":
    main()
