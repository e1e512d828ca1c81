"""From rows of text to an alignment: the data type, the codes, and the checks that all formats share."""

import re
import string
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Codes, Ints
from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import DISCRETE_STATES, DNA, PROTEIN, Alphabet, Datatype
from phylo_core.errors import InputError
from phylo_core.formats import names
from phylo_core.formats.matrix import STATE_SET, Matrix, Row
from phylo_core.formats.text import Document

_GAPS = "-?~"
_UNKNOWN = {"dna": "NX", "protein": "X*UO", "standard": ""}
_KINDS = {"dna": "a DNA", "protein": "a protein", "standard": "a discrete-character"}
_FRAME_MARKS = {"dna": "!*", "protein": "!"}
"""MACSE writes ! for a frameshift."""
_PROTEIN_ONLY = "EFILPQJZ"
_FIRST_SET = 128
"""While rows are bytes, each distinct set of states is one byte beyond ASCII."""


@dataclass(frozen=True, eq=False)
class Cells:
    """A file's rows, checked, whose sites do not have a data type yet."""

    matrix: Matrix
    document: Document
    letters: Codes
    """[taxon, site]: an upper-case byte, which may stand for one of the `sets`."""
    sets: dict[str, str]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, matrix: Matrix, document: Document) -> "Cells":
        _check_names(matrix.rows, document)
        letters, sets = _cells(matrix, document)
        notes = (*document.notes, *matrix.notes, *_resolve_dots(letters, matrix, document))
        return cls(matrix, document, letters, sets, notes)

    @property
    def sites(self) -> int:
        return int(self.letters.shape[1])

    def encode(self, datatype: Datatype | None = None, sites: Ints | None = None) -> Alignment:
        """Turn all the sites, or these, into codes. A `datatype` overrides the file's and the content's."""
        matrix, sets, notes = self.matrix, self.sets, list(self.notes)
        cells = self.letters.copy() if sites is None else self.letters.take(sites, axis=1)
        counts = _count(cells)
        seen = Counter({char: count for char, count in counts.items() if char not in sets})
        seen.update("".join(sets[char] for char in counts if char in sets))
        if not (datatype := datatype or matrix.datatype):
            datatype = _infer_datatype(seen)
            if datatype == "dna" and _share(seen, "RYSWKMBDHV") > 0.5:
                notes.append(
                    "Most bases are ambiguity codes. If the data are protein, give --datatype protein."
                )
        alphabet = _alphabet(datatype, matrix.symbols, set(seen) - set(matrix.missing.upper()))
        meanings = _meanings(alphabet, matrix.missing)
        if marks := [
            char for char in _FRAME_MARKS.get(datatype, "") if char in counts and char not in meanings
        ]:
            meanings |= dict.fromkeys(marks, meanings["-"])
            notes.append(
                f"{sum(counts[char] for char in marks):,} mark(s) of a frameshift or a stop codon "
                f"({', '.join(marks)}) were read as missing data."
            )
        for char, members in sets.items():
            if members and all(member in meanings for member in members):
                meanings[char] = int(np.bitwise_or.reduce([meanings[member] for member in members]))
        if unknown := counts.keys() - meanings.keys():
            raise self._unknown_character(cells, sites, unknown, alphabet)
        alphabet = alphabet.including(meanings[char] for char in counts)
        table = bytes(alphabet.masks.index(meanings[chr(b)]) if chr(b) in counts else 0 for b in range(256))
        for row in cells:
            row[:] = np.frombuffer(row.tobytes().translate(table), np.uint8)
        if matrix.excluded is not None:
            cells[:, matrix.excluded if sites is None else np.isin(sites, matrix.excluded)] = alphabet.missing
        return Alignment(
            tuple(row.name for row in matrix.rows), cells, alphabet, self.document.name, tuple(notes)
        )

    def _unknown_character(
        self, cells: Codes, sites: Ints | None, unknown: set[str], alphabet: Alphabet
    ) -> InputError:
        is_unknown = np.array([chr(byte) in unknown for byte in range(256)])
        taxon, site = divmod(int(is_unknown[cells].argmax()), cells.shape[1])
        char, row = chr(cells[taxon, site]), self.matrix.rows[taxon]
        shown = "{" + self.sets[char] + "}" if char in self.sets else char
        remedy = "correct it or write '?'"
        if alphabet.datatype == "dna" and char in _PROTEIN_ONLY:
            remedy += ", or give --datatype protein" if sites is None else ", or correct the partition's type"
        return self.document.error(
            f"{row.name!r} has {shown!r} at site {(site if sites is None else sites[site]) + 1}, which is "
            f"not {_KINDS[alphabet.datatype]} symbol; {remedy}",
            row.line,
        )


