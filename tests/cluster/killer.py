"""The real command, which sends itself SIGKILL a given time into one of its stages.

    python -m tests.cluster.killer STAGE SECONDS ARGUMENTS...

A stage is the label of some phases, or the writing of the results. Each is announced as it begins.
"""

import os
import re
import signal
import sys
import threading
import time

from cluster.checkpoint import writer
from cluster.checkpoint.storage import Folder
from cluster.scheduling import executor
from treesweep.cli import main
from treesweep.runs.run import Run

ANNOUNCEMENT = re.compile(r"^stage (\S+) (.+)$", re.MULTILINE)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def run_until(fatal, seconds):
    current = None

    def enter(stage):
        nonlocal current
        if stage == current:
            return
        if current == fatal:  # it was over sooner than expected
            die()
        current = stage
        print(f"stage {time.monotonic()} {stage}", flush=True)
        if stage == fatal:
            threading.Timer(seconds, die).start()

    def watch(owner, method, stage):
        original = getattr(owner, method)

        def watched(self, *arguments):
            enter(stage(*arguments))
            return original(self, *arguments)

        setattr(owner, method, watched)

    watch(executor.PoolExecutor, "run", lambda phase: re.sub(r"[\d,]+", "N", phase.label))
    watch(Folder, "open", lambda *_: "Writing the results")
    watch(Run, "finish", lambda: "Done")
    # Saving all the time lets a kill strike within a write, and within the saved part of a short phase.
    executor.save_interval = writer.save_interval = lambda _elapsed: 0
    executor._TICK_SECONDS = writer._TICK_SECONDS = 0.005
    main()


if __name__ == "__main__":
    run_until(sys.argv.pop(1), float(sys.argv.pop(1)))
