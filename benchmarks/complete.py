"""Holds each short cut to the complete answer, on alignments of every hard kind.

    python -m benchmarks.complete set|screen|families [--count N] [--first 0] [--whole]

set       The default against --keep all, on 7 or 8 lineages.
screen    The 100 best scores against those of --no-screen.
families  --method families against an exhaustive search, on 8 to 10 lineages.

Where a result says that it is complete, no tree with p above 0.06 may be missing, no p may differ by more
than 0.01 at the same replicates, and the best scores must agree to 0.01. The exit status is 1 if any fails.
"""

import argparse
import sys
from collections import defaultdict
from typing import NamedTuple

import numpy as np

import treesweep
from benchmarks.alignments import KINDS, case, print_table, rounds
from benchmarks.peers import data, require

REPLICATES = 2000


class Outcome(NamedTuple):
    complete: bool
    missing: int
    p_difference: float
    lnl_difference: float
    share_fitted: float

    @property
    def failed(self):
        return self.complete and (self.missing > 0 or self.p_difference > 0.01 or self.lnl_difference > 0.01)


def compare_sets(quick, slow):
    p = dict(zip(quick.ids, quick.p_au.tolist(), strict=True))
    missing = sum(
        own > 0.06 and name not in quick.confidence_set for name, own in zip(slow.ids, slow.p_au, strict=True)
    )
    difference = max(
        abs(own - p.get(name, 0)) * (name in p) for name, own in zip(slow.ids, slow.p_au, strict=True)
    )
    share = quick.findings.fitted / quick.findings.space
    return Outcome(
        quick.complete, int(missing), float(difference), float(abs(quick.lnl[0] - slow.lnl[0])), share
    )


def check_set(arguments):
    options = arguments | {"method": "exhaustive", "replicates": REPLICATES}
    return compare_sets(treesweep.search(**options), treesweep.search(**options, keep="all"))


def check_families(arguments):
    quick = treesweep.search(**arguments, method="families", replicates=REPLICATES)
    if not quick.complete:  # it claims nothing that could be checked
        return Outcome(False, 0, 0.0, 0.0, quick.findings.fitted / quick.findings.space)
    return compare_sets(quick, treesweep.search(**arguments, method="exhaustive", replicates=REPLICATES))


def check_screen(arguments):
    options = arguments | {"method": "exhaustive", "replicates": 0}
    quick, slow = treesweep.search(**options), treesweep.search(**options, screen=False)
    return Outcome(
        True, 0, 0.0, float(np.abs(quick.lnl - slow.lnl).max()), quick.findings.fitted / quick.topologies
    )


SLOW = ("near a star", "long branches", "short", "disliked constraint", "large fixed clades", "real birds")
"""These leave thousands of trees in play with 8 lineages, and take minutes each."""
QUICK = [kind for kind in KINDS if kind not in SLOW]
CHECKS = {
    "set": (check_set, rounds(2, 7) + rounds(1, 8) + rounds(10, 7)),
    "screen": (check_screen, (rounds(1, 7) + rounds(1, 8)) * 6 + rounds(1, 7)),
    # With the usual sites, half the kinds drop no family at all, so most rounds have six times as many.
    "families": (
        check_families,
        rounds(1, 8)
        + rounds(3, 8, 6)
        + rounds(12, 8, 6, QUICK)
        + rounds(2, 9, 6, QUICK)
        + rounds(1, 10, 6, ("ordinary", "half missing", "real DNA", "real mitochondria")),
    ),
}

WHOLE = {"brca10": None, "primates12": "primates12.constraint.nwk"}


def whole_alignment(number):
    name, constraint = list(WHOLE.items())[number]
    return name, {"alignment": data(f"{name}.fasta"), "constraint": constraint and data(constraint)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("check", choices=CHECKS)
    parser.add_argument("--count", type=int, help="stop after this many alignments")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--whole", action="store_true", help="use brca10 and primates12 instead")
    options = parser.parse_args()
    if options.whole:
        require()
    (check, cases), outcomes = CHECKS[options.check], defaultdict(list)
    for number in range(len(WHOLE if options.whole else cases))[options.first :][: options.count]:
        if options.whole:
            kind, arguments = whole_alignment(number)
        else:
            kind, lineages, times = cases[number]
            arguments = case(number, kind, lineages, times)
        outcomes[kind].append(outcome := check(arguments | {"workers": options.workers}))
        print(number, kind, outcome, "FAILED" if outcome.failed else "", file=sys.stderr, flush=True)
    outcomes["all"] = [outcome for own in outcomes.values() for outcome in own]
    header = (
        "Kind",
        "Alignments",
        "Complete",
        "Failed",
        "Largest p difference",
        "Largest lnL difference",
        "Fitted, median",
    )
    print_table(header, [_row(kind, own) for kind, own in outcomes.items()])
    return any(outcome.failed for outcome in outcomes["all"])


def _row(kind, outcomes):
    complete = [own for own in outcomes if own.complete]
    return (
        kind,
        len(outcomes),
        len(complete),
        sum(own.failed for own in outcomes),
        f"{max((own.p_difference for own in complete), default=0):.4f}",
        f"{max((own.lnl_difference for own in complete), default=0):.4f}",
        f"{np.median([own.share_fitted for own in outcomes]):.0%}",
    )


if __name__ == "__main__":
    sys.exit(main())
