"""The genetic codes, by NCBI's numbers."""

from functools import cache
from itertools import product

from phylo_core.errors import InputError

STOP = "*"
_STANDARD = "KNKNTTTTRSRSIIMIQHQHPPPPRRRRLLLLEDEDAAAAGGGGVVVV*Y*YSSSS*CWCLFLF"
"""The amino acids of AAA, AAC, AAG, AAT, ACA and so on."""
_DIFFERENCES = {
    1: "",
    2: "AGA* AGG* ATAM TGAW",
    3: "ATAM CTAT CTCT CTGT CTTT TGAW",
    4: "TGAW",
    5: "AGAS AGGS ATAM TGAW",
    6: "TAAQ TAGQ",
    9: "AAAN AGAS AGGS TGAW",
    10: "TGAC",
    11: "",
    12: "CTGS",
    13: "AGAG AGGG ATAM TGAW",
    14: "AAAN AGAS AGGS TAAY TGAW",
    15: "TAGQ",
    16: "TAGL",
    21: "AAAN AGAS AGGS ATAM TGAW",
    22: "TCA* TAGL",
    23: "TTA*",
    24: "AGAS AGGK TGAW",
    25: "TGAG",
    26: "CTGA",
    27: "TAAQ TAGQ TGAW",
    28: "TAAQ TAGQ TGAW",
    29: "TAAY TAGY",
    30: "TAAE TAGE",
    31: "TAAE TAGE TGAW",
    32: "TAGW",
    33: "AGAS AGGK TAAY TGAW",
}
"""Each word is a codon and what it codes for. One that may also end a gene has its amino acid."""


@cache
def sense_codons(number: int) -> dict[str, str]:
    """Return the amino acid of each codon that is not a stop, in alphabetical order."""
    if number not in _DIFFERENCES:
        raise InputError(
            f"there is no genetic code {number}; give one of NCBI's: {', '.join(map(str, _DIFFERENCES))}"
        )
    table = dict(zip(map("".join, product("ACGT", repeat=3)), _STANDARD, strict=True))
    table |= {word[:3]: word[3] for word in _DIFFERENCES[number].split()}
    return {codon: acid for codon, acid in table.items() if acid != STOP}
