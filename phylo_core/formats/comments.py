"""The nested square-bracket comments of Newick, NEXUS and MEGA."""

import re

from phylo_core.formats.text import Document

MAX_NESTING = 100_000
"""The limit on the depth of a tree's parentheses, and of comments within comments."""

_BRACKET = re.compile(r"[\[\]]")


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
