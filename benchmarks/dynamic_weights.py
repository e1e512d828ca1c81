"""Tries readings of dynamically weighted parsimony against Tables 1 to 4 of Tateno, Takezaki & Nei (1994).

    python -m benchmarks.dynamic_weights [--replicates 400]

The paper says only "the substitution method of initial weighting plus the quadratic position weighting". A
reading chooses where the first counts of each kind of substitution come from, the power by which a count
becomes a cost, and what a position's weight is the inverse square of. A cell is off if it lies more than
three standard errors from the paper's.
"""

import argparse
import itertools
import tomllib
from pathlib import Path

import numpy as np

import treesweep
from benchmarks.peers import table

STUDY = tomllib.loads((Path(__file__).parents[1] / "examples/studies/tateno.toml").read_text())
PAPER = {
    "A": (100, 99, 97, 90, 93, 89, 96, 97, 92, 98, 98, 95),
    "B": (3, 90, 89, 2, 69, 74, 4, 84, 81, 3, 86, 86),
    "C": (98, 96, 95, 97, 88, 87, 97, 90, 92, 98, 94, 94),
}
"""Percent correct in 1,000 replicates, for each of the study's models."""
PATTERNS = np.array(list(itertools.product(range(4), repeat=4)))
KINDS = list(itertools.combinations(range(4), 2))


def kind(one, other):
    return (
        np.stack([(np.minimum(one, other) == a) & (np.maximum(one, other) == b) for a, b in KINDS], -1) * 1.0
    )


def changes_on(a, b, c, d):
    """Return [pattern, states of the two ancestors, kind of change] on the tree (a,b),(c,d)."""
    tips, (left, right) = PATTERNS.T[:, :, None], np.divmod(np.arange(16), 4)
    return (
        kind(tips[a], left)
        + kind(tips[b], left)
        + kind(tips[c], right)
        + kind(tips[d], right)
        + kind(left, right)
    )


CHANGES = np.array([changes_on(0, 1, 2, 3), changes_on(0, 2, 1, 3), changes_on(0, 3, 1, 2)], np.float32)
PAIRS = sum(kind(PATTERNS[:, a], PATTERNS[:, b]) for a, b in KINDS)
EXTRA_STATES = np.array([len(set(own)) - 1 for own in PATTERNS])
FIRST_COUNTS = {"a tree": None, "pairs of sequences": PAIRS, "states present": PAIRS > 0}


def share_correct(counts, first, power, position):
    """`counts` is [replicate, pattern]. The true tree is the first, and a tie among k trees counts 1/k."""

    def costs_of(totals):
        return ((totals.max(axis=1, keepdims=True) + 1) / (totals + 1)).astype(np.float32) ** power

    costs = np.ones((len(counts), 6), np.float32) if first is None else costs_of(counts @ first)
    weights, rows = np.ones(counts.shape), np.arange(len(counts))
    for search in range(4):
        steps = (costs @ CHANGES.reshape(-1, 6).T).reshape(len(counts), 3, 256, 16)
        least = steps.min(axis=3)
        scores = (least * (counts * weights)[:, None]).sum(axis=2)
        best = np.argmin(scores * np.random.default_rng(search).uniform(1, 1 + 1e-7, scores.shape), axis=1)
        shortest = steps[rows, best] <= least[rows, best, :, None] * 1.0001
        made = np.einsum("rpa,rpak->rpk", shortest / shortest.sum(axis=2, keepdims=True), CHANGES[best])
        costs = costs_of(np.einsum("rp,rpk->rk", counts, made))
        if first is not None or search:
            weights = (
                1
                / np.maximum(made.sum(axis=2) if position == "changes on the tree" else EXTRA_STATES, 1) ** 2
            )
    tied = scores <= scores.min(axis=1, keepdims=True) * (1 + 1e-6)
    return 100 * np.mean(tied[:, 0] / tied.sum(axis=1))


def pattern_counts(tree, model, replicates):
    codes = treesweep.simulate(
        tree, model=model, sites=1000 * replicates, continuous_gamma="+G" in model
    ).codes
    return np.array(
        [np.bincount(own, minlength=256) for own in (4 ** np.arange(4)[::-1] @ codes).reshape(replicates, -1)]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replicates", type=int, default=400)
    replicates, theirs = parser.parse_args().replicates, np.ravel(list(PAPER.values()))
    conditions = itertools.product(STUDY["trees"].values(), STUDY["models"].values())
    counts = [pattern_counts(tree, model, replicates) for tree, model in conditions]
    row = table("First counts", "Power", "Position weight", "Cells off, of 36", "Tree B, R = 9 or 15")
    for first, power, position in itertools.product(
        FIRST_COUNTS, (1, 2), ("changes on the tree", "states, less one")
    ):
        ours = np.array([share_correct(own, FIRST_COUNTS[first], power, position) for own in counts])
        mean = (ours + theirs) / 2
        errors = np.sqrt(mean * (100 - mean) * (1 / replicates + 1 / 1000))
        hard = ours[12:24].reshape(4, 3)[:, 1:]
        row(
            first,
            power,
            position,
            (abs(ours - theirs) > 3 * errors + 0.5).sum(),
            f"{hard.min():.0f} to {hard.max():.0f} %",
        )


if __name__ == "__main__":
    main()
