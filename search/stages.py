"""The stages of a whole run, for its progress display."""

from dataclasses import replace
from typing import Literal

from search.tasks import Data, Executor, Items, Phase, Result, Stage

StageName = Literal["model", "search", "fit", "tests"]
_TITLES: dict[StageName, str] = {
    "model": "fitting the model",
    "search": "searching",
    "fit": "fitting the trees in full",
    "tests": "testing the trees",
}


class StagedExecutor:
    """Marks each phase with the stage that it belongs to. It changes no result."""

    def __init__(self, executor: Executor, seconds: dict[StageName, float]) -> None:
        self._executor, self.seconds = executor, dict(seconds)
        self._current, self._later_items = next(iter(seconds)), 0

    def begin(self, name: StageName) -> None:
        self._current = name

    def expect(self, items: int) -> None:
        """Say that so many more items of its kind will follow the next phase."""
        self._later_items = items

    def run(self, phase: Phase[Data, Items, Result]) -> Result:
        place, seconds = list(self.seconds).index(self._current), list(self.seconds.values())
        title, later = _TITLES[self._current], sum(seconds[place + 1 :])
        stage = Stage(place + 1, len(seconds), title, seconds[place], later, self._later_items)
        self._later_items = 0
        return self._executor.run(replace(phase, stage=stage))
