"""What a search asks of an executor.

A run is a deterministic program that hands over one phase after another. A phase is a range of units, and
a batch is any part of that range. A batch is a pure function of the job, the phase's parameters and its
range, so an executor may size, split, repeat and place batches as it likes. A resumed run is the same
program again, with the journal answering for what is already done.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

Message = Any
"""What can travel: None, bool, int (64 bits), float, str, bytes, arrays, and lists and dicts of these."""


@dataclass(frozen=True, eq=False)
class Job:
    """Data that many phases share. It reaches each worker once, where `build(payload)` is cached."""

    build: Callable[[Message], Any]
    """A module-level function, since it travels by name. Threads share its result."""
    payload: Message

    @cached_property
    def context(self) -> Any:
        """The built job in this process."""
        return self.build(self.payload)


@dataclass(frozen=True)
class Batch:
    """The units from `start` up to `stop`, with the phase's parameters and these units' own input."""

    start: int
    stop: int
    params: Message
    items: Message


@dataclass(frozen=True)
class Best:
    """The best tree so far, for progress and status."""

    score: float
    newick: str


@dataclass(frozen=True, eq=False)
class Phase:
    """One step of a run. Its result must not depend on how its units fall into batches."""

    name: str
    """The key in the journal, unique within a run."""
    label: str
    """What a user reads, such as "Scoring topologies". Consecutive phases may share one."""
    job: Job | None
    work: Callable[[Any, Batch], Message]
    """A module-level function of the built job (or None) and a batch. It changes neither."""
    units: int
    params: Message = None
    items: Callable[[int, int], Message] | None = None
    """Gives the input of the units from start to stop. Called on the driver."""
    merge: Callable[[Message, Message], Message] | None = None
    """Joins two results, exactly and in any order. Without it the phase gives a list of the results of
    its batches, in the order of their ranges."""
    unit_size: int = 1
    """How many of `noun` a unit holds."""
    noun: str = "trees"
    best: Callable[[Message], Best | None] | None = None
    """Reads the best tree from a merged result."""
    describe: Callable[[int], str] | None = None
    """Names a unit's trees, for the message about one that kills its workers."""
    journaled: bool = True
    """False for a phase that is quicker to repeat than to store."""
    total: int | None = None
    """How many of `noun` the phase holds, if its last unit is short."""

    def batch(self, start: int, stop: int) -> Batch:
        return Batch(start, stop, self.params, self.items(start, stop) if self.items else None)


class Executor(Protocol):
    def run(self, phase: Phase) -> Message:
        """Run every unit once and return the phase's result. Raises `Stopped` if told to stop."""


class Stopped(Exception):
    """A run was told to stop, by a signal or by its time limit, and can be resumed."""

    def __init__(self, reason: str, phase: str = "", partial: Message = None, done: int = 0) -> None:
        super().__init__(reason)
        self.phase = phase
        self.partial = partial
        """The result of the `done` units that had finished, or None if there were none."""
        self.done = done


class RunError(RuntimeError):
    """A run cannot go on. The message is one line: the cause and the remedy."""


class RefusedError(RunError):
    """A run cannot start as asked, which is bad input: a folder of another job, an unreachable cluster."""


class InlineExecutor:
    """Runs each phase as one batch in the calling thread: for a search that is itself part of a batch."""

    def run(self, phase: Phase) -> Message:
        if not phase.units:
            return None if phase.merge else []
        result = phase.work(phase.job.context if phase.job else None, phase.batch(0, phase.units))
        return result if phase.merge else [result]
