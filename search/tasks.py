"""What a search asks of an executor.

A run is a deterministic program that hands over one *phase* after another. A phase applies a *task* to a
sequence of items, such as trees, and a *batch* is any slice of those. A batch's result is a pure function of
the shared data, the task and the slice, so an executor may size, repeat and place batches as it likes. A
resumed run is the same program again, with the journal answering for what is already done.

Tasks, items and results travel between processes. They consist of frozen dataclasses, tuples, ranges,
arrays and plain values.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar


class Sliceable(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> Self: ...


Data = TypeVar("Data")
Items = TypeVar("Items", bound=Sliceable)
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Job(Generic[Data]):
    """Data that many phases share. The payload reaches each worker once, where `build(payload)` is cached."""

    build: Callable[[Any], Data]
    """A module-level function or class, since it travels by name. Threads share its result."""
    payload: object

    @cached_property
    def data(self) -> Data:
        """The built job in this process."""
        return self.build(self.payload)


class Task(ABC, Generic[Data, Items, Result]):
    """What to do with each batch of items. A subclass is a frozen dataclass, whose fields are its parameters.

    The journal knows a phase by its task's `name` and a digest of its data, parameters and items. It reads a
    result back by the type that `run` is declared to return.
    """

    name: ClassVar[str]
    """It must change whenever the same inputs would give a result of another meaning or layout."""
    any_order: ClassVar[bool] = False
    """Whether `merge` is exact in any order, so that only a running total need be held and saved."""

    @abstractmethod
    def run(self, data: Data, items: Items) -> Result:
        """Return the result of one batch, and change no argument."""

    @abstractmethod
    def merge(self, results: Sequence[Result]) -> Result:
        """Join results, which come in the order of their items unless `any_order` is set."""


@dataclass(frozen=True)
class Best:
    """The best tree so far, for progress and status."""

    score: float
    newick: str


@dataclass(frozen=True)
class Stage:
    """One of the few parts of a whole run, as its user is told.

    Times are forecasts, in seconds of one core.
    """

    number: int
    count: int
    title: str
    seconds: float
    later_seconds: float
    later_items: int = 0
    """How many more items like those of the current phase are known to follow it in this stage."""


@dataclass(frozen=True, eq=False)
class Phase(Generic[Data, Items, Result]):
    """One step of a run. Its result must not depend on how its items fall into batches."""

    label: str
    """What a user reads, such as "Scoring topologies". Consecutive phases may share one."""
    job: Job[Data]
    task: Task[Data, Items, Result]
    items: Items
    noun: str = "trees"
    """What the progress counts."""
    total: int | None = None
    """How many of `noun` the items hold together, unless each is one."""
    best: Callable[[Result | None], Best | None] | None = None
    """Gives the best tree yet, from the running total if there is one."""
    describe: Callable[[Items], str] | None = None
    """Names a single item, for the message about one that kills its workers."""
    journaled: bool = True
    """False for a phase that is quicker to repeat than to store."""
    stage: Stage | None = None
    memory: int = 0
    """The bytes that a worker needs for it, beyond those of a bare process."""

    def count(self, items: int) -> int:
        """Return how many of `noun` this many items hold."""
        return items if self.total is None else self.total * items // max(len(self.items), 1)


AnyPhase = Phase[Any, Any, Any]


class Executor(Protocol):
    def run(self, phase: Phase[Data, Items, Result]) -> Result:
        """Run every item once and return the merged result. Raises `Stopped` if told to stop."""


class InlineExecutor:
    """Runs each phase as one batch in the calling thread: for a search that is itself part of a batch."""

    def run(self, phase: Phase[Data, Items, Result]) -> Result:
        return phase.task.run(phase.job.data, phase.items)


class Stopped(Exception):
    """A run was told to stop, by a signal or by its time limit, and can be resumed."""

    def __init__(self, reason: str, phase: str = "", partial: Any = None, done: int = 0) -> None:
        super().__init__(reason)
        self.phase = phase
        self.partial = partial
        """The result of the `done` items that had finished, or None if there were none."""
        self.done = done


class RunError(RuntimeError):
    """A run cannot go on. The message is one line: the cause and the remedy."""

    partial: Any = None
    done: int = 0
    """As in `Stopped`, if a phase was under way."""


class RefusedError(RunError):
    """A run cannot start as asked, which is bad input: a folder of another job, an unreachable cluster."""
