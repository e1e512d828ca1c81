"""What a Ray worker does with a batch."""

import sys
import time
from collections import OrderedDict
from functools import cache
from importlib import metadata
from typing import Any

from threadpoolctl import threadpool_limits

from cluster import wire
from search.protocol import Batch, Message

_JOBS_KEPT = 4
_built: OrderedDict[str, Any] = OrderedDict()
_modules_seen = 0


@cache
def version() -> str:
    """Return this installation's version. Drivers of every version call this, so it must keep its name."""
    return metadata.version("treesweep")


def run(request: bytes, job: Any, params: Any, items: Any) -> bytes:
    """Return a batch's encoded result and the seconds of its work. All that comes and goes is encoded."""
    order = wire.decode(request)
    work = wire.named_function(order["work"])
    _hold_blas()
    context = _context(order["job"], job) if order["job"] else None
    _hold_blas()
    batch = Batch(order["start"], order["stop"], _decode(params), _decode(items))
    began = time.perf_counter()
    # Ray passes bytes as they are, and would pickle anything else.
    return wire.encode([wire.encode(work(context, batch)), time.perf_counter() - began])


def _context(digest: str, job: Any) -> Any:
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
    return wire.decode(memoryview(data))


def _hold_blas() -> None:
    """Hold BLAS to one thread. The search for libraries is slow, and only an import can load another."""
    global _modules_seen
    if len(sys.modules) != _modules_seen:
        threadpool_limits(1)
        _modules_seen = len(sys.modules)
