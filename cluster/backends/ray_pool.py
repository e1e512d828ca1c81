"""Workers that are stateless Ray tasks, so that a node without batches is idle and can be let go."""

import hashlib
import re
import time
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from contextlib import ExitStack
from queue import SimpleQueue
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from cluster import wire
from cluster.backends import ray_session, worker
from cluster.backends.nodes import Node, Nodes
from cluster.scheduling.pool import Cancel, Done, Lost, Outcome, Submit
from cluster.wire import Message
from search.tasks import AnyPhase, Job, RefusedError, RunError

_INLINE_BYTES = 32_000
"""A larger task goes into the object store once, and not with every batch."""
_SURPLUS = 8
"""Batches queued even where there is no worker: only queued tasks make a cluster grow."""
_LARGEST_WINDOW = 50_000
_MEMORY_STEP = 1 << 28
"""Needs are rounded to this, since Ray keeps a queue for each. Smaller ones are not mentioned."""
_MOST_UNEXPLAINED = 1000
_GRACE_SECONDS = 5.0
_NODE_ID = "ray.io/node-id"


class RayPool:
    """With `workers`, a private Ray gets that many CPUs, and a cluster at most that many batches at once.

    Workers get the environment `variables`, and each reports what the function `trait` returns there.
    """

    batch_seconds = 10.0
    least_seconds = 0.05
    overhead_seconds = 0.003
    straggler_seconds: float | None = _GRACE_SECONDS

    def __init__(
        self,
        address: str,
        workers: int | None,
        note: Callable[[str], None],
        variables: Mapping[str, str],
        trait: Callable[[], str],
    ) -> None:
        self._limit = None if address == "local" else workers
        self._jobs: WeakKeyDictionary[Job[Any], tuple[str, Any]] = WeakKeyDictionary()
        self._settings = wire.encode([dict(variables), wire.function_name(trait)])
        self._most = self._unexplained = 0
        self._traits: set[str] = set()
        self._failed_starts: SimpleQueue[Lost] = SimpleQueue()
        with ExitStack() as stack:
            stack.enter_context(ray_session.session(address, workers))
            import ray

            # The driver requeues what is lost: Ray's retries cannot tell a crash from a lost node.
            self._task: Any = ray.remote(num_cpus=1, max_retries=0)(
                _entry_point(worker.version(), worker.PACKAGES)
            )
            self._nodes = Nodes(address, note)
            self._session = stack.pop_all()

    def slots(self) -> int:
        self._most = max(self._most, slots := min(self._nodes.cpus, self._limit or _LARGEST_WINDOW))
        return slots

    def window(self) -> int:
        while not self._failed_starts.empty():
            self._find_sick_node(self._failed_starts.get())
        self._nodes.check()
        return min(2 * self._nodes.cpus + _SURPLUS, self._limit or _LARGEST_WINDOW)

    def nodes(self) -> int:
        return len(self._nodes.sound)

    def suspect_node(self, node: str, cause: str) -> None:
        self._nodes.strike(node, cause)

    def begin(self, phase: AnyPhase) -> Submit:
        import ray

        digest, job = self._shared(phase.job)
        encoded, memory = wire.encode(phase.task), self._memory_for(phase)
        task = ray.put(_as_array(encoded)) if len(encoded) > _INLINE_BYTES else encoded
        anywhere = self._task.options(memory=memory) if memory else self._task
        pinned: dict[tuple[int, int], set[str]] = {}
        newest: dict[tuple[int, int], float] = {}
        """When the last copy of each batch that is still out was sent."""

        def submit(
            start: int, stop: int, deliver: Callable[[Outcome], None], tried: Collection[str] | None
        ) -> Cancel:
            # A copy of a batch that went to a chosen node goes to another.
            node = self._nodes.choose({*(tried or ()), *pinned.get((start, stop), ())} or None, memory)
            placing = _placing(node, self._nodes.avoided_ids)
            remote = self._task.options(memory=memory or None, **placing) if placing else anywhere
            reference = remote.remote(digest, job, task, wire.encode(phase.items[start:stop]), self._settings)
            sent = newest[start, stop] = time.monotonic()

            def ended(future: Future[Any]) -> None:
                if newest.get((start, stop)) == sent:
                    newest.pop((start, stop), None)
                deliver(self._outcome(future, node))

            if node:
                self._nodes.sent_to(node)
                pinned.setdefault((start, stop), set()).add(node.name)

            def cancel() -> None:
                ray.cancel(reference, force=True)  # only force ends a task that is in C++
                if newest.get((start, stop)) != sent and time.monotonic() - sent > _GRACE_SECONDS:
                    self._nodes.overtaken(node)
                elif node:
                    self._nodes.excuse(node)

            reference.future().add_done_callback(ended)
            return cancel

        return submit

    def describe(self) -> dict[str, Message]:
        self.slots()
        return {"executor": "ray", "workers": self._most} | (
            {"cpu": ",".join(sorted(self._traits))} if self._traits else {}
        )

    def close(self) -> None:
        self._nodes.close()
        self._jobs.clear()
        self._session.close()

    def _memory_for(self, phase: AnyPhase) -> int:
        memory, nodes = round(phase.memory / _MEMORY_STEP) * _MEMORY_STEP, self._nodes.sound
        if nodes and memory > (largest := max(nodes, key=lambda node: node.memory)).memory:
            raise RunError(
                f"{phase.label}: a worker needs {memory / 1e9:.1f} GB, and the largest node, {largest.name}, "
                f"offers {largest.memory / 1e9:.1f}; repeat the command on larger nodes"
            )
        return memory

    def _shared(self, job: Job[Any]) -> tuple[str, Any]:
        import ray

        if job not in self._jobs:
            arrays: list[Any] = []
            data = wire.encode([wire.function_name(job.build), job.payload], arrays)
            sha = hashlib.sha256(data + self._settings)
            for array in arrays:
                sha.update(array.data)
            self._jobs[job] = sha.hexdigest(), ray.put([_as_array(data), *arrays])
        return self._jobs[job]

    def _find_sick_node(self, lost: Lost) -> None:
        self._unexplained += 1
        if lost.node:
            self._nodes.avoid(lost.node, lost.cause)
        elif self._unexplained > _MOST_UNEXPLAINED + self._nodes.cpus:
            raise RunError(f"Ray keeps failing: {lost.cause}; repeat the command to resume")
        else:
            self._nodes.try_each()

    def _outcome(self, future: Future[Any], node: Node | None) -> Outcome:
        try:
            if failure := future.exception():
                return self._mishap(failure, node.name if node else "")
            node_id, answer = future.result()
            if isinstance(answer, str):
                return RefusedError(answer)
            result, seconds, trait = wire.decode(answer, classes=True)
            self._unexplained, self._traits = 0, self._traits | {trait}
            self._nodes.answered(name := self._nodes.name_of(node_id))
            return Done(result, seconds, name)
        except Exception as error:  # raised in a callback, it would leave the driver waiting for ever
            return error

    def _mishap(self, error: BaseException, node: str) -> Outcome:
        from ray import exceptions

        if isinstance(error, exceptions.RayTaskError):
            if not isinstance(error.cause, exceptions.RayError | MemoryError):
                cause: BaseException = error.cause
                cause.add_note(f"On the worker:\n{error}")
                return cause
            error = error.cause
        if isinstance(error, exceptions.OutOfMemoryError | MemoryError):
            named = (self._nodes.name_of(word) for word in re.findall(r"\b[0-9a-f]{56}\b", str(error)))
            return Lost("out of memory", True, node or next(filter(None, named), ""))
        if isinstance(error, exceptions.WorkerCrashedError):
            return Lost("a worker died", True, node)
        gone = exceptions.NodeDiedError | exceptions.ObjectLostError | exceptions.TaskCancelledError
        if isinstance(error, gone) or (node and isinstance(error, exceptions.TaskUnschedulableError)):
            return Lost("a node left", False, node)
        if isinstance(error, exceptions.LocalRayletDiedError):
            return RunError(
                "Ray has ended on the driver's own node; repeat the command on a working cluster to resume"
            )
        self._failed_starts.put(lost := Lost(f"Ray says: {ray_session.first_line(error)[:120]}", False, node))
        return lost


