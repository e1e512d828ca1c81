"""Typed values as the journal holds them: by position, so that no stored record knows a Python name."""

import hashlib
import types
import typing
from array import array
from dataclasses import fields, is_dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from cluster import wire
from cluster.wire import Message

_SMALL = frozenset({bool, int, str, types.NoneType})
_encode_small = lru_cache(maxsize=1024, typed=True)(wire.encode)


def flatten(value: object) -> Message:
    """Replace each dataclass by the tuple of its fields, less any that are marked `compare=False`."""
    kind: type = type(value)
    if (names := _field_names(kind)) is not None:
        return tuple([flatten(getattr(value, name)) for name in names])
    return tuple(map(flatten, value)) if isinstance(value, tuple) else value


def rebuild(kind: Any, flat: Message) -> Any:
    """Undo `flatten`, given the value's type. A union may only be of one type and None."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if flat is None:
        return None
    if origin in (types.UnionType, typing.Union):
        return rebuild(arguments[0], flat)
    if origin is tuple:
        kinds = [arguments[0]] * len(flat) if arguments[-1] is Ellipsis else arguments
        return tuple(rebuild(own, item) for own, item in zip(kinds, flat, strict=True))
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(*(rebuild(own, item) for own, item in zip(_field_types(kind), flat, strict=True)))
    return flat


def digest(value: object) -> str:
    """Hash a value. Real numbers count in single precision, since their last bits vary with the CPU."""
    sha = hashlib.blake2b(digest_size=16)
    pending = [value]
    while pending:
        item = pending.pop()
        kind: type = type(item)
        if kind in _SMALL:
            sha.update(_encode_small(item))
        elif isinstance(item, float):  # as an array of one, but a hundred models have thousands of these
            sha.update(b"[float32(1,)" + array("f", [item]).tobytes())
        elif (names := _field_names(kind)) is not None:  # as `flatten` would give it
            sha.update(b"(%d" % len(names))
            pending += [getattr(item, name) for name in names]
        elif isinstance(item, tuple):
            sha.update(b"(%d" % len(item))
            pending += item
        elif isinstance(item, np.ndarray):
            values = np.ascontiguousarray(item, np.float32 if item.dtype.kind == "f" else None)
            sha.update(_array_header(values.dtype, values.shape))
            sha.update(values.ravel().data)
        else:
            sha.update(wire.encode(item))
    return sha.hexdigest()


@cache
def result_type(task: type) -> Any:
    """Return what a class of task is declared to return."""
    return typing.get_type_hints(task.run)["return"]  # type: ignore[attr-defined]


@cache
def _field_types(kind: type) -> list[Any]:
    hints = typing.get_type_hints(kind)
    return [hints[field.name] for field in fields(kind)]


@cache
def _field_names(kind: type) -> tuple[str, ...] | None:
    return tuple(field.name for field in fields(kind) if field.compare) if is_dataclass(kind) else None


@lru_cache(maxsize=256)
def _array_header(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    return f"[{dtype}{shape}".encode()
