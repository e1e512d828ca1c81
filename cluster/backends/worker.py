"""What a Ray worker does with a batch."""

import hashlib
import os
import sys
import time
from collections import OrderedDict
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from cluster import wire
from cluster.wire import Message

PACKAGES = ("cluster", "phylo_core", "search", "treesweep")
_JOBS_KEPT = 4
_built: OrderedDict[str, Any] = OrderedDict()
_modules_seen = 0


@cache
def version() -> str:
    """Return this installation's version and a hash of its code.

    Drivers of every version call this, so it must keep its name.
    """
    root, sha = Path(__file__).parents[2], hashlib.sha256()
    for path in sorted(path for name in PACKAGES for path in (root / name).rglob("*")):
        if path.suffix in (".py", ".toml"):
            sha.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return f"{metadata.version('treesweep')} (code {sha.hexdigest()[:12]})"


def run(digest: str, job: Any, task: Any, items: Any, settings: bytes) -> bytes:
    """Return a batch's result, the seconds of its work and the worker's trait. All is encoded."""
    variables, trait = _decode(settings)
    os.environ.update(variables)
    own_task, own_items = _decode(task), _decode(items)
    _hold_blas()
    data = _built_job(digest, job)
    _hold_blas()
    began = time.perf_counter()
    result = own_task.run(data, own_items)
    # Ray passes bytes as they are, and would pickle anything else.
    return wire.encode([result, time.perf_counter() - began, wire.named_function(trait)() if trait else ""])


def _built_job(digest: str, job: Any) -> Any:
    if digest not in _built:
        # The large arrays stay in the node's shared memory, once for all its workers.
        build, payload = wire.decode(memoryview(job[0]), classes=True, apart=job[1:])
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