def _placing(node: Node | None, avoided: list[str]) -> dict[str, Any]:
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    if node:
        return {"scheduling_strategy": NodeAffinitySchedulingStrategy(node.id, soft=False)}
    return {"label_selector": {_NODE_ID: f"!in({','.join(avoided)})"}} if avoided else {}


def _as_array(data: bytes) -> Any:
    """An array reaches a task without a copy, so a worker that has the job built pays nothing for it."""
    return np.frombuffer(data, np.uint8)


def _entry_point(expected: str, packages: tuple[str, ...]) -> Callable[..., Any]:
    """Return the task. A closure travels as code, so it runs even where treesweep differs or is absent."""

    def treesweep_batch(*arguments: Any) -> Any:
        import socket
        import sys
        from pathlib import Path

        import ray

        def hides_ours(folder: str) -> bool:
            own = [Path(folder, name, "__init__.py").exists() for name in packages]
            return any(Path(folder, f"{name}.py").exists() for name in packages) or any(own) != all(own)

        if "cluster.backends.worker" not in sys.modules:
            # Ray puts the driver's working folder first, where a user may have a cluster.py of their own.
            sys.path.sort(key=hides_ours)
        try:
            from cluster.backends.worker import run, version

            found = f"treesweep {version()}"
        except ImportError as error:
            found = f"no working treesweep ({error})"
        node = ray.get_runtime_context().get_node_id()
        if found == f"treesweep {expected}":
            return node, run(*arguments)
        address = ray.util.get_node_ip_address()  # type: ignore[no-untyped-call]
        return node, (
            f"the worker on {socket.gethostname()} ({address}) has {found}, "
            f"but the driver has treesweep {expected}; install the same version on every node"
        )

    return treesweep_batch
