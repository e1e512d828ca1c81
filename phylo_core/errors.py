"""The error that bad input raises, and what its messages share."""

import difflib
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Input that cannot be used. The message is one line: where, the cause and the remedy."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " (did you mean 'x'?)" for the known word nearest to `word`, or "" if none is near."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.4)
    return f" (did you mean {by_lower_case[nearest[0]]!r}?)" if nearest else ""


def listing(names: Sequence[str], most: int = 5) -> str:
    """Return the first few names for a message, and how many more there are."""
    shown = ", ".join(map(repr, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
