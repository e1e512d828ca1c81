"""Checks of options' values. Each returns the value in its standard form, or raises `InputError`."""

import csv
import math
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from numbers import Integral, Real

from phylo_core.errors import InputError, suggestion
from treesweep.options.declaration import Check

_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def switch(value: object, flag: str) -> bool:
    if not isinstance(value, Integral | None) and type(value).__name__ != "bool":  # NumPy's is no Integral
        raise InputError(f"{flag} is {value!r}; give True or False")
    return bool(value)


def text(value: object, flag: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{flag} is {value!r}; give it as text")
    return value


def texts(value: object, flag: str) -> tuple[str, ...]:
    return tuple(text(item, flag) for item in _items(value, flag))


def model_text(value: object, flag: str) -> str:
    """One model, or a list with one for each partition."""
    return ";".join(texts(value, flag))


def path(value: object, flag: str) -> object:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{flag} is {value!r}; give a path")
    return value


def number(value: object, flag: str) -> float:
    if not isinstance(value, Real):
        raise InputError(f"{flag} is {value!r}; give a number")
    return float(value)


def whole(least: int, most: int | None = None, *, words: tuple[str, ...] = ()) -> Check:
    """Return the check for a whole number in this range, or else one of these words."""

    def check(value: object, flag: str) -> int | str:
        if isinstance(value, str) and value in words:
            return value
        if isinstance(value, str) and re.fullmatch(r"-?[0-9]{1,99}", value):
            value = int(value)
        if isinstance(value, Integral) and int(value) >= least and (most is None or int(value) <= most):
            return int(value)
        span = f"from {least} up" if most is None else f"from {least} to {most:,}"
        raise InputError(
            f"{flag} is {value!r}; give a whole number {span}{''.join(f', or {w!r}' for w in words)}"
        )

    return check


def choice(what: str, names: tuple[str, ...]) -> Check:
    def check(value: object, flag: str) -> str:
        if (name := text(value, flag).strip().lower()) not in names:
            raise InputError(
                f"unknown {what} {value!r}{suggestion(name, names)}; choose from {', '.join(names)}"
            )
        return name

    return check


def each(check: Check) -> Check:
    """Return the check for a list of such values, or for text in which commas part them."""

    def check_each(value: object, flag: str) -> tuple[object, ...]:
        items = [value] if isinstance(value, Integral) else _items(value, flag)
        parts = (part for item in items for part in (words(item, flag) if isinstance(item, str) else [item]))
        return tuple(dict.fromkeys(check(part, flag) for part in parts))

    return check_each


def lists(value: object, flag: str) -> tuple[tuple[str, ...], ...]:
    return tuple(words(item, flag) for item in _items(value, flag))


def level(value: object, flag: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) <= 0.5:
        raise InputError(f"{flag} is {value!r}; give a level above 0 and up to 0.5, such as 0.05")
    return float(value)


def seconds(value: object, flag: str) -> float:
    """Read a time such as 90, "90s", "1h30m", "2d" or "12:00:00"."""
    written, part, total = str(value).lower().replace(" ", ""), r"(\d+\.?\d*|\.\d+)([smhd])", math.nan
    if re.fullmatch(f"({part})+", written):
        total = sum(float(count) * _UNIT_SECONDS[unit] for count, unit in re.findall(part, written))
    elif clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", written):
        total = 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    else:
        with suppress(ValueError):
            total = float(written)
    if not total > 0:
        raise InputError(f"{flag} is {value!r}; give a time above zero, such as 90s, 30m or 12h")
    return total


def clades(value: object, flag: str) -> tuple[tuple[str, ...], ...]:
    """Read clades, each a sequence of names or text such as A,B,"C, with a comma"."""
    found = lists(value, flag)
    for clade in found:
        if len(set(clade)) < max(len(clade), 1) or not all(clade):
            raise InputError(f"{flag} {','.join(clade)!r}: name two or more different taxa, as in A,B,C")
    return found


def contrasts(value: object, flag: str) -> tuple[tuple[float, ...], ...]:
    """Read contrasts, each a sequence of numbers or text such as "1,-1/2,-0.5"."""
    found = tuple(
        tuple(_coefficient(word, flag) for word in words(item, flag)) for item in _items(value, flag)
    )
    for coefficients in found:
        size = sum(map(abs, coefficients))
        if not 1e-6 < size < 1e12:
            raise InputError(f"{flag} needs coefficients of ordinary size, not all 0, as in 2,-1,-1")
        if abs(total := math.fsum(coefficients)) > 1e-9 * size:
            raise InputError(
                f"{flag}: the coefficients sum to {total:g}; they must sum to 0, as in 2,-1,-1 or 1,-1/2,-1/2"
            )
    return found


def words(item: object, flag: str) -> tuple[str, ...]:
    """Read a list, or text in which commas part the words."""
    if isinstance(item, str):
        item = next(csv.reader([" ".join(item.splitlines())], skipinitialspace=True))
    if not isinstance(item, Iterable):
        raise InputError(f"{flag} got {item!r} where a list belongs; give a list of lists")
    return tuple(str(word).strip() for word in item)


def _items(value: object, flag: str) -> Iterable[object]:
    if not isinstance(value, Iterable):
        raise InputError(f"{flag} is {value!r}; give text, or a list")
    return [value] if isinstance(value, str) else value


def _coefficient(word: str, flag: str) -> float:
    try:
        return float(Fraction(word) if "/" in word else word)
    except (ValueError, ArithmeticError):
        raise InputError(f"{flag}: {word!r} is not a number; write it as in 2,-1,-1") from None
