"""Messages as versioned msgpack. A message comes back with the types that it had, arrays bit for bit."""

import importlib
import sys
from collections.abc import Callable
from typing import Any

import msgpack
import numpy as np

from search.protocol import Message, RunError

VERSION = 1
_ARRAY, _SCALAR, _TUPLE, _LONG = 1, 2, 3, 4


def encode(message: Message) -> bytes:
    """Return the msgpack array `[VERSION, message]`."""
    return _pack([VERSION, message])


def decode(data: bytes | memoryview) -> Message:
    version, message = _unpack(data)
    if version != VERSION:
        raise RunError(
            f"a message has format {version}, but this treesweep reads format {VERSION}; "
            "use one version of treesweep throughout"
        )
    return message


def function_name(function: Callable[..., Any]) -> str:
    """Return the name by which another process finds this function."""
    module, name = function.__module__, getattr(function, "__qualname__", "")
    if module == "__main__" or getattr(sys.modules.get(module), name, None) is not function:
        raise TypeError(f"{function!r} cannot travel: it is not at the top level of an importable module")
    return f"{module}:{name}"


def named_function(name: str) -> Any:
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


def _pack(value: Any) -> bytes:
    packed: bytes = msgpack.packb(value, default=_extend, strict_types=True)
    return packed


def _unpack(data: bytes | memoryview) -> Any:
    return msgpack.unpackb(data, ext_hook=_restore, strict_map_key=False)


def _extend(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcSU":
        code = _ARRAY if isinstance(value, np.ndarray) else _SCALAR
        return msgpack.ExtType(code, _pack([value.dtype.str, list(value.shape), value.tobytes()]))
    if type(value) is tuple:
        return msgpack.ExtType(_TUPLE, _pack(list(value)))
    if type(value) is int:  # beyond 64 bits
        return msgpack.ExtType(_LONG, value.to_bytes(value.bit_length() // 8 + 1, "little", signed=True))
    raise TypeError(f"a message cannot hold this {type(value).__name__}")


def _restore(code: int, data: bytes) -> Any:
    if code == _TUPLE:
        return tuple(_unpack(data))
    if code == _LONG:
        return int.from_bytes(data, "little", signed=True)
    if code not in (_ARRAY, _SCALAR):
        raise ValueError(f"unknown msgpack extension {code}")
    dtype, shape, content = _unpack(data)
    # The copy is aligned and writable, as the kernel needs.
    array = np.frombuffer(content, dtype).reshape(shape).copy()
    return array if code == _ARRAY else array[()]
