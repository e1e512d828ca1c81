"""What the driver asks of the workers, be they threads or Ray tasks."""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from threadpoolctl import threadpool_limits

from cluster.wire import Message
from search.tasks import AnyPhase

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@dataclass(frozen=True)
class Done:
    """A batch's result, and the seconds that its work took."""

    result: Message
    seconds: float
    node: str = ""


@dataclass(frozen=True)
class Lost:
    """A batch that gave no answer. It is `suspect` if its worker died while its node lived."""

    cause: str
    suspect: bool
    node: str = ""
    """Where it ran, if that is known."""


Outcome = Done | Lost | BaseException
"""An exception is one that the work raised, and would raise again."""
Cancel = Callable[[], None]
Submit = Callable[[int, int, Callable[[Outcome], None], Collection[str] | None], Cancel]
"""Starts the batch from a start to a stop. Any thread may then deliver its outcome.

Given some nodes, it chooses another if there is one, and a loss then says which.
"""


class Pool(Protocol):
    batch_seconds: float
    """How long a batch should take."""
    least_seconds: float
    """How short a batch may get, to even out the end of a phase, before its overhead tells."""
    overhead_seconds: float
    """What one batch costs the driver."""
    straggler_seconds: float | None
    """How late a batch may be before it is issued again. None if workers are never lost."""

    def slots(self) -> int:
        """Return how many batches can run at once just now."""

    def window(self) -> int:
        """Return how many batches to keep running or queued."""

    def nodes(self) -> int:
        """Return how many nodes take batches."""

    def suspect_node(self, node: str, cause: str) -> None:
        """Take word that a batch which died on this node has since run well on another."""

    def begin(self, phase: AnyPhase) -> Submit: ...

    def describe(self) -> dict[str, Message]: ...

    def close(self) -> None: ...


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def environment(values: dict[str, str]) -> Iterator[None]:
    """Set environment variables for the length of a block."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, since the order of its sums depends on how many it has."""
    # The variables reach libraries that load later, such as SciPy's own OpenBLAS.
    with environment(dict.fromkeys(_THREAD_VARIABLES, "1")), threadpool_limits(1):
        yield
