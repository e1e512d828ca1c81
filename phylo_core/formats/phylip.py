"""PHYLIP and PAML's dialect of it.

A file does not say where its names end, or whether it is interleaved. So each layout is tried, and the one
that gives every sequence the declared length is taken.
"""

import re
import string
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, compress

from phylo_core.data.alphabet import Datatype
from phylo_core.errors import InputError
from phylo_core.formats import names
from phylo_core.formats.characters import encode, too_many_taxa
from phylo_core.formats.matrix import Matrix, Row, squeeze, width
from phylo_core.formats.text import Document, excerpt

HEADER = re.compile(r"\s*+([0-9]{1,15})[ \t]++([0-9]{1,15})(?![^\sA-Za-z])(.*)")

_NameRule = Callable[[str], tuple[str, str]]
_WITHOUT_DIGITS = str.maketrans("", "", string.digits)
_GENES = re.compile(r"\s*+G\s++[0-9]", re.IGNORECASE)
_NAME_END = re.compile(r"  |\t")


def _relaxed(line: str) -> tuple[str, str]:
    name, end = names.first_word(line)
    return name, line[end:]


def _strict(line: str) -> tuple[str, str]:
    end = tab if (tab := line.find("\t", 0, 10)) > 0 else 10
    return names.unquote(line[:end].strip()), line[end:]


def _paml(line: str) -> tuple[str, str]:
    name, *rest = _NAME_END.split(line.strip(), maxsplit=1)
    return names.unquote(name), "".join(rest)


_NAME_RULES = {"phylip-relaxed": _relaxed, "paml": _paml, "phylip-strict": _strict}
_ORDERS = ("sequential", "interleaved")
LAYOUTS = {
    "phylip": [(rule, order) for rule in _NAME_RULES for order in _ORDERS],
    **{rule: [(rule, order) for order in _ORDERS] for rule in _NAME_RULES},
    **{f"phylip-{order}": [(rule, order) for rule in _NAME_RULES] for order in _ORDERS},
    **{f"{rule}-{order}": [(rule, order)] for rule in _NAME_RULES for order in _ORDERS},
}
"""The layouts that each value of --format allows."""


@dataclass(frozen=True)
class _Body:
    """The lines below the header that are not blank."""

    taxa: int
    sites: int
    numbers: list[int]
    lines: list[str]
    data: list[str]
    """What each line would add to a sequence."""
    ends: list[int]
    """The sites in all lines up to and including each."""
    discrete: bool
    """Whether digits are states. In molecular data they only count positions."""
    clips: bool
    """Whether a sequence's last line may run past the declared length, as PAML allows."""

    @cached_property
    def later(self) -> list[int]:
        """The lines that hold data, after one for each taxon."""
        return list(compress(range(self.taxa, len(self.lines)), self.data[self.taxa :]))

    def head(self, index: int, rule: _NameRule) -> tuple[str, str]:
        """Split a line into a name and the start of its sequence."""
        name, rest = rule(self.lines[index])
        rest = squeeze(rest)
        # A digit straight after a name is the end of that name: leaving it in makes the layout fail.
        keep = self.discrete or (rule is not _paml and rest[:1].isdigit())
        return name, rest if keep else rest.translate(_WITHOUT_DIGITS)


@dataclass(frozen=True)
class _Reading:
    layout: str
    rows: list[Row]
    stop: int
    """The first line of the body that the rows leave unread."""
    notes: tuple[str, ...] = ()


def read_phylip(document: Document, *, format: str = "phylip", datatype: Datatype | None = None) -> Matrix:
    failed: list[_Reading] = []
    for body in _bodies(document, format, datatype):
        readings = [_read(body, rule, order) for rule, order in LAYOUTS[format]]
        complete = [each for each in readings if not any(_misfit(each, body))]
        if not complete and body.clips and "interleaved" not in format:
            complete = [each for each in [_clipped(body)] if not any(_misfit(each, body))]
        if complete:
            reading = _choose(complete, document, datatype)
            notes = reading.notes + _check_rest(reading, body, document)
            return Matrix(reading.rows, dots_match=True, notes=notes)
        failed += readings
    raise _failure(min(failed, key=lambda reading: _misfit(reading, body)), body, document)


