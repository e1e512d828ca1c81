"""Workers that are stateless Ray tasks, so that a node without batches is idle and can be let go."""

import hashlib
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from cluster import wire
from cluster.backends import ray_session, worker
from cluster.scheduling.pool import Cancel, Done, Lost, Outcome, Submit
from cluster.wire import Message
from search.tasks import AnyPhase, Job, RefusedError, RunError

_INLINE_BYTES = 32_000
"""A larger task goes into the object store once, and not with every batch."""
_SURPLUS = 8
"""Batches queued even where there is no worker: only queued tasks make a cluster grow."""
_LARGEST_WINDOW = 50_000
_SILENCE_SECONDS = 40.0
"""When a silent head is given up. After 60 s Ray ends the driver's process without a word."""


class RayPool:
    """With `workers`, a private Ray gets that many CPUs, and a cluster at most that many batches at once."""

    batch_seconds = 10.0
    least_seconds = 0.05
    straggler_seconds: float | None = 5.0

    def __init__(self, address: str, workers: int | None) -> None:
        self._address = address
        self._limit = None if address == "local" else workers
        self._jobs: WeakKeyDictionary[Job[Any], tuple[str, Any]] = WeakKeyDictionary()
        self._cpus = self._most = 0
        self._closing = threading.Event()
        with ExitStack() as stack:
            stack.enter_context(ray_session.session(address, workers))
            import ray

            # The driver requeues what is lost: Ray's retries cannot tell a crash from a lost node.
            self._task: Any = ray.remote(num_cpus=1, max_retries=0)(_entry_point(worker.version()))
            self._count_cpus()
            self._session = stack.pop_all()
        self._census = threading.Thread(target=self._keep_counting, name="treesweep-census", daemon=True)
        self._census.start()

    def slots(self) -> int:
        return min(self._cpus, self._limit or self._cpus)

    def window(self) -> int:
        if time.monotonic() - self._heard > _SILENCE_SECONDS:
            raise RunError(
                f"the head of the Ray cluster ({self._address}) no longer answers; "
                "repeat the command on a working cluster to resume"
            )
        return min(2 * self._cpus + _SURPLUS, self._limit or _LARGEST_WINDOW)

    def begin(self, phase: AnyPhase) -> Submit:
        import ray

        digest, job = self._shared(phase.job)
        encoded = wire.encode(phase.task)
        task = _put(encoded) if len(encoded) > _INLINE_BYTES else encoded

        def submit(start: int, stop: int, deliver: Callable[[Outcome], None]) -> Cancel:
            reference = self._task.remote(digest, job, task, wire.encode(phase.items[start:stop]))
            reference.future().add_done_callback(lambda future: deliver(_outcome(future)))
            # Only force ends a task that is in C++.
            return lambda: ray.cancel(reference, force=True)

        return submit

    def describe(self) -> dict[str, Message]:
        return {"executor": "ray", "workers": min(self._most, self._limit or self._most)}

    def close(self) -> None:
        self._closing.set()
        self._census.join(1.0)
        self._jobs.clear()
        self._session.close()

    def _shared(self, job: Job[Any]) -> tuple[str, Any]:
        if job not in self._jobs:
            data = wire.encode([wire.function_name(job.build), job.payload])
            self._jobs[job] = hashlib.sha256(data).hexdigest(), _put(data)
        return self._jobs[job]

    def _count_cpus(self) -> None:
        import ray

        self._cpus = int(ray.cluster_resources().get("CPU", 0))
        self._most = max(self._most, self._cpus)
        self._heard = time.monotonic()

    def _keep_counting(self) -> None:
        """Count in a thread of its own, because the question hangs while the head is out of reach."""
        from ray.exceptions import RayError

        while not self._closing.wait(1.0):
            try:
                self._count_cpus()
            except RayError:
                continue


def _put(data: bytes) -> Any:
    import ray

    # An array reaches a task without a copy, so a worker that has the job built pays nothing for it.
    return ray.put(np.frombuffer(data, np.uint8))


def _entry_point(expected: str) -> Callable[..., Any]:
    """Return the task. A closure travels as code, so it runs even where treesweep differs or is absent."""

    def treesweep_batch(*arguments: Any) -> Any:
        import socket

        try:
            from cluster.backends.worker import run, version

            found = f"treesweep {version()}"
        except ImportError as error:
            found = f"no working treesweep ({error})"
        if found == f"treesweep {expected}":
            return run(*arguments)
        from ray.util import get_node_ip_address

        address = get_node_ip_address()  # type: ignore[no-untyped-call]
        return (
            f"the worker on {socket.gethostname()} ({address}) has {found}, "
            f"but the driver has treesweep {expected}; install the same version on every node"
        )

    return treesweep_batch


def _outcome(future: Future[Any]) -> Outcome:
    try:
        if failure := future.exception():
            return _mishap(failure)
        answer = future.result()
        return RefusedError(answer) if isinstance(answer, str) else Done(*wire.decode(answer, classes=True))
    except Exception as error:  # raised in a callback, it would leave the driver waiting for ever
        return error


def _mishap(error: BaseException) -> Outcome:
    from ray import exceptions

    if isinstance(error, exceptions.RayTaskError):
        if not isinstance(error.cause, exceptions.RayError):
            cause: BaseException = error.cause
            cause.add_note(f"On the worker:\n{error}")
            return cause
        error = error.cause
    if isinstance(error, exceptions.OutOfMemoryError):
        return Lost("out of memory", suspect=True)
    if isinstance(error, exceptions.WorkerCrashedError):
        return Lost("a worker died", suspect=True)
    if isinstance(
        error,
        exceptions.NodeDiedError | exceptions.ObjectLostError | exceptions.TaskCancelledError,
    ):
        return Lost("a node left", suspect=False)
    return RunError(f"Ray failed: {ray_session.first_line(error)}; repeat the command to resume")
