"""Injects faults into searches on a real Ray cluster and an S3 server, and compares their files' bytes.

    python -m benchmarks.soak [--faults 200] [--seed 1]

The searches use families, a set that grows, and a profile mixture or site profiles with partitions. Run it
where there is no network beyond loopback. The exit status is 1 if any run differs from an undisturbed one.
"""

import argparse
import itertools
import os
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import fsspec
import psutil

import treesweep
from benchmarks.peers import table
from tests.cluster.relay import Relay
from tests.cluster.rig import Cluster, Process, busy_workers, s3_server
from tests.cluster.searches import results, search

KINDS = ("driver kill", "worker kill", "freeze", "lost node", "store outage")
TREE = "(((a:.2,b:.3):.004,c:.25):.02,(d:.2,e:.3):.003,(f:.2,g:.15):.01);"
SEARCHES = {
    "site profiles, partitions": ("-m", "LG+C10+G2", "--pmsf", "--partitions", "genes.txt"),
    "profile mixture": ("-m", "LG+C10+G2{1}"),
}
MOST_IDLE_REPEATS = 3


@dataclass(frozen=True)
class Outcome:
    search: str
    faults: Counter
    same: bool


class Disturbed:
    """One search, started again whenever it ends unfinished."""

    def __init__(self, cluster, nodes, relay, command, chance):
        self._cluster, self._nodes, self._relay, self._chance = cluster, nodes, relay, chance
        self._command, self._repeats = command, 0
        self._start()

    def is_running(self):
        """Wait until a batch is being worked on, or the search has finished."""
        while not self._workers():
            if self._driver.popen.poll() == 0:
                return False
            if not self._driver.alive:
                self._repeats += 1
                if self._repeats > MOST_IDLE_REPEATS:
                    raise RuntimeError(f"the search fails with no fault to blame:\n{self._driver.output}")
                self._start()
            time.sleep(0.05)
        return True

    def inject(self, kind):
        """Return whether the fault found a victim."""
        self._repeats, seconds, workers = 0, self._chance.uniform(0.3, 1.5), self._workers()
        if not workers:
            return False
        with suppress(psutil.NoSuchProcess):
            if kind == "driver kill":
                self._driver.kill()
                self._start()
            elif kind == "worker kill":
                self._chance.choice(workers).kill()
            elif kind == "freeze":
                victim = self._chance.choice([*workers, psutil.Process(self._driver.popen.pid)])
                victim.suspend()
                time.sleep(seconds)
                victim.resume()
            elif kind == "lost node":
                self._nodes.pop(self._chance.randrange(len(self._nodes))).kill()
                self._nodes.append(self._cluster.add_node())
            else:
                self._relay.state = self._chance.choice(["down", "hung"])
                time.sleep(seconds)
                self._relay.state = "open"
            return True
        return False

    def _workers(self):
        return [worker for node in self._nodes for worker in busy_workers(node)]

    def _start(self):
        self._driver = self._cluster.spawn(self._command, AWS_ENDPOINT_URL=self._relay.url)


def soak(faults, bucket, endpoint, seed):
    """Yield the outcomes of searches, until they have had this many faults between them."""
    chance, kinds, expected = random.Random(seed), [], {}
    with tempfile.TemporaryDirectory() as scratch, Cluster() as cluster, Relay(endpoint) as relay:
        alignment, genes = Path(scratch, "data.fasta"), Path(scratch, "genes.txt")
        treesweep.simulate(TREE, alignment, model="LG+C10+G2{1}", sites=300, seed=seed)
        genes.write_text("one = 1-150\ntwo = 151-300\n")
        cluster.start_head()
        nodes = [cluster.add_node() for _ in range(2)]
        for number, name in enumerate(itertools.cycle(SEARCHES)):
            options = [genes if word == genes.name else word for word in SEARCHES[name]]
            arguments, url = (alignment, "--method", "families", *options), f"{bucket}/run{number}"
            if name not in expected:
                with Process(search(arguments, Path(scratch, name))) as driver:
                    driver.succeeds()
                expected[name] = results(Path(scratch, name))
            command, done = search(arguments, url, "--ray", cluster.address), Counter()
            run = Disturbed(cluster, nodes, relay, command, chance)
            while run.is_running():
                time.sleep(chance.uniform(0, 1))
                kinds = kinds or chance.sample(KINDS, len(KINDS))
                if done.total() < faults and run.inject(kinds[-1]):
                    done[kinds.pop()] += 1
            yield Outcome(name, done, results(url) == expected[name])
            if not (faults := faults - done.total()):
                return


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    row, same = table("Search", *KINDS, "Same bytes"), True
    with s3_server() as variables:
        os.environ.update(variables)
        fsspec.filesystem("s3").mkdir("soak")
        for outcome in soak(options.faults, "s3://soak", variables["AWS_ENDPOINT_URL"], options.seed):
            row(outcome.search, *(outcome.faults[kind] for kind in KINDS), "yes" if outcome.same else "NO")
            same &= outcome.same
    sys.exit(0 if same else 1)


if __name__ == "__main__":
    main()