def _bodies(document: Document, format: str, datatype: Datatype | None) -> Iterator[_Body]:
    """Yield the body as molecular data, then as discrete characters, as far as `datatype` allows."""
    numbered = document.lines()
    number, first = next(numbered)
    if not (header := HEADER.match(first)):
        raise document.error(
            f"PHYLIP starts with the numbers of taxa and sites, not {excerpt(first)}; check --format", number
        )
    taxa, sites, options = int(header[1]), int(header[2]), header[3].upper().split()
    if taxa > names.MAX_TAXA:
        raise too_many_taxa(document)
    if not taxa or not sites:
        raise document.error(f"the header declares {taxa} taxa and {sites} sites; correct it", number)
    if "P" in options:
        raise document.error("PAML's option P lists patterns with counts; give the sites themselves", number)
    numbers, lines = [], []
    for number, line in numbered:
        numbers.append(number)
        lines.append(line)
    if has_genes := any(re.fullmatch("[CIS]*G[CIS]*", option) for option in options):
        count = _gene_lines(lines, sites)
        del numbers[:count], lines[:count]
    for discrete in (False, True) if datatype is None else (datatype == "standard",):
        dropped = str.maketrans("", "", " \t\v\f" + ("" if discrete else string.digits))
        data = _translated(lines, dropped)
        ends = list(accumulate(map(width if "{" in document.text or "(" in document.text else len, data)))
        yield _Body(taxa, sites, numbers, lines, data, ends, discrete, has_genes or format.startswith("paml"))


def _translated(lines: list[str], table: dict[int, int | None]) -> list[str]:
    """Translate many lines at a time: per line is slow, and so is a long text with one accented name."""
    result: list[str] = []
    for start in range(0, len(lines), 64):
        result += "\n".join(lines[start : start + 64]).translate(table).split("\n")
    return result


def _gene_lines(lines: list[str], sites: int) -> int:
    """Count the lines of PAML's option G: the genes' lengths on one line, or a gene's mark for each site."""
    if not lines or not _GENES.match(lines[0]):
        return 0  # option GC takes the codon positions for genes, and needs no line
    if len(lines[0].split()) > 2:
        return 1
    marks = accumulate(len(squeeze(line)) for line in lines[1:])
    return next((count for count, total in enumerate(marks, 2) if total >= sites), 1)


def _read(body: _Body, rule: str, order: str) -> _Reading:
    read = _sequential if order == "sequential" else _interleaved
    return _Reading(f"{rule}-{order}", *read(body, _NAME_RULES[rule]))


def _clipped(body: _Body) -> _Reading:
    """Read as PAML does, dropping the end of each last line, provided that all lose the same."""
    rows, stop = _sequential(body, _paml, overrun=True)
    surplus = {len(row.text) - body.sites for row in rows}
    if len(surplus) != 1:
        return _Reading("paml-sequential", [], 0)
    note = (
        f"As in PAML, the {surplus.pop()} characters after site {body.sites} of each sequence were left out."
    )
    clipped = [replace(row, text=row.text[: body.sites]) for row in rows]
    return _Reading("paml-sequential", clipped, stop, (note,))


def _sequential(body: _Body, rule: _NameRule, *, overrun: bool = False) -> tuple[list[Row], int]:
    rows: list[Row] = []
    index = 0
    while len(rows) < body.taxa and index < len(body.lines):
        name, start = body.head(index, rule)
        target = body.ends[index] + body.sites - width(start)
        last = min(bisect_left(body.ends, target, index), len(body.lines) - 1)
        if not overrun and last > index and body.ends[last] - target > target - body.ends[last - 1]:
            last -= 1  # a short sequence is nearer the mark without the next one's first line
        rows.append(Row(name, start + "".join(body.data[index + 1 : last + 1]), body.numbers[index]))
        index = last + 1
        if body.ends[last] != target and not overrun:
            break
    return rows, index


