"""How many batches a second one driver handles with its journal on, and whether its memory stays flat.

    python -m benchmarks.driver [--batches 100000] [--executor threads|ray] [--keep 100]

A batch does no work, and returns a full list of best trees, so the driver is the bottleneck. The exit status
is 1 if the rate is below 300 a second or the memory grows.
"""

import argparse
import importlib
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from cluster.ray_pool import RayPool
from cluster.threads import ThreadPool
from search.protocol import Batch, Best, Job, Message, Phase
from treesweep.runs import open_run

LEAST_RATE = 300
MOST_GROWTH_MB = 10
BRANCHES = 21
"""Of an unrooted tree of 12 taxa."""


def table(keep: int) -> Message:
    return np.random.default_rng(1).random((keep, BRANCHES))


def score(lengths: Message, batch: Batch) -> Message:
    ranks = batch.start * len(lengths) + np.arange(len(lengths))
    return {"batches": 1, "ranks": ranks, "lnl": np.sin(ranks), "lengths": lengths}


def merge(left: Message, right: Message) -> Message:
    joined = {name: np.concatenate([left[name], right[name]]) for name in ("ranks", "lnl", "lengths")}
    best = np.lexsort((joined["ranks"], -joined["lnl"]))[: len(left["lnl"])]
    return {"batches": left["batches"] + right["batches"]} | {name: joined[name][best] for name in joined}


def measure(batches: int, executor: str, keep: int) -> bool:
    """Print the figures, and say whether they meet the targets."""
    # Work travels by name, and `__main__` is another module on a worker.
    named = importlib.import_module("benchmarks.driver")
    batch_seconds = RayPool.batch_seconds
    # A batch that may take no time holds one unit.
    RayPool.batch_seconds = ThreadPool.batch_seconds = 0.0
    process, memory = psutil.Process(), {}

    def watched_merge(left: Message, right: Message) -> Message:
        merged = merge(left, right)
        if merged["batches"] % (batches // 10) == 0:
            memory[merged["batches"]] = process.memory_info().rss / 1e6
        return merged

    phase = Phase(
        "benchmark",
        "Handling batches",
        Job(named.table, keep),
        named.score,
        batches,
        merge=watched_merge,
        best=lambda merged: Best(float(merged["lnl"][0]), "(a,b,c);"),
    )
    with tempfile.TemporaryDirectory() as folder:
        with open_run(folder, {}, ray="local" if executor == "ray" else None) as run:
            began, cpu_began = time.perf_counter(), time.process_time()
            handled = run.executor.run(phase)["batches"]
            seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - cpu_began
        journal = sum(path.stat().st_size for path in Path(folder, "journal").iterdir())
    rate, sizes = handled / seconds, list(memory.values())
    growth = max(sizes[2:]) - sizes[1]
    print(f"Executor    {executor}, {run.describe()['workers']} workers, {keep} trees a batch")
    print(f"Batches     {handled:,} in {seconds:.1f} s: {rate:,.0f} a second")
    print(f"Driver CPU  {1000 * cpu_seconds / handled:.2f} ms a batch")
    print(f"Memory, MB  {' '.join(f'{size:.0f}' for size in sizes)} (after each tenth)")
    print(f"Growth      {growth:.1f} MB after the first fifth")
    print(f"Journal     {journal / 1000:.0f} kB")
    if executor == "ray":
        print(f"Projection  {rate * batch_seconds:,.0f} cores, with batches of {batch_seconds:.0f} s")
    return handled == batches and rate >= LEAST_RATE and growth <= MOST_GROWTH_MB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--batches", type=int, default=100_000)
    parser.add_argument("--executor", choices=["threads", "ray"], default="ray")
    parser.add_argument("--keep", type=int, default=100)
    options = parser.parse_args()
    if options.batches < 100 or options.keep < 1:
        parser.error("give at least 100 batches, and keep at least 1 tree")
    sys.exit(0 if measure(options.batches, options.executor, options.keep) else 1)


if __name__ == "__main__":
    main()
