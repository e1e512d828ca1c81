"""Times treesweep beside IQ-TREE 2, one core each.

    python -m benchmarks.speed [exhaustive] [stepwise] [--only NAME] [--alignment FILE]

IQ-TREE's time for a whole space is extrapolated from a seeded sample of it, less a run on one tree.
treesweep's is the wall time of the whole command. Each run's scores are checked against the reference.
`--alignment` gives the stepwise search DNA of your own, and IQ-TREE's score is then the reference.
"""

import argparse
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.peers import (
    cpu_name,
    data,
    iqtree,
    peer_fit,
    reference,
    require,
    sample_trees,
    space_of,
    table,
    treesweep,
)
from phylo_core.likelihood import kernel
from treesweep import simulate

BEST_KNOWN = {
    "vertebrates17": -21155.95,
    "DS1": -6482.16,
    "DS2": -23503.43,
    "DS3": -27323.95,
    "DS4": -11984.42,
}


@dataclass(frozen=True)
class Case:
    name: str
    sample: int
    runs: tuple[tuple[str, ...], ...]
    model: str | None = None
    constrained: bool = False
    partitions: str | None = None


FULL, SCREENED, TEN = ("--no-screen",), (), ("--keep", "10")
CASES = (
    Case("primates9", 1000, (FULL, SCREENED)),
    Case("yeast8", 40, (FULL, SCREENED)),
    Case("brca10", 600, (SCREENED,), "GTR{1.3,4.2,0.6,1.4,4.6}+F{0.37,0.18,0.21,0.24}+G4{1.9}"),
    Case("vertebrates17", 200, (TEN,), constrained=True),
    Case("turtle16", 30, (TEN,), constrained=True),
    Case("mam6", 105, (FULL,)),
    Case("protein7", 60, (FULL,), "LG+G4{0.5}"),
    Case(
        "vertebrates17",
        200,
        (FULL,),
        "HKY+F+G4",
        True,
        "vertebrates17.partitions",
    ),
)


def alignment_of(case, folder):
    """No shared protein alignment has more than 105 topologies, so protein7 is simulated."""
    if case.name != "protein7":
        return data(f"{case.name}.fasta")
    tree = "((a:.1,b:.2):.05,(c:.15,d:.1):.05,(e:.2,(f:.1,g:.3):.05):.05);"
    simulate(tree, folder / "protein7.fasta", model=case.model, sites=1000)
    return folder / "protein7.fasta"


def iqtree_per_tree(case, model, folder):
    """Return IQ-TREE's seconds for each topology, and the size of the space."""
    alignment = alignment_of(case, folder)
    source, options = data(f"{case.name}.constraint.nwk") if case.constrained else None, ()
    if case.partitions:
        # IQ-TREE takes each partition's model from the file, and not from -m.
        (folder / "parts").write_text(data(case.partitions).read_text().replace("DNA", "HKY+F+G4"))
        options = ("-p", folder / "parts")
    seconds, _ = peer_fit(alignment, model, sample_trees(alignment, source, case.sample), *options)
    return seconds, space_of(alignment, source)[1].size


def shortfall(case, lnl):
    """Return how far the scores fall below the reference's, at worst."""
    if case.model:
        return "no reference"
    known = reference(case.name)[1]
    return f"{max(0, *(theirs - ours for theirs, ours in zip(known, lnl, strict=False))):.4f}"


def exhaustive(only, folder):
    paths = kernel.available_paths()[:0:-1] or ("baseline",)
    row = table("Data", "Options", "Topologies", "IQ-TREE, ms each", *paths, "Below reference")
    for case in (case for case in CASES if only in (None, case.name)):
        model = case.model or reference(case.name)[0]
        each, size = iqtree_per_tree(case, model, folder)
        command = ["search", alignment_of(case, folder), "-m", model, "--method", "exhaustive"]
        command += ["--constraint", data(f"{case.name}.constraint.nwk")] * case.constrained
        command += ["--partitions", data(case.partitions)] if case.partitions else []
        name = case.name + ", constrained" * case.constrained + ", partitioned" * bool(case.partitions)
        for options in case.runs:
            runs = [treesweep(*command, *options, path=path) for path in paths]
            cells = [f"{run.seconds:.1f} s, {each * size / run.seconds:.1f}x" for run in runs]
            worst = max(shortfall(case, run.lnl) for run in runs)
            row(name, " ".join(options) or "default", f"{size:,}", f"{each * 1e3:.1f}", *cells, worst)


def stepwise(only, alignment):
    row = table(
        "Data", "IQ-TREE", "Its lnL", "treesweep, median and slowest", "Share of its time", "Seeds within 0.1"
    )
    known = [data(f"{name}.fasta") for name in BEST_KNOWN if only in (None, name)]
    for path in [alignment] if alignment else known:
        name, common = path.stem, (path, "-m", "GTR+F+G4")
        theirs, lnl = iqtree("-s", *common, "-seed", 1)
        best = lnl if alignment else BEST_KNOWN[name]
        runs = [treesweep("search", *common, "--method", "stepwise", "--seed", seed) for seed in range(1, 6)]
        times = [run.seconds for run in runs]
        middle, reached = statistics.median(times), sum(run.lnl[0] >= best - 0.1 for run in runs)
        ours = f"{middle:.1f} s, {max(times):.1f} s"
        row(name, f"{theirs:.1f} s", f"{lnl:.2f}", ours, f"{middle / theirs:.2f}", f"{reached} of 5")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["exhaustive", "stepwise"])
    parser.add_argument("--only", metavar="NAME", help="run only the alignment of this name")
    parser.add_argument("--alignment", type=Path, metavar="FILE")
    arguments = parser.parse_args()
    require("iqtree2", "taskset")
    print(cpu_name())
    for part in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            exhaustive(arguments.only, Path(scratch)) if part == "exhaustive" else stepwise(
                arguments.only, arguments.alignment
            )