def _interleaved(body: _Body, rule: _NameRule) -> tuple[list[Row], int]:
    count, later = min(body.taxa, len(body.lines)), body.later
    heads = [body.head(index, rule) for index in range(count)]
    named = len(later) >= count > 0 and all(body.head(later[k], rule)[0] == heads[k][0] for k in range(count))
    pieces = (
        [body.head(index, rule)[1] for index in later] if named else list(filter(None, body.data[count:]))
    )
    blocks, filled = 0, width(heads[0][1]) if heads else body.sites
    while filled < body.sites and blocks * count < len(later):
        filled += width(pieces[blocks * count])
        blocks += 1
    used = min(blocks * count, len(later))
    rows = [
        Row(name, start + "".join(pieces[row:used:count]), body.numbers[row])
        for row, (name, start) in enumerate(heads)
    ]
    return rows, later[used - 1] + 1 if used else count


def _misfit(reading: _Reading, body: _Body) -> tuple[int, bool, int]:
    """Rank a reading: by its absent or ill-fitting sequences, by being ragged, and by its first error."""
    errors = [abs(width(row.text) - body.sites) for row in reading.rows]
    ragged = len(errors) < body.taxa or len(set(errors)) > 1 or not reading.rows[0].text
    return body.taxa - errors.count(0), ragged, next(filter(None, errors), 0)


def _failure(reading: _Reading, body: _Body, document: Document) -> InputError:
    for row in reading.rows:
        if (length := width(row.text)) != body.sites:
            return document.error(
                f"{excerpt(row.name)} has {length} sites but the header declares {body.sites}; correct the "
                "sequence or the header, and end a name that holds a space with two spaces",
                row.line,
            )
    return document.error(
        f"the header declares {body.taxa} sequences but there are {len(reading.rows)}; "
        "correct the header, or check that the file is whole"
    )


def _choose(readings: list[_Reading], document: Document, datatype: Datatype | None) -> _Reading:
    """Return the one reading that makes sense, preferring those that explain more of the file."""
    distinct: list[_Reading] = []
    for reading in readings:
        if all(reading.rows != other.rows for other in distinct):
            distinct.append(reading)
    if len(distinct) == 1:
        return distinct[0]
    valid = []
    for reading in distinct:
        with suppress(InputError):
            encode(Matrix(reading.rows), document, datatype)
            valid.append(reading)
    if not valid:
        return distinct[0]
    furthest = max(reading.stop for reading in valid)
    first, *others = (reading for reading in valid if reading.stop == furthest)
    if others:
        one, other = next((a, b) for a, b in zip(first.rows, others[0].rows, strict=True) if a != b)
        raise document.error(
            f"the file can be read in two ways, with {_sketch(one)} or with {_sketch(other)}; "
            f"give --format {first.layout} or --format {others[0].layout}"
        )
    return first


def _sketch(row: Row) -> str:
    return f"{row.name!r} as {excerpt(row.text)}"


def _check_rest(reading: _Reading, body: _Body, document: Document) -> tuple[str, ...]:
    """Allow notes after the data, as PAML does, but not sequences that the header fails to count."""
    rest = [index for index in range(reading.stop, len(body.lines)) if body.data[index]]
    if not rest:
        return ()
    line = body.numbers[rest[0]]
    if HEADER.fullmatch(body.lines[reading.stop]):
        return (f"Another data set starts on line {body.numbers[reading.stop]}. Only the first was read.",)
    alphabet = set().union(*(row.text[:10_000] for row in reading.rows[:100]), "-?")
    for index in rest[:2]:
        # The end of a line of prose may be a few bases by chance, but hardly a whole line.
        tails = (body.head(index, rule)[1] for rule in _NAME_RULES.values())
        for text in (body.data[index], *(tail for tail in tails if len(tail) >= min(body.sites, 10))):
            is_rule = set(text) == {"-"} and len(text) != body.sites
            if set(text) <= alphabet and not is_rule:
                raise document.error(
                    f"the data go on after the header's {body.taxa} sequences of {body.sites} sites; "
                    "correct the header",
                    line,
                )
    return (f"The text from line {line} on follows the last sequence, and was taken for notes.",)
