"""Stockholm, the format of Rfam and Pfam, with its line of secondary structure."""

import re

from phylo_core.formats.matrix import Matrix, join_blocks
from phylo_core.formats.text import Document, excerpt

HEADER = re.compile(r"\s*+# ?STOCKHOLM", re.IGNORECASE)
_AS_GAPS = str.maketrans("._", "--")


def read_stockholm(document: Document) -> Matrix:
    pieces, structure, lines = [], [], document.lines()
    for number, line in lines:
        words = line.split()
        if words == ["//"]:
            break
        if words[:2] == ["#=GC", "SS_cons"]:
            structure += words[2:]
        elif not line.lstrip().startswith("#"):
            if len(words) != 2:
                raise document.error(
                    f"{excerpt(line)} is not a name and a sequence; give each line both", number
                )
            pieces.append((words[0], words[1].translate(_AS_GAPS), number))
    else:
        raise document.error("the closing // is missing; check that the file is whole")
    if more := next(lines, None):
        document.note(f"Only the first alignment was read: the file goes on at line {more[0]}.")
    return Matrix(join_blocks(pieces, document), structure="".join(structure))
