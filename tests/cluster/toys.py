"""Phases with known answers. They live in a module because work travels by name."""

import hashlib
import operator
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from phylo_core.errors import InputError
from search.protocol import Best, Job, Phase, RunError, Stopped
from treesweep.runs import open_run


def phase(work, units, *, name="toy", job=None, **options):
    return Phase(name, "Playing", job, work, units, **options)


def sum_phase(units, *, name="sum", **params):
    """Sums the squares of its units, so a unit that is dropped or counted twice shows."""
    return phase(squares, units, name=name, params=params, merge=operator.add, best=best_of)


def sum_of_squares(units):
    return (units - 1) * units * (2 * units - 1) // 6


def best_of(total):
    return Best(float(total), "(a,b,c);")


def squares(_context, batch):
    """Parameters: `seconds` a unit, a `log` of batches, a `gate` from unit `gated` on, a `fatal` unit."""
    params = batch.params or {}
    if "log" in params:
        with Path(params["log"]).open("a") as log:
            log.write(f"{batch.start} {batch.stop}\n")
    if "gate" in params and batch.stop > params["gated"]:
        while not Path(params["gate"]).exists():
            time.sleep(0.01)
    if batch.start <= params.get("fatal", -1) < batch.stop:
        os.kill(os.getpid(), signal.SIGKILL)
    if "seconds" in params:
        time.sleep(params["seconds"] * (batch.stop - batch.start))
    return sum_of_squares(batch.stop) - sum_of_squares(batch.start)


def logged(log):
    lines = Path(log).read_text().splitlines() if Path(log).exists() else []
    return [range(*map(int, line.split())) for line in lines]


def mishap_once(context, batch):
    """The first worker to get unit 0 dies or hangs."""
    marker = Path(batch.params["marker"])
    if batch.start == 0 and not marker.exists():
        marker.touch()
        if batch.params["mishap"] == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(3600)
    return squares(context, batch)


def unit_list(_context, batch):
    time.sleep((batch.params or 0) * (batch.stop - batch.start))
    return np.arange(batch.start, batch.stop)


def build_scale(payload):
    with Path(payload["log"]).open("a") as log:
        log.write(f"{os.getpid()}\n")
    return payload["scale"]


def scaled_items(scale, batch):
    return batch.items * scale + batch.params.sum()


def scale_job(log):
    return Job(build_scale, {"log": str(log), "scale": 3})


def bad_input(context, batch):
    squares(context, batch)
    raise InputError("taxon 'x' is unknown")


def blas_threads(_context, _batch):
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)

    return [library["num_threads"] for library in threadpool_info()]


def program(executor, seconds):
    """Run phases of each kind, and return a digest of their results."""
    results = []
    for step in range(3):
        results.append(executor.run(sum_phase(400 + step, name=f"sum{step}", seconds=seconds)))
        listed = executor.run(phase(unit_list, 200, name=f"list{step}", params=seconds))
        results.append(np.concatenate(listed).tolist())
    return hashlib.sha256(repr(results).encode()).hexdigest()


def driver(output, seconds, ray=None):
    """A command that runs `program`, or with "forever" a phase whose later units never end."""
    try:
        with open_run(output, {"--seed": 1}, workers=2, ray=ray) as run:
            print("open", flush=True)
            if seconds == "forever":
                run.executor.run(sum_phase(10**6, gate=os.devnull + ".absent", gated=50))
            elif not run.finished:
                digest = program(run.executor, float(seconds))
                with run.folder.open("trees.tsv", "wb") as file:
                    file.write(digest.encode())
                run.finish()
    except Stopped as stop:
        sys.exit(f"{stop} [{stop.done} units]")
    except RunError as error:
        sys.exit(str(error))


DRIVER = [sys.executable, "-c", "import sys; from tests.cluster.toys import driver; driver(*sys.argv[1:])"]
