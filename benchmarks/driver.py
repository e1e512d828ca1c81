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
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from cluster.backends.ray_pool import RayPool
from cluster.backends.threads import ThreadPool
from phylo_core.arrays import Floats, Ints
from search.tasks import Best, Job, Phase, Task
from treesweep.options.groups import RunOptions
from treesweep.runs.identity import Identity
from treesweep.runs.run import open_run

LEAST_RATE = 300
MOST_GROWTH_MB = 10
BRANCHES = 21
"""Of an unrooted tree of 12 taxa."""


def table(keep: int) -> Floats:
    return np.random.default_rng(1).random((keep, BRANCHES))


@dataclass(frozen=True, eq=False)
class Total:
    batches: int
    ranks: Ints
    lengths: Floats


@dataclass(frozen=True)
class KeepBest(Task[Floats, range, Total]):
    """Does no work, but returns and merges as many trees as a real batch would."""

    name = "keep-best"
    any_order = True

    def run(self, data: Floats, items: range) -> Total:
        return Total(1, items.start * len(data) + np.arange(len(data)), data)

    def merge(self, results: Sequence[Total]) -> Total:
        ranks = np.concatenate([total.ranks for total in results])
        best = np.lexsort((ranks, -np.sin(ranks)))[: len(results[0].ranks)]
        lengths = np.concatenate([total.lengths for total in results])
        return Total(sum(total.batches for total in results), ranks[best], lengths[best])


def measure(batches: int, executor: str, keep: int) -> bool:
    """Print the figures, and say whether they meet the targets."""
    # Work travels by name, and `__main__` is another module on a worker.
    named = importlib.import_module("benchmarks.driver")
    batch_seconds = RayPool.batch_seconds
    # A batch that may take no time holds one unit.
    RayPool.batch_seconds = ThreadPool.batch_seconds = 0.0
    process, memory = psutil.Process(), {}

    def watch_memory(total: Total | None) -> Best:
        memory[(total.batches if total else 0) * 10 // batches] = process.memory_info().rss / 1e6
        return Best(0.0, "(a,b,c);")

    phase = Phase(
        "Handling batches", Job(named.table, keep), named.KeepBest(), range(batches), best=watch_memory
    )
    with tempfile.TemporaryDirectory() as folder:
        with open_run(folder, Identity({}), RunOptions(ray="local" if executor == "ray" else None)) as run:
            began, cpu_began = time.perf_counter(), time.process_time()
            handled = run.executor.run(phase).batches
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
