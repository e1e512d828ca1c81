"""Workers that are threads of the driver's process."""

import threading
import time
from collections.abc import Callable, Collection
from queue import SimpleQueue

from cluster.scheduling.pool import Cancel, Done, Outcome, Submit
from cluster.wire import Message
from search.tasks import AnyPhase

_GRACE_SECONDS = 0.5


class ThreadPool:
    batch_seconds = 0.25
    least_seconds = 0.002
    overhead_seconds = 0.0001
    straggler_seconds: float | None = None

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._tasks: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []

    def slots(self) -> int:
        return self._workers

    def window(self) -> int:
        # With one batch waiting for each, no thread idles while the driver merges.
        return 2 * self._workers

    def nodes(self) -> int:
        return 1

    def suspect_node(self, node: str, cause: str) -> None:
        raise TypeError("a thread's batch is never lost")

    def begin(self, phase: AnyPhase) -> Submit:
        data = phase.job.data

        def submit(
            start: int, stop: int, deliver: Callable[[Outcome], None], _tried: Collection[str] | None
        ) -> Cancel:
            items = phase.items[start:stop]
            cancelled = False

            def task() -> None:
                if cancelled:
                    return
                began = time.perf_counter()
                try:
                    deliver(Done(phase.task.run(data, items), time.perf_counter() - began))
                except BaseException as error:
                    deliver(error)

            def cancel() -> None:
                nonlocal cancelled
                cancelled = True

            self._tasks.put(task)
            if len(self._threads) < self._workers:
                # A daemon, so that one deep in the kernel cannot hold up a stopped process.
                self._threads.append(
                    threading.Thread(target=self._serve, name="treesweep-worker", daemon=True)
                )
                self._threads[-1].start()
            return cancel

        return submit

    def describe(self) -> dict[str, Message]:
        return {"executor": "threads", "workers": self._workers}

    def close(self) -> None:
        for _ in self._threads:
            self._tasks.put(None)
        deadline = time.monotonic() + _GRACE_SECONDS
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _serve(self) -> None:
        while task := self._tasks.get():
            task()
