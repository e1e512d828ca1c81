"""Slows the scoring of topologies to a crawl, in any process, for as long as a file exists.

A test can then strike during that phase and let it finish at once, with no long search to serve as a timer.
Python loads this module at start-up, so it waits until the sweep is imported.
"""

import os
import sys
import time
from importlib.machinery import PathFinder
from pathlib import Path

SECONDS_PER_BLOCK = 0.2


def slowed(run):
    def slow_run(task, data, blocks):
        for _ in range(len(blocks)):
            if Path(os.environ["TREESWEEP_TEST_BRAKE"]).exists():
                time.sleep(SECONDS_PER_BLOCK)
        return run(task, data, blocks)

    slow_run.__annotations__ = run.__annotations__
    return slow_run


class Finder:
    @staticmethod
    def find_spec(name, path, target=None):
        if name != "search.strategies.sweep":
            return None
        spec = PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module

        def execute_and_slow(module):
            execute(module)
            module.Sweep.run = slowed(module.Sweep.run)

        spec.loader.exec_module = execute_and_slow
        return spec


sys.meta_path.insert(0, Finder)
