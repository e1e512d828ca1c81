"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from typing import TYPE_CHECKING

from cluster.scheduling.executor import Progress
from treesweep.report.cells import counted
from treesweep.report.status import figures, overall

if TYPE_CHECKING:
    from rich.live import Live

_FIRST_LINE_SECONDS = 5.0
_LINE_SECONDS = 30.0


class Display:
    """Implements `cluster.scheduling.executor.Watcher`. Notes are shown even where progress is not."""

    def __init__(self, *, visible: bool) -> None:
        self.latest: Progress | None = None
        self.visible = visible
        self._live: Live | None = None
        self._began = time.monotonic()
        self._next_line = self._began + _FIRST_LINE_SECONDS

    def show(self, progress: Progress) -> None:
        self.latest = progress
        if not self.visible:
            return
        if sys.stderr.isatty():
            self._draw(progress)
        elif time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _LINE_SECONDS
            whole = overall(progress.stage, progress.run_seconds_left)
            self.note(f"{whole + '. ' if whole else ''}{_step(progress)}")

    def note(self, text: str) -> None:
        if self._live:
            self._live.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)
        else:
            print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._live:
            self._live.stop()
            self._live = None

    def _draw(self, progress: Progress) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        if self._live is None:
            self._live = Live(
                console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._live.start()
        bar = Table.grid(padding=(0, 1))
        done, total = float(progress.done), float(max(progress.total, 1))
        if progress.run_seconds_left is not None:
            done = time.monotonic() - self._began
            total = done + progress.run_seconds_left
        title = overall(progress.stage, progress.run_seconds_left) or progress.label
        bar.add_row(ProgressBar(total, done, width=20), Text(title))
        self._live.update(Group(bar, Text(_step(progress))), refresh=True)


def _step(progress: Progress) -> str:
    return f"{progress.label}: {figures(progress)}, on {counted(progress.workers, 'worker')}"
