"""PIR, or NBRF: a header such as >P1;name, a line of description, and a sequence that ends in *."""

import re

from phylo_core.data.alphabet import Datatype
from phylo_core.formats import names
from phylo_core.formats.characters import too_many_taxa
from phylo_core.formats.matrix import Matrix, Row, squeeze
from phylo_core.formats.text import Document, excerpt

HEADER = re.compile(r"\s*+>(?:[PF]1|[DR][LC1]|N[13]|XX);")


def read_pir(document: Document) -> Matrix:
    before, *records = re.split(r"\n[ \t]*+(?=>)", "\n" + document.text, maxsplit=names.MAX_TAXA + 1)
    if len(records) > names.MAX_TAXA:
        raise too_many_taxa(document)
    if before.strip():
        raise document.error(f"{excerpt(before)} comes before any '>' line; remove it")
    rows, line = [], before.count("\n") + 1
    double_spaced = not re.search(r"\S[ \t]*+\n[ \t]*+\S", document.text)
    for record in records:
        header, _, rest = record.partition("\n")
        if double_spaced and not rest.lstrip().partition("\n")[0].rstrip().endswith("*"):
            rest = rest.partition("\n")[2]  # the first blank line is then no description
        body = re.sub(r"(?m)^[A-Z];.*", "", rest.partition("\n")[2])  # annotations, such as C;Species
        if not (HEADER.match(header) and (sequence := squeeze(body)).endswith("*")):
            raise document.error(
                f"{excerpt(header)} does not start a PIR entry, which is a line such as >P1;name, a "
                "description and a sequence that ends in '*'; correct it, or give --format fasta",
                line,
            )
        rows.append(Row(names.clean(header[4:]), sequence[:-1].replace(".", "-"), line))
        line += record.count("\n") + 1
    kinds: dict[str, Datatype] = {"D": "dna", "R": "dna"}
    # Many programs write P1 whatever the data are, so that settles nothing.
    return Matrix(rows, kinds.get(records[0][1]) if records else None)
