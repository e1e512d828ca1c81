"""SIMULATED: replays measured batch costs through the real scheduler, on clusters of any size.

    python -m benchmarks.scheduling TRACE.json [--work SECONDS] [--workers 1 64 1000]

benchmarks/traces.py records a trace. A batch costs the driver what benchmarks/driver.py measures, and waits
5 ms on the network. Starting the workers and sending them the alignment are left out. `--work` stretches the
longest phase until it is that many seconds of one core. The exit status is 1 if more workers are slower.
"""

import argparse
import heapq
import itertools
import sys

from benchmarks.peers import table
from benchmarks.traces import read_trace
from cluster.backends.ray_pool import RayPool
from cluster.scheduling.pool import Done
from cluster.scheduling.scheduler import Scheduler
from cluster.tally import Tally
from search.tasks import Job, Phase, Task

LATENCY, TICK = 0.005, 0.2


class Nothing(Task):
    name, any_order = "nothing", True

    def run(self, data, items) -> None:
        raise TypeError("a replayed batch is never run")

    def merge(self, results):
        return None


class SimulatedPool:
    batch_seconds, least_seconds = RayPool.batch_seconds, RayPool.least_seconds
    overhead_seconds, straggler_seconds = RayPool.overhead_seconds, None

    def __init__(self, workers, cost):
        self.now, self.issued, self._cost = 0.0, 0, cost
        self._free, self._answers = [0.0] * workers, []

    def slots(self):
        return len(self._free)

    def window(self):
        return 2 * len(self._free) + 8

    def begin(self, phase):
        def submit(start, stop, deliver, tried):
            self.now, self.issued = self.now + self.overhead_seconds / 2, self.issued + 1
            seconds = self._cost(start, stop)
            end = max(self._free[0], self.now) + LATENCY + seconds
            heapq.heapreplace(self._free, end)
            heapq.heappush(self._answers, (end, self.issued, deliver, seconds))
            return lambda: None

        return submit

    def wait(self):
        """Deliver the next answer, or let one tick pass."""
        if self._answers[0][0] > self.now + TICK:
            self.now += TICK
            return
        end, _, deliver, seconds = heapq.heappop(self._answers)
        self.now = max(self.now, end) + self.overhead_seconds / 2
        deliver(Done(None, seconds))

    @property
    def busy(self):
        return bool(self._answers)


def replay(costs, workers, stretch=1.0):
    """Return the seconds that one phase takes."""
    pool = SimulatedPool(workers, lambda start, stop: stretch * costs.seconds(start, stop))
    tally = Tally(Phase("", Job(bool, None), Nothing(), range(costs.items)))
    scheduler = Scheduler(pool, tally, print, lambda: pool.now)
    while not tally.complete:
        if pool.busy:
            pool.wait()
        scheduler.step(0)
    return costs.driver_seconds + pool.now


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trace")
    parser.add_argument("--work", type=float)
    parser.add_argument("--workers", type=int, nargs="+", default=[8, 64, 256, 1000, 3800])
    options = parser.parse_args()
    phases = read_trace(options.trace)
    works = [own.seconds(0, own.items) for own in phases]
    stretches = [options.work / own if options.work and own == max(works) else 1.0 for own in works]
    work, times = sum(own * stretch for own, stretch in zip(works, stretches, strict=True)), []
    row = table("Workers", "Simulated seconds", "Ideal", "Workers' use")
    for workers in sorted(options.workers):
        times.append(
            sum(replay(own, workers, stretch) for own, stretch in zip(phases, stretches, strict=True))
        )
        row(
            f"{workers:,}", f"{times[-1]:,.1f}", f"{work / workers:,.1f}", f"{work / workers / times[-1]:.0%}"
        )
    return any(more > 1.02 * fewer for fewer, more in itertools.pairwise(times))


if __name__ == "__main__":
    sys.exit(main())