def encode(matrix: Matrix, document: Document, datatype: Datatype | None = None) -> Alignment:
    return Cells.of(matrix, document).encode(datatype)


def _check_names(rows: Sequence[Row], document: Document) -> None:
    if len(rows) < 2:
        found = f"is only one sequence, {rows[0].name!r}" if rows else "are no sequences"
        raise document.error(f"there {found}; give an alignment of several")
    if len(rows) > names.MAX_TAXA:
        raise too_many_taxa(document)
    first: dict[str, Row] = {}
    for row in rows:
        if not row.name:
            raise document.error("a sequence has no name; give it one", row.line)
        if not row.name.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in row.name):
            raise document.error(f"the name {row.name!r} holds a control character; remove it", row.line)
        if (other := first.setdefault(names.key(row.name), row)) is not row:
            spelling = "" if other.name == row.name else f" as {other.name!r}"
            where = f" on line {other.line}" if other.line else ""
            earlier = f" (first{where}{spelling})" if where or spelling else ""
            raise document.error(
                f"duplicate name {row.name!r}{earlier}; give each sequence its own name", row.line
            )


def too_many_taxa(document: Document) -> InputError:
    return document.error(f"there are more than the limit of {names.MAX_TAXA:,} taxa; use fewer")


def _cells(matrix: Matrix, document: Document) -> tuple[Codes, dict[str, str]]:
    """Return one upper-case byte per site, and the members of the sets that some of the bytes stand for."""
    stand_ins: dict[str, str] = {}

    def stand_in(found: re.Match[str]) -> str:
        members = "".join(sorted(set(found[0][1:-1].upper()) - {",", "/"}))
        if members not in stand_ins and len(stand_ins) == 256 - _FIRST_SET:
            raise document.error(
                f"there are over {len(stand_ins)} different sets of states; write some as '?'"
            )
        return stand_ins.setdefault(members, chr(_FIRST_SET + len(stand_ins)))

    lines = []
    for row in matrix.rows:
        if not row.text.isascii():
            site, char = next((site, char) for site, char in enumerate(row.text, 1) if not char.isascii())
            raise document.error(
                f"{row.name!r} has {char!r} (U+{ord(char):04X}) at site {site}; use letters, '-' and '?'",
                row.line,
            )
        text = STATE_SET.sub(stand_in, row.text) if "{" in row.text or "(" in row.text else row.text
        lines.append(text.encode("latin-1").upper())
    _check_lengths([len(line) for line in lines], matrix, document)
    cells = np.frombuffer(bytearray().join(lines), np.uint8).reshape(len(lines), -1)
    return cells, {char: members for members, char in stand_ins.items()}


def _check_lengths(lengths: list[int], matrix: Matrix, document: Document) -> None:
    expected = matrix.sites or Counter(lengths).most_common(1)[0][0]
    for row, length in zip(matrix.rows, lengths, strict=True):
        if length == expected:
            continue
        if matrix.sites:
            cause = f"the file declares {expected}; correct the sequence or that number"
        else:
            other = matrix.rows[lengths.index(expected)].name
            cause = f"{other!r} has {expected}; align the sequences so that all have one length"
        raise document.error(f"{row.name!r} has {length} sites but {cause}", row.line)
    if not expected:
        raise document.error("the sequences are empty; put each on the lines below its name")


