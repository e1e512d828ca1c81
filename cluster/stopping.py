"""Why a run should stop: a signal, its time limit, or a failure in another thread."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from search.tasks import Stopped

_REASONS = {signal.SIGINT: "stopped by Ctrl-C", signal.SIGTERM: "stopped by SIGTERM"}


class Stopper:
    def __init__(self, max_seconds: float | None = None) -> None:
        self._deadline = None if max_seconds is None else time.monotonic() + max_seconds
        self._signalled: str | None = None
        self._failure: Exception | None = None

    def fail(self, error: Exception) -> None:
        """Have the driver raise this error. Any thread may call."""
        self._failure = error

    def reason(self) -> str | None:
        """Return why to stop, if it is time to, or raise another thread's failure."""
        if self._failure:
            raise self._failure
        if self._signalled:
            return self._signalled
        if self._deadline is not None and time.monotonic() >= self._deadline:
            return "stopped at the time limit"
        return None

    def pause(self, seconds: float) -> None:
        """Sleep briefly, unless it is time to stop."""
        if reason := self.reason():
            raise Stopped(reason)
        time.sleep(seconds)

    @contextmanager
    def handling_signals(self) -> Iterator[None]:
        """Take over Ctrl-C and SIGTERM, if this is the main thread."""
        with handlers_restored():
            if threading.current_thread() is threading.main_thread():
                for number in _REASONS:
                    signal.signal(number, self._handle)
            yield

    def _handle(self, number: int, _frame: FrameType | None) -> None:
        repeated = self._signalled is not None
        self._signalled = _REASONS[signal.Signals(number)]
        # Only a person insists. Schedulers and wrappers often deliver one SIGTERM twice.
        if repeated and number == signal.SIGINT:
            raise Stopped(self._signalled)


@contextmanager
def handlers_restored() -> Iterator[None]:
    """Put back the handlers of Ctrl-C and SIGTERM when the block ends."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in _REASONS} if in_main_thread else {}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
