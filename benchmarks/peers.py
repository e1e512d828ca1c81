"""What the benchmarks share: the data, and timed runs of treesweep and IQ-TREE."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from phylo_core.formats.newick import write_newick
from search.space.topologies import Space
from treesweep.inputs.constraints import load_constraint
from treesweep.inputs.sources import load_alignment

SHARED = Path(__file__).resolve().parents[2] / "shared"
TREESWEEP = str(Path(sys.executable).with_name("treesweep"))


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu: float
    megabytes: float


@dataclass(frozen=True)
class Timing(Usage):
    result: dict
    lnl: list[float]


def require(*programs):
    if not SHARED.is_dir():
        sys.exit("skipped: this benchmark reads its alignments from a folder named shared beside the project")
    for program in programs:
        if not shutil.which(program):
            sys.exit(f"skipped: this benchmark needs {program} on the PATH")


def data(name):
    return SHARED / "data" / name


def cpu_name():
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next(
        (line.split(":")[1].strip() for line in lines if line.startswith("model name")), "unknown CPU"
    )


def timed(command, *, cores=1, env=None):
    """Run a command on this many cores. It may stop at its time limit."""
    allowed = sorted(os.sched_getaffinity(0))[-cores:]
    began = time.perf_counter()
    process = subprocess.Popen(
        ["taskset", "-c", ",".join(map(str, allowed)), *map(str, command)],
        stdout=subprocess.DEVNULL,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | (env or {}),  # an installed package is compiled
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 3):
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Usage(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def treesweep(*arguments, cores=1, path="", replicates=0, keep=None):
    """With `keep`, the run folder stays there, and a trace of its batches beside it."""
    program = [sys.executable, "-m", "benchmarks.traces", f"{keep}.json"] if keep else [TREESWEEP]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(keep or scratch)
        options = ["-o", folder, "--force", "-q", "--replicates", replicates, "--workers", cores]
        usage = timed([*program, *arguments, *options], cores=cores, env={"TREESWEEP_CPU": path})
        rows = (folder / "trees.tsv").read_text().splitlines()[1:]
        result = json.loads((folder / "result.json").read_text())
        return Timing(**vars(usage), result=result, lnl=[float(row.split("\t")[2]) for row in rows])


def iqtree(*arguments, folder=None):
    """Return IQ-TREE's CPU time on one core, and the log-likelihood that it reports."""
    with tempfile.TemporaryDirectory() as scratch:
        prefix = f"{folder or scratch}/run"
        usage = timed(["iqtree2", *arguments, "-nt", 1, "-redo", "-pre", prefix])
        report = Path(f"{prefix}.iqtree").read_text()
        return usage.cpu, float(report.split("Log-likelihood of the tree:")[1].split()[0])


def space_of(alignment, constraint):
    taxa = tuple(sorted(load_alignment(alignment).taxa))
    tree = constraint and load_constraint(constraint, taxa, None, rooted=False).tree
    return taxa, Space.of(taxa, rooted=False, constraint=tree)


def sample_trees(alignment, constraint, count, seed=1):
    taxa, space = space_of(alignment, constraint)
    batch = space.sample(count, np.random.default_rng(seed))
    return [write_newick(tree, lengths=False) for tree in batch.trees(taxa, rooted=False)]


def peer_fit(alignment, model, trees, *options):
    """Return IQ-TREE's seconds for each of the trees, and their log-likelihoods."""
    with tempfile.TemporaryDirectory() as scratch:
        one, sample = Path(scratch, "one"), Path(scratch, "sample")
        one.write_text(trees[0] + "\n")
        sample.write_text("\n".join(trees) + "\n")
        common = ["-s", alignment, "-m", model, "-te", one, *options]
        seconds = iqtree(*common, "-z", sample, folder=scratch)[0] - iqtree(*common)[0]
        listed = Path(scratch, "run.iqtree").read_text().partition("USER TREES")[2]
        return seconds / len(trees), list(map(float, re.findall(r"(?m)^ *\d+ +(-[\d.]+)", listed)))


def reference(name):
    """Return the fixed model of a reference table, and its log-likelihoods, best first."""
    lines = (SHARED / "reference" / f"{name}.tsv").read_text().splitlines()
    model = next(line.split(": ")[1] for line in lines if line.startswith("# model"))
    return model, sorted((float(line.split("\t")[0]) for line in lines if line.startswith("-")), reverse=True)


def table(*columns):
    """Start a Markdown table, and return the function that prints a row of it."""

    def row(*cells):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    print()
    row(*columns)
    row(*["---"] * len(columns))
    return row