def _resolve_dots(cells: Codes, matrix: Matrix, document: Document) -> list[str]:
    """Replace match characters by the first sequence's. Return a note if their meaning was in doubt."""
    match = matrix.match.upper() or "."
    if match in matrix.missing.upper() or not (matches := cells == ord(match)).any():
        return []
    first = matrix.rows[0]
    if not matches[0].any():
        np.copyto(cells, cells[0].copy(), where=matches)
        if matrix.match or matrix.dots_match:
            return []
        return [f"Dots were read as 'the same as {first.name}'. If they are gaps, write them as '-'."]
    if matrix.match:
        raise document.error(
            f"the first sequence, {first.name!r}, holds the match character {matrix.match!r} at site "
            f"{matches[0].argmax() + 1}; write that sequence in full",
            first.line,
        )
    cells[matches] = ord("-")
    return ["Dots were read as gaps, not as matches to the first sequence, because it holds some too."]


def _count(cells: Codes) -> dict[str, int]:
    flat, step = cells.ravel(), 1 << 16  # bincount widens what it counts eightfold
    counts = np.zeros(256, np.int64)
    for start in range(0, len(flat), step):
        counts += np.bincount(flat[start : start + step], minlength=256)
    return {chr(byte): int(counts[byte]) for byte in np.flatnonzero(counts)}


def _share(seen: Counter[str], letters: str) -> float:
    """Return the share of these letters among the letters that tell a state."""
    telling = sum(count for char, count in seen.items() if char.isalpha() and char not in "NX")
    return sum(seen[letter] for letter in letters) / max(telling, 1)


def _infer_datatype(seen: Counter[str]) -> Datatype:
    """Go by shares, so that a stray character is reported and does not change the data type.

    About a third of a real protein is letters that DNA lacks, and about a quarter is A, C, G and T.
    """
    if sum(seen[digit] for digit in string.digits) > sum(seen[letter] for letter in string.ascii_uppercase):
        return "standard"
    return "protein" if _share(seen, _PROTEIN_ONLY) > 0.05 and _share(seen, "ACGTU") < 0.75 else "dna"


def _alphabet(datatype: Datatype, symbols: str, used: set[str]) -> Alphabet:
    if datatype != "standard":
        return DNA if datatype == "dna" else PROTEIN
    # Letters continue the digits only once those run out, so that a stray letter is reported.
    symbols = "".join(dict.fromkeys(symbols.upper())) or (DISCRETE_STATES if "9" in used else string.digits)
    if DISCRETE_STATES.startswith(symbols):  # numbered states keep their numbers, which ordered models use
        last = max((symbols.index(char) for char in used if char in symbols), default=0)
        return Alphabet.of("standard", DISCRETE_STATES[: max(last + 1, 2)], {})
    needed = [symbol for symbol in symbols if symbol in used]
    spare = [symbol for symbol in dict.fromkeys(symbols + "01") if symbol not in used]
    states = needed + spare[: max(2 - len(needed), 0)]
    return Alphabet.of(
        "standard", "".join(sorted(states, key=(symbols + "01").index))[: len(DISCRETE_STATES)], {}
    )


def _meanings(alphabet: Alphabet, missing: str) -> dict[str, int]:
    """Return the set of states that each character allows."""
    anything = alphabet.masks[alphabet.missing]
    meanings = dict.fromkeys(_GAPS + _UNKNOWN[alphabet.datatype], anything)
    if alphabet.states == "01":
        meanings |= dict.fromkeys("PB", anything)  # PHYLIP's "polymorphic" and "both"
    meanings |= dict(zip(alphabet.symbols, alphabet.masks, strict=True))
    if alphabet.datatype == "dna":
        meanings["U"] = meanings["T"]
    return meanings | dict.fromkeys(missing.upper(), anything)
