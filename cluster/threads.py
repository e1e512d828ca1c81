"""Workers that are threads of the driver's process."""

import threading
import time
from collections.abc import Callable
from queue import SimpleQueue

from cluster import wire
from cluster.pool import Cancel, Done, Outcome, Submit
from search.protocol import Batch, Message, Phase

_GRACE_SECONDS = 0.5


class ThreadPool:
    """Messages pass through the wire format here too, so that work sees the same arrays as on Ray."""

    batch_seconds = 0.25
    least_seconds = 0.002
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

    def begin(self, phase: Phase) -> Submit:
        context = phase.job.context if phase.job else None
        params = _copy(phase.params)

        def submit(start: int, stop: int, deliver: Callable[[Outcome], None]) -> Cancel:
            batch = Batch(start, stop, params, _copy(phase.items(start, stop)) if phase.items else None)
            cancelled = False

            def task() -> None:
                if cancelled:
                    return
                began = time.perf_counter()
                try:
                    deliver(Done(wire.encode(phase.work(context, batch)), time.perf_counter() - began))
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


def _copy(message: Message) -> Message:
    return wire.decode(wire.encode(message))
