"""Measures how often a search by families loses the true tree, on simulated data of 12 to 14 taxa.

    python -m benchmarks.family_coverage right|wrong [--datasets 1000]

Two interior branches of each tree are short. Under `right` the model that made the data is the one fitted.
Under `wrong` the data have unequal bases and rates, and JC is fitted. The true tree counts as dropped
whenever it is not among the kept trees, whichever level lost it. Under `right` the exit status is 1 if the
set holds it less than 95 % of the time, or if it is dropped significantly more often than the error budget
allows.
"""

import argparse
import sys

import numpy as np
from scipy.stats import binom

import treesweep
from benchmarks.alignments import evolved, print_table, random_tree
from search.strategies.families import BUDGET

MODELS = {"right": ("K80{4}", "K80"), "wrong": ("HKY{8}+F{0.35,0.15,0.15,0.35}+G4{0.5}", "JC")}
"""The model that makes the data, and the one that is fitted."""


def simulate_and_search(number, making, fitted):
    """Return whether the result is complete, whether it keeps and holds the true tree, and its set's size."""
    rng = np.random.default_rng(number)
    tree = random_tree(rng, 12 + number % 3)
    lengths = rng.uniform(0.04, 0.12, len(tree.parents))
    lengths[rng.choice(np.arange(len(tree.taxa), tree.root), 2, replace=False)] = rng.uniform(0, 0.02, 2)
    tree = tree.with_lengths(lengths)
    data = evolved(rng, tree, sites=500, model=making)
    result = treesweep.search(data, model=fitted, method="families", replicates=1000, seed=number, workers=1)
    true = tree.topology_id()
    return result.complete, true in result.ids, true in result.confidence_set, len(result.confidence_set)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", choices=MODELS)
    parser.add_argument("--datasets", type=int, default=1000)
    options, outcomes = parser.parse_args(), []
    for number in range(options.datasets):
        outcomes.append(simulate_and_search(number, *MODELS[options.model]))
        print(number, *outcomes[-1], file=sys.stderr, flush=True)
    complete, kept, held, sizes = np.array(outcomes, int).T
    dropped = len(kept) - kept.sum()
    print_table(
        ("Model", "Data sets", "Complete", "Set holds the true tree", "True tree dropped", "Median set"),
        [(options.model, len(kept), complete.sum(), f"{held.mean():.1%}", dropped, f"{np.median(sizes):g}")],
    )
    return options.model == "right" and bool(
        held.mean() < 0.95 or dropped > binom.ppf(0.99, len(kept), BUDGET)
    )


if __name__ == "__main__":
    sys.exit(main())
