"""Measures how time and memory grow with workers, topologies and patterns.

    python -m benchmarks.scale [workers] [memory] [patterns] [tests] [all-trees] [eleven] [peak]

`workers` starts a private Ray. `eleven` scores 34 million topologies, and runs only when named.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.peers import cpu_name, data, reference, require, table, treesweep
from benchmarks.speed import CASES
from phylo_core.formats.fasta import write_fasta
from phylo_core.likelihood import kernel
from phylo_core.likelihood.likelihood import Likelihood
from search.space.topologies import Space
from treesweep import simulate
from treesweep.inputs.dataset import load_dataset
from treesweep.inputs.sources import load_alignment
from treesweep.options.groups import DataOptions

BRCA = ("-m", next(case.model for case in CASES if case.name == "brca10"), "--method", "exhaustive")


def first_taxa(name, count, folder):
    whole = load_alignment(data(f"{name}.fasta"))
    path = folder / f"{name}-{count}.fasta"
    path.write_text(write_fasta(replace(whole, taxa=whole.taxa[:count], codes=whole.codes[:count])))
    return path


def workers(folder):
    row, command = table("brca10", "Seconds", "Speed-up", "Peak MB"), ("search", data("brca10.fasta"), *BRCA)
    one = treesweep(*command)
    row("1 thread", f"{one.seconds:.1f}", "", f"{one.megabytes:.0f}")
    two = treesweep(*command, cores=2)
    row("2 threads", f"{two.seconds:.1f}", f"{one.seconds / two.seconds:.2f}", f"{two.megabytes:.0f}")
    # Ray takes some seconds to start, so it is timed on a longer job.
    command = (*command, "--no-screen", "--constraint", "((Human,Chimpanzee),Rhesus,Galago,Mouse);")
    one, ray = treesweep(*command), treesweep(*command, "--ray", "local", cores=2)
    row(f"1 thread, {one.result['topologies']:,} trees unscreened", f"{one.seconds:.1f}", "", "")
    row("2 Ray workers, the same", f"{ray.seconds:.1f}", f"{one.seconds / ray.seconds:.2f}", "")


def memory(folder):
    row = table("brca10", "Topologies", "Peak MB")
    for count in (9, 10):
        run = treesweep("search", first_taxa("brca10", count, folder), *BRCA, cores=2)
        row(f"first {count} taxa", f"{run.result['topologies']:,}", f"{run.megabytes:.0f}")


def patterns(folder):
    row, model = table("Patterns, 8 taxa", "Seconds", "Peak MB"), "HKY{4}+F{0.3,0.2,0.2,0.3}+G4{1}"
    tree = "((a:.3,b:.3):.1,(c:.3,d:.3):.1,((e:.3,f:.3):.1,(g:.3,h:.3):.1):.1);"
    whole = simulate(tree, model=model, sites=200_000)
    # Where each pattern first appears, so that a prefix can have just ten times as many.
    firsts = np.sort(np.unique(whole.codes, axis=1, return_index=True)[1])
    for count in (2000, 20_000):
        (folder / "sites.fasta").write_text(
            write_fasta(replace(whole, codes=whole.codes[:, : firsts[count]]))
        )
        run = treesweep("search", folder / "sites.fasta", "-m", model, "--method", "exhaustive")
        row(f"{count:,}", f"{run.seconds:.1f}", f"{run.megabytes:.0f}")


def tests(folder):
    row = table("Two cores", "Without resampling, s", "With the default tests, s")
    for name in ("primates9", "yeast8"):
        command = ("search", data(f"{name}.fasta"), "-m", reference(name)[0])
        row(name, *(f"{treesweep(*command, cores=2, replicates=count).seconds:.1f}" for count in (0, 10_000)))


def all_trees(folder):
    run = treesweep("search", data("primates9.fasta"), "--keep", "all", cores=2, replicates=10_000)
    table("primates9, --keep all", "Seconds", "Peak MB")(
        f"{len(run.lnl):,} trees", f"{run.seconds:.0f}", f"{run.megabytes:.0f}"
    )


def eleven(folder):
    run = treesweep("search", first_taxa("primates12", 11, folder), "--method", "exhaustive", cores=2)
    row = table("Topologies", "Seconds", "Peak MB", "Best lnL")
    row(f"{run.result['topologies']:,}", f"{run.seconds:.0f}", f"{run.megabytes:.0f}", run.lnl[0])


def peak(folder):
    """Count the arithmetic of one pass with curvature, for each pattern and each of four rate classes."""
    yeast = load_dataset(data("yeast8.fasta"), DataOptions(), model=reference("yeast8")[0]).data
    tips = len(yeast.taxa)
    inner, joins, branches = tips - 3, tips - 1, 2 * tips - 3
    product, dot, matrix = 4, 7, 28
    per_class = 3 * joins * product + tips * 2 * (dot + 1) + inner * (4 * matrix + 2 * (dot + 2))
    operations = len(yeast) * (4 * per_class + branches * (branches + 5))
    batch = Space.of(yeast.taxa, rooted=False).unrank(np.arange(300)).with_lengths(0.1)
    row = table("Path", "Single precision, GFLOP/s", "Double")
    for path in kernel.available_paths():
        likelihood, rates = Likelihood(yeast, path=path), []
        for exact in (False, True):
            began = time.perf_counter()
            likelihood.derivatives(batch, exact=exact)
            rates.append(f"{operations * len(batch) / (time.perf_counter() - began) / 1e9:.1f}")
        row(path, *rates)


PARTS = {
    "workers": workers,
    "memory": memory,
    "patterns": patterns,
    "tests": tests,
    "all-trees": all_trees,
    "peak": peak,
}

if __name__ == "__main__":
    require("taskset")
    print(cpu_name())
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            (PARTS | {"eleven": eleven})[name](Path(scratch))
