"""Measures the level of the AU test on data whose rates are correlated along the sequence.

    python -m benchmarks.blocks [--datasets 300]

The data evolve on a star, so all three trees of four taxa are right. One of them, chosen beforehand, should
be in the 95 % set at least 95 % of the time.
"""

import argparse

import numpy as np

import treesweep
from benchmarks.peers import table

STAR, TRUE_MODEL = "(a:.1,b:.3,c:.1,d:.3);", "JC+G4{0.3}+AC{0.95}"
TREES = ["((a,b),c,d);", "((a,c),b,d);", "((a,d),b,c);"]
FITTED = {"Blocks": TRUE_MODEL, "Single sites": "JC+G4{0.3}"}


def holds(seed, model):
    data = treesweep.simulate(STAR, model=TRUE_MODEL, sites=3000, seed=seed)
    options = {"replicates": 1000, "branch_tests": False, "seed": seed, "workers": 1}
    return "2" in treesweep.evaluate(data, TREES, model=model, **options).confidence_set


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--datasets", type=int, default=300)
    seeds, row = range(parser.parse_args().datasets), table("Resampling", "The set holds the tree")
    for name, model in FITTED.items():
        row(name, f"{np.mean([holds(seed, model) for seed in seeds]):.1%}")
