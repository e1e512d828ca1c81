"""One driver to a folder.

A driver claims a folder by creating the next `driver` record, which only one can do, and rewrites it every
few seconds with its progress. A record that stops changing has lapsed. No clocks are compared for that,
since machines disagree on the time. Where the kernel can tell that the holder is dead, nobody waits.
"""

import fcntl
import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

from cluster.checkpoint import records
from cluster.checkpoint.storage import Folder, LocalFolder
from cluster.wire import Message
from search.tasks import RefusedError, RunError

DRIVER = "driver"
BEAT_SECONDS = 2.0
LAPSE_SECONDS = 15.0
_LOCK = f"{records.JOURNAL}/lock"


class DeposedError(RunError):
    """Another driver holds the folder now."""


class Lease:
    """The right to write a folder. `pause(seconds)` sleeps, and may raise to give up."""

    def __init__(
        self, folder: Folder, *, note: Callable[[str], None], pause: Callable[[float], None]
    ) -> None:
        self._folder = folder
        self._holder = {"host": socket.gethostname(), "pid": os.getpid(), **_whereabouts()}
        self._lock: IO[bytes] | None = None
        self._beats = 0
        self.report: Message = None
        """The last report of the driver before this one."""
        try:
            self._take_lock(pause)
            self._number = self._claim(note, pause)
        except BaseException:
            self.close()
            raise

    def check(self) -> None:
        """Raise if another driver has taken over, as it may while this one is suspended or cut off."""
        if max(records.numbers(self._folder, DRIVER), default=0) > self._number:
            raise DeposedError(
                f"another driver took over {self._folder.url} while this one was out of touch; "
                "follow it with `treesweep status`"
            )

    def renew(self, state: str, report: Message) -> None:
        """Publish the run's state. Any but "running" gives up the folder."""
        records.write(self._folder, records.numbered(DRIVER, self._number), self._record(state, report))

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    def _record(self, state: str, report: Message) -> Message:
        self._beats += 1
        return {**self._holder, "beat": self._beats, "time": time.time(), "state": state, "report": report}

    def _take_lock(self, pause: Callable[[float], None]) -> None:
        if not isinstance(self._folder, LocalFolder):
            return
        self._folder.make(records.JOURNAL)
        self._folder.create(_LOCK, b"")
        # A reader of the status holds the lock for an instant, so one failure proves nothing.
        for _ in range(10):
            try:
                self._lock = _locked(self._folder.path / _LOCK, fcntl.LOCK_EX)
            except BlockingIOError:
                pause(0.05)
            else:
                return
        raise self._in_use(latest(self._folder)[1])

    def _claim(self, note: Callable[[str], None], pause: Callable[[float], None]) -> int:
        number, record = latest(self._folder)
        if record and record["state"] == "running" and not _known_dead(record, unlocked=bool(self._lock)):
            note(
                f"Waiting up to {LAPSE_SECONDS:.0f} s to see if the driver on {record['host']} is still alive"
            )
            deadline = time.monotonic() + LAPSE_SECONDS
            while time.monotonic() < deadline:
                pause(0.5)
                newest, now = latest(self._folder)
                if now and now["state"] != "running":
                    number, record = newest, now
                    break
                if (newest, now) != (number, record):
                    raise self._in_use(now)
        self.report = record["report"] if record else None
        name = f"{records.JOURNAL}/{records.numbered(DRIVER, number + 1)}"
        if not self._folder.create(name, records.seal(self._record("running", self.report))):
            raise self._in_use(latest(self._folder)[1])
        for older in records.numbers(self._folder, DRIVER):
            if older <= number:
                records.remove(self._folder, records.numbered(DRIVER, older))
        return number + 1

    def _in_use(self, record: Message) -> RefusedError:
        who = f" (process {record['pid']} on {record['host']})" if record else ""
        return RefusedError(
            f"{self._folder.url} is in use by another treesweep{who}; stop that one, or choose another folder"
        )


def latest(folder: Folder) -> tuple[int, Message]:
    """Return the number and the record of the folder's last driver: (0, None) if it has had none."""
    number = max(records.numbers(folder, DRIVER), default=0)
    return number, records.read(folder, records.numbered(DRIVER, number)) if number else None


def seems_alive(folder: Folder, record: Message) -> bool:
    """Judge without waiting whether a driver that last said "running" still is. For display only."""
    lock = None
    if isinstance(folder, LocalFolder):
        try:
            lock = _locked(folder.path / _LOCK, fcntl.LOCK_SH)
        except BlockingIOError:
            return True
        if lock:
            lock.close()
    return not _known_dead(record, unlocked=bool(lock)) and time.time() - record["time"] < 4 * LAPSE_SECONDS


def _locked(path: Path, mode: int) -> IO[bytes] | None:
    """Return the file, locked, or None where the file system has no locks."""
    file = None
    try:
        file = path.open("r+b" if mode == fcntl.LOCK_EX else "rb")
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except OSError as error:
        if file:
            file.close()
        if isinstance(error, BlockingIOError):
            raise
        return None
    return file


def _known_dead(record: Message, *, unlocked: bool) -> bool:
    here = _whereabouts()
    # Some network file systems keep each machine's locks apart, so a free lock speaks only for this kernel.
    if record["kernel"] != here["kernel"]:
        return False
    if unlocked:
        return True
    if record["processes"] == here["processes"]:
        try:
            os.kill(record["pid"], 0)
        except OSError as error:
            return isinstance(error, ProcessLookupError)
    return False


def _whereabouts() -> dict[str, str]:
    """Name the running kernel, and the set of processes that this one can see."""
    with suppress(OSError):
        return {
            "kernel": Path("/proc/sys/kernel/random/boot_id").read_text().strip(),
            "processes": str(Path("/proc/self/ns/pid").readlink()),
        }
    return {"kernel": socket.gethostname(), "processes": ""}
