"""What a Ray worker does with a batch."""

import sys
import time
from collections import OrderedDict
from functools import cache
from importlib import metadata
from typing import Any

from threadpoolctl import threadpool_limits

from cluster import wire
from cluster.wire import Message

_JOBS_KEPT = 4
_built: OrderedDict[str, Any] = OrderedDict()
_modules_seen = 0


@cache
def version() -> str:
    """Return this installation's version. Drivers of every version call this, so it must keep its name."""
    return metadata.version("treesweep")


def run(digest: str, job: Any, task: Any, items: Any) -> bytes:
    """Return a batch's result and the seconds of its work. All that comes and goes is encoded."""
    own_task, own_items = _decode(task), _decode(items)
    _hold_blas()
    data = _built_job(digest, job)
    _hold_blas()
    began = time.perf_counter()
    # Ray passes bytes as they are, and would pickle anything else.
    return wire.encode([own_task.run(data, own_items), time.perf_counter() - began])


def _built_job(digest: str, job: Any) -> Any:
    if digest not in _built:
        build, payload = _decode(job)
        builder = wire.named_function(build)
        _hold_blas()
        _built[digest] = builder(payload)
        if len(_built) > _JOBS_KEPT:
            _built.popitem(last=False)
    _built.move_to_end(digest)
    return _built[digest]


def _decode(data: Any) -> Message:
    return wire.decode(memoryview(data), classes=True)


def _hold_blas() -> None:
    """Hold BLAS to one thread. The search for libraries is slow, and only an import can load another."""
    global _modules_seen
    if len(sys.modules) != _modules_seen:
        threadpool_limits(1)
        _modules_seen = len(sys.modules)
