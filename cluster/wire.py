"""Messages as versioned msgpack. A message comes back with the types that it had, arrays bit for bit."""

import importlib
import sys
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any

import msgpack
import numpy as np

from search.tasks import RunError

Message = Any
"""None, bool, int, float, str, bytes, arrays, ranges, and tuples, lists, dicts and dataclasses of these."""

VERSION = 1
_ARRAY, _SCALAR, _TUPLE, _LONG, _RANGE, _DATACLASS, _APART = range(1, 8)
_LARGE_BYTES = 1 << 22


def encode(message: Message, apart: list[Any] | None = None) -> bytes:
    """Return the msgpack array `[VERSION, message]`.

    Large arrays go into the list `apart`, if there is one.
    """
    return _pack([VERSION, message], apart)


def decode(data: bytes | memoryview, *, classes: bool = False, apart: Sequence[Any] = ()) -> Message:
    """Only with `classes` may the message name dataclasses to build. Nothing that is stored does."""
    version, message = _unpack(data, classes, apart)
    if version != VERSION:
        raise RunError(
            f"a message has format {version}, but this treesweep reads format {VERSION}; "
            "use one version of treesweep throughout"
        )
    return message


def function_name(function: Callable[..., Any]) -> str:
    """Return the name by which another process finds this function or class."""
    module, name = function.__module__, getattr(function, "__qualname__", "")
    if module == "__main__" or getattr(sys.modules.get(module), name, None) is not function:
        raise TypeError(f"{function!r} cannot travel: it is not at the top level of an importable module")
    return f"{module}:{name}"


def named_function(name: str) -> Any:
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


def _pack(value: Any, apart: list[Any] | None = None) -> bytes:
    packed: bytes = msgpack.packb(value, default=partial(_extend, apart=apart), strict_types=True)
    return packed


def _unpack(data: bytes | memoryview, classes: bool, apart: Sequence[Any] = ()) -> Any:
    return msgpack.unpackb(
        data, ext_hook=partial(_restore, classes=classes, apart=apart), strict_map_key=False
    )


def _extend(value: Any, apart: list[Any] | None) -> Any:
    if apart is not None and isinstance(value, np.ndarray) and value.nbytes >= _LARGE_BYTES:
        apart.append(np.ascontiguousarray(value))
        return msgpack.ExtType(_APART, _pack(len(apart) - 1))
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcSU":
        code = _ARRAY if isinstance(value, np.ndarray) else _SCALAR
        return msgpack.ExtType(code, _pack([value.dtype.str, list(value.shape), value.tobytes()]))
    if type(value) is tuple:
        return msgpack.ExtType(_TUPLE, _pack(list(value), apart))
    if type(value) is int:  # beyond 64 bits
        return msgpack.ExtType(_LONG, value.to_bytes(value.bit_length() // 8 + 1, "little", signed=True))
    if type(value) is range:
        return msgpack.ExtType(_RANGE, _pack([value.start, value.stop, value.step]))
    if is_dataclass(value):
        values = [getattr(value, field.name) for field in fields(value)]
        return msgpack.ExtType(_DATACLASS, _pack([function_name(type(value)), *values], apart))
    raise TypeError(f"a message cannot hold this {type(value).__name__}")


def _restore(code: int, data: bytes, *, classes: bool, apart: Sequence[Any]) -> Any:
    if code == _APART and apart:
        return apart[_unpack(data, classes)]
    if code == _TUPLE:
        return tuple(_unpack(data, classes, apart))
    if code == _RANGE:
        return range(*_unpack(data, classes))
    if code == _DATACLASS and classes:
        name, *values = _unpack(data, classes, apart)
        return named_function(name)(*values)
    if code == _LONG:
        return int.from_bytes(data, "little", signed=True)
    if code not in (_ARRAY, _SCALAR):
        raise ValueError(f"unknown msgpack extension {code}")
    dtype, shape, content = _unpack(data, classes)
    # The copy is aligned and writable, as the kernel needs.
    array = np.frombuffer(content, dtype).reshape(shape).copy()
    return array if code == _ARRAY else array[()]
