"""The nested square-bracket comments of Newick, NEXUS and MEGA."""

import re

from phylo_core.formats.text import Document

MAX_NESTING = 100_000
"""The limit on the depth of a tree's parentheses, and of comments within comments."""

_BRACKET = re.compile(r"[\[\]]")
_NOT_SPACE = re.compile(r"\S")


def skip_comments(document: Document, offset: int) -> int:
    """Return the first offset from here on that is neither white space nor in a comment."""
    while found := _NOT_SPACE.search(document.text, offset):
        if found[0] != "[":
            return found.start()
        offset = comment_end(document, found.start())
    return len(document.text)


def comment_end(document: Document, start: int) -> int:
    """Return the offset just past the comment that opens at `start`."""
    depth = 0
    for bracket in _BRACKET.finditer(document.text, start):
        depth += 1 if bracket[0] == "[" else -1
        if depth == 0:
            return bracket.end()
        if depth > MAX_NESTING:
            raise document.error_at(
                start, f"comments nest deeper than the limit of {MAX_NESTING:,}; remove them"
            )
    raise document.error_at(start, "a comment opens with '[' and never closes; add the ']'")
