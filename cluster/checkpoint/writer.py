"""The thread that writes the journal and renews the lease, so that the driver never waits for storage."""

import threading
import time
from collections.abc import Callable

from cluster.checkpoint.journal import Journal
from cluster.checkpoint.lease import BEAT_SECONDS, Lease
from cluster.checkpoint.storage import StorageError
from cluster.wire import Message

_TICK_SECONDS = 0.25
_CLOSING_SECONDS = 600.0
"""A store's requests have deadlines of their own, but a network file system's have none."""


def save_interval(elapsed: float) -> float:
    """Seconds between saves: a twentieth of the time so far, which keeps long runs' records few."""
    return min(max(elapsed / 20, 0.5), 15.0)


class JournalWriter:
    """Storage may fail for `patience` seconds on end before `fail` is told."""

    def __init__(
        self,
        journal: Journal,
        lease: Lease,
        *,
        report: Callable[[], Message],
        fail: Callable[[Exception], None],
        patience: float,
    ) -> None:
        self._journal, self._lease = journal, lease
        self._report, self._fail, self._patience = report, fail, patience
        self._closing = threading.Event()
        self._thread = threading.Thread(
            target=self._write_until_closed, name="treesweep-journal", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        """End the thread and write what is left."""
        self._closing.set()
        self._thread.join(_CLOSING_SECONDS)
        if self._thread.is_alive():
            raise StorageError(
                "the run folder's storage does not answer; check it, and repeat the command to resume"
            )
        self._lease.check()
        self._journal.flush()

    def _write_until_closed(self) -> None:
        began = flushed = renewed = sound = time.monotonic()
        while not self._closing.wait(_TICK_SECONDS):
            now = time.monotonic()
            flush = self._journal.unwritten and now - flushed >= save_interval(now - began)
            if not flush and now - renewed < BEAT_SECONDS:
                continue
            try:
                if flush:
                    self._journal.flush()
                    flushed = now
                self._lease.renew("running", self._report())
                renewed = sound = now
            except Exception as error:
                if not isinstance(error, StorageError) or time.monotonic() - sound >= self._patience:
                    self._fail(error)
                    return
