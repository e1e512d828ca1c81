"""Verifies the screen: a screened and an unscreened search must give the same 100 best scores, to 0.01.

    python benchmarks/screen.py [--count 210] [--no-shared]

It goes through the shared DNA alignments of up to nine taxa, then through simulated and subsampled ones of
every hard kind in turn. The exit status is 1 if any differ.
"""

import argparse
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

import treesweep
from phylo_core.formats.newick import write_newick
from search.space.topologies import Space
from treesweep.inputs.sources import load_alignment

PROJECT = Path(__file__).resolve().parents[1]
SHARED_SETS = (
    "hominoids5",
    "apes5-fourfold",
    "apes7",
    "yeast8",
    "primates9",
    "saitou3a",
    "saitou3b",
    "saitou4",
    "saitou5",
)
TOLERANCE = 0.01


def simulated(rng, taxa, *, sites=500, shape=0.7, interior=0.05, long_tips=0, twins=0, missing=0.0):
    space = Space.of(names := tuple(f"t{k}" for k in range(taxa)), rooted=False)
    (tree,) = space.unrank(rng.integers(space.size, size=1)).trees(names, rooted=False)
    lengths = rng.exponential(np.where(np.arange(len(tree.parents)) < taxa, 0.12, interior))
    lengths[rng.permutation(taxa)[:long_tips]] = rng.uniform(0.7, 1.5, long_tips)
    model = f"GTR{{1.5,6,0.8,1.2,8}}+F{{0.3,0.2,0.2,0.3}}+G4{{{shape}}}"
    data = treesweep.simulate(
        write_newick(tree.with_lengths(lengths)), model=model, sites=sites, seed=int(rng.integers(2**31))
    )
    data.codes[1 : 1 + twins] = data.codes[0]
    data.codes[rng.random(data.codes.shape) < missing] = data.alphabet.missing
    return data


def subsampled(rng, taxa):
    data = load_alignment(PROJECT / "examples" / "primates9.fasta")
    rows, sites = rng.permutation(9)[:taxa], rng.permutation(data.sites)[: rng.integers(100, 800)]
    return replace(data, taxa=tuple(data.taxa[row] for row in rows), codes=data.codes[rows][:, sites].copy())


KINDS = {
    "ordinary": simulated,
    "star-like": lambda rng, taxa: simulated(rng, taxa, interior=0.002),
    "long-branch attraction": lambda rng, taxa: simulated(rng, taxa, interior=0.02, long_tips=3),
    "strong rate variation": lambda rng, taxa: simulated(rng, taxa, shape=0.1),
    "50 % missing": lambda rng, taxa: simulated(rng, taxa, missing=0.5),
    "identical sequences": lambda rng, taxa: simulated(rng, taxa, twins=2),
    "50 sites": lambda rng, taxa: simulated(rng, taxa, sites=50),
    "100,000 sites": lambda rng, taxa: simulated(rng, 7, sites=100_000),
    "subsampled primates": subsampled,
    "ordinary, under a clock": lambda rng, taxa: simulated(rng, taxa - 1),
}


def compare(alignment, *, clock=False, workers=None):
    """Return the largest difference between the two searches' scores, and the screened search's findings."""
    options = {"method": "exhaustive", "replicates": 0, "clock": clock, "workers": workers}
    screened = treesweep.search(alignment, **options)
    full = treesweep.search(alignment, screen=False, **options)
    return float(np.abs(screened.lnl - full.lnl).max()), screened.findings


def case(number, workers=None):
    """Return the kind of this alignment, and what `compare` finds. One in three has 8 taxa."""
    kind = list(KINDS)[number % len(KINDS)]
    alignment = KINDS[kind](np.random.default_rng(number), 8 if number // len(KINDS) % 3 == 2 else 7)
    return kind, *compare(alignment, clock="clock" in kind, workers=workers)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=210)
    parser.add_argument("--no-shared", action="store_true")
    arguments = parser.parse_args()
    results, folder = defaultdict(list), PROJECT.parent / "shared" / "data"
    for name in SHARED_SETS if folder.is_dir() and not arguments.no_shared else ():
        results["shared alignments"].append(compare(folder / f"{name}.fasta"))
    for number in range(arguments.count):
        kind, difference, findings = case(number)
        results[kind].append((difference, findings))
        if difference > TOLERANCE:
            print(f"alignment {number} ({kind}) differs by {difference:.3f}", file=sys.stderr)
    print("| Kind | Alignments | Differ | Largest difference | Fitted in full, median | Margin widened |")
    print("|---|---|---|---|---|---|")
    for kind, rows in results.items():
        differences = np.array([difference for difference, _ in rows])
        share = np.median([found.fitted / found.topologies for _, found in rows])
        widened = sum(bool(found.screening and found.screening.widenings) for _, found in rows)
        cells = (
            kind,
            len(rows),
            (differences > TOLERANCE).sum(),
            f"{differences.max():.4f}",
            f"{share:.0%}",
            widened,
        )
        print("| " + " | ".join(map(str, cells)) + " |")
    return any(difference > TOLERANCE for rows in results.values() for difference, _ in rows)


if __name__ == "__main__":
    sys.exit(main())
