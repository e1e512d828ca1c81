"""Measures the coverage of the AU test on data whose rates are correlated along the sequence.

    python -m benchmarks.blocks [--datasets 300]

The true tree of four taxa has a short interior branch. It should be in the 95 % set at least 95 % of the
time, and the set should be no larger than it need be.
"""

import argparse

import numpy as np

import treesweep
from benchmarks.peers import table

TRUE_TREE, TRUE_MODEL = "((a:.1,b:.3):.02,c:.1,d:.3);", "JC+G4{0.3}+AC{0.95}"
TREES = ["((a,b),c,d);", "((a,c),b,d);", "((a,d),b,c);"]
FITTED = {"Blocks": TRUE_MODEL, "Single sites": "JC+G4{0.3}"}


def confidence_set(seed, model):
    data = treesweep.simulate(TRUE_TREE, model=TRUE_MODEL, sites=3000, seed=seed)
    options = {"replicates": 1000, "branch_tests": False, "seed": seed, "workers": 1}
    return treesweep.evaluate(data, TREES, model=model, **options).confidence_set


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--datasets", type=int, default=300)
    seeds, row = (
        range(parser.parse_args().datasets),
        table("Resampling", "The set holds the true tree", "Mean size"),
    )
    for name, model in FITTED.items():
        sets = [confidence_set(seed, model) for seed in seeds]
        row(name, f"{np.mean(['1' in own for own in sets]):.1%}", f"{np.mean(list(map(len, sets))):.2f}")
