"""What the benchmarks share: the data, and timed runs of treesweep and IQ-TREE."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
TREESWEEP = str(Path(sys.executable).with_name("treesweep"))


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float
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
    """Run a command on this many cores. Returns its wall time and its peak memory in MB."""
    allowed = sorted(os.sched_getaffinity(0))[-cores:]
    began = time.perf_counter()
    process = subprocess.Popen(
        ["taskset", "-c", ",".join(map(str, allowed)), *map(str, command)],
        stdout=subprocess.DEVNULL,
        env=os.environ | (env or {}),
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e6


def treesweep(*arguments, cores=1, path="", replicates=0):
    with tempfile.TemporaryDirectory() as folder:
        command = [TREESWEEP, *arguments, "-o", folder, "-q", "--replicates", replicates, "--workers", cores]
        seconds, megabytes = timed(command, cores=cores, env={"TREESWEEP_CPU": path})
        rows = (Path(folder) / "trees.tsv").read_text().splitlines()[1:]
        result = json.loads((Path(folder) / "result.json").read_text())
        return Timing(seconds, megabytes, result, [float(row.split("\t")[2]) for row in rows])


def iqtree(*arguments):
    """Return IQ-TREE's wall time on one core, and the log-likelihood that it reports."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, _ = timed(["iqtree2", *arguments, "-nt", 1, "-redo", "-pre", f"{folder}/run"])
        report = Path(folder, "run.iqtree").read_text()
        return seconds, float(report.split("Log-likelihood of the tree:")[1].split()[0])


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
