"""Measure the tests on simulated data: `python benchmarks/coverage.py [--datasets N] [--workers N]`.

Prints the tables of docs/tests.md. Exits with 1 if, under the right model, the recommended set holds the true
tree less than 93% of the time, or a test on a star errs more than 7% of the time.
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
from treesweep.inputs.sources import load_trees
from treesweep.results.result import Result

ALPHA, SITES, REPLICATES = 0.05, 500, 1000
LEAST_COVERAGE, MOST_ERRORS = 0.93, 0.07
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
    keep: int = 100

    @property
    def tree(self) -> Tree:
        """The true tree, with its taxa sorted as they are in the results."""
        return load_trees(self.newick, sorted(load_trees(self.newick)[0].taxa))[0]


TREES = (
    Case("Resolved", FIVE.format(0.02)),
    Case("Nearly a star", FIVE.format(0.002)),
    Case("7 taxa, keep 20", SEVEN.format(0.02), keep=20),
    Case("7 taxa, nearly a star, keep 20", SEVEN.format(0.002), keep=20),
    Case("Wrong model", LONG_BRANCHES.format(0.02), WRONG),
)
STARS = (
    Case("Star of 4", "(A:.05,B:.15,C:.1,D:.1);"),
    Case("Star of 5", FIVE.format(0)),
    Case("Star of 7, keep 20", SEVEN.format(0), keep=20),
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
    options = {"method": "exhaustive", "keep": case.keep, "replicates": 0} | options
    return treesweep.search(alignment, model=case.models[1], seed=seed, alpha=ALPHA, workers=1, **options)


def heaviest(shares: Floats, twin_of: Ints) -> Bools:
    """Return the fewest groups of twins whose shares add up to the confidence level."""
    leaders = np.flatnonzero(twin_of == np.arange(len(twin_of)))
    order = leaders[np.argsort(-shares[leaders], kind="stable")]
    return np.isin(twin_of, order[: 1 + np.searchsorted(shares[order].cumsum(), 1 - ALPHA)])


def measure_sets(case: Case, seed: int) -> list[float]:
    """Return whether each set holds the true tree, then their sizes, then the effects of --keep."""
    result = search(case, seed, replicates=REPLICATES)
    sets = [getattr(result, column) >= ALPHA for column in P_VALUES.values()]
    sets += [result.in_mcb, result.in_smcb]
    sets += [heaviest(shares, result.assessment.twin_of) for shares in (result.bp, result.elw)]
    true = np.array(result.ids) == case.tree.topology_id()
    holds = [members[true].any() for members in sets]
    return [*holds, *map(np.sum, sets), true.any(), result.cut_short, holds[0] or result.cut_short]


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=1000, help="how many to simulate for each case")
    parser.add_argument("--workers", type=int, default=usable_cores())
    options = parser.parse_args()

    found = means(measure_sets, TREES, options.datasets, options.workers)
    holds, sizes, cuts = np.split(found, [len(SETS), 2 * len(SETS)])
    rows = [
        [name, *(f"{share:.1%} ({size:.1f})" for share, size in zip(*own, strict=True))]
        for name, *own in zip(SETS, holds, sizes, strict=True)
    ]
    rows += percentages(("True tree kept", "Reported as cut short", "In AU's set, or so reported"), cuts)
    print_table("Holds the true tree (mean size)", TREES, rows)
    errors = means(measure_errors, STARS, options.datasets, options.workers)
    print_table("False rejections", STARS, percentages(ERRORS, errors))

    right_trees, right_stars = ([case.models == RIGHT for case in cases] for cases in (TREES, STARS))
    sys.exit(int(cuts[-1, right_trees].min() < LEAST_COVERAGE or errors[:, right_stars].max() > MOST_ERRORS))


if __name__ == "__main__":
    main()
