"""Reads a study: its true trees, generating models, sequence lengths and methods."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from phylo_core.data.alphabet import Alphabet
from phylo_core.distance.measures import Distance, transition_ratio
from phylo_core.errors import InputError, suggestion
from phylo_core.formats.newick import parse_newick
from phylo_core.formats.text import Source, read_document
from phylo_core.simulation import Process, check_lengths, parse_process
from phylo_core.trees.tree import Tree
from treesweep.inputs.costs import choose_costs
from treesweep.studies.methods import Joining, MaximumLikelihood, MaximumParsimony
from treesweep.studies.replicates import Method
from treesweep.studies.truth import Truth

FORMAT = 1
_KEYS = ("format", "title", "replicates", "sites", "seed", "alpha", "gamma", "trees", "models", "methods")
_METHOD_KEYS = {
    "likelihood": ("clock",),
    "parsimony": ("costs",),
    "distance": ("gamma", "ratio", "joining"),
}


@dataclass(frozen=True, eq=False)
class Condition:
    """One true tree, generating model and length, and the methods as they apply there."""

    tree: str
    model: str
    sites: int
    truth: Truth
    process: Process
    methods: dict[str, Method]

    def __str__(self) -> str:
        return f"tree {self.tree!r}, model {self.model!r}, {self.sites:,} sites"


@dataclass(frozen=True, eq=False)
class Plan:
    title: str
    replicates: int
    seed: int
    alpha: float
    conditions: tuple[Condition, ...]

    @cached_property
    def unit(self) -> int:
        """How many replicates are analysed together: many where each is cheap."""
        cheap = all(len(each.truth.tree.taxa) <= 5 and each.sites <= 10**5 for each in self.conditions)
        return min(50 if cheap else 2, self.replicates)

    @property
    def units_per_condition(self) -> int:
        return -(-self.replicates // self.unit)


def read_plan(source: Source | Mapping[str, Any], *, replicates: int | None, seed: int | None) -> str:
    """Return a checked study as JSON, the form in which it travels."""
    if isinstance(source, Mapping):
        name, table = "the study", dict(source)
    elif isinstance(source, str | os.PathLike):
        document = read_document(source)
        if document.notes:  # the encoding had to be guessed
            raise document.error("this is not UTF-8 text, as TOML must be; save it as UTF-8")
        try:
            name, table = document.name, tomllib.loads(document.text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise document.error(f"{error}; write the study in TOML, with text in straight quotes") from None
    else:
        raise InputError(f"cannot read a study from a {type(source).__name__}; give a path or a mapping")
    table |= {key: value for key, value in (("replicates", replicates), ("seed", seed)) if value is not None}
    with within(name):
        _plan(table)
        try:
            return json.dumps(table)
        except TypeError as error:
            raise InputError(f"{error}; give only text, numbers, lists and dicts") from None


def build_plan(text: str) -> Plan:
    return _plan(json.loads(text))


@contextmanager
def within(place: str) -> Iterator[None]:
    """Start any message with the place that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _plan(table: dict[str, Any]) -> Plan:
    _check_keys(table, _KEYS)
    if _whole(table.get("format", FORMAT), "format", 1, 10**6) != FORMAT:
        raise InputError(f"its format is {table['format']!r}, and this treesweep reads {FORMAT}; upgrade")
    continuous = _choice(table, "gamma", ("continuous", "discrete")) == "continuous"
    lengths = table["sites"] if isinstance(table.get("sites"), list) else [table.get("sites", 1000)]
    sites = dict.fromkeys(_whole(length, "sites", 1, 10**7) for length in lengths or [[]])
    truths = _each(table, "trees", _truth)
    processes = _each(table, "models", lambda entry: _process(entry, continuous=continuous))
    methods = {
        name: _each(table, "methods", lambda entry, own=process: _method(entry, own))  # type: ignore[misc]
        for name, process in processes.items()
    }
    alpha = table.get("alpha", 0.05)
    if not isinstance(alpha, float) or not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha!r}; give a level between 0 and 1")
    return Plan(
        _text(table.get("title", "Simulation study"), "the title"),
        _whole(table.get("replicates", 100), "replicates", 1, 10**6),
        _whole(table.get("seed", 1), "seed", 0, 2**63 - 1),
        alpha,
        tuple(
            Condition(tree, model, length, truths[tree], processes[model], methods[model])
            for tree, model, length in product(truths, processes, sites)
        ),
    )


def _each(table: dict[str, Any], key: str, read: Callable[[Any], Any]) -> dict[str, Any]:
    if not isinstance(entries := table.get(key), Mapping) or not entries:
        raise InputError(f"it names no {key}; add a [{key}] table with at least one entry")
    found = {}
    for name, entry in entries.items():
        with within(f"[{key}] {name!r}"):
            if isinstance(entry, Mapping) and any(re.match(r"\d", str(inner)) for inner in entry):
                raise InputError('TOML splits a name at a dot; put the whole name in quotes, as in "ML0.5"')
            found[_text(name, "a name")] = read(entry)
    return found


def _truth(entry: Any) -> Truth:
    tree: Tree = parse_newick(_text(entry, "a tree"))
    check_lengths(tree, "the tree")
    if len(tree.taxa) < 4 or len(tree.splits()) < len(tree.taxa) - 3:
        raise InputError("a true tree needs 4 or more taxa and no polytomy; resolve one with a length of 0")
    return Truth(tree.with_taxa(tuple(sorted(tree.taxa))))


def _process(entry: Any, *, continuous: bool) -> Process:
    fields = dict(entry) if isinstance(entry, Mapping) else {"model": entry}
    _check_keys(fields, ("model", "states"))
    states = _whole(fields["states"], "states", 2, 32) if "states" in fields else None
    process = parse_process(_text(fields.get("model"), "a model"), states=states)
    return Process(process.model, process.alphabet, continuous and bool(process.model.site_rates.shape))


def _method(entry: Any, process: Process) -> Method:
    kinds = [kind for kind in _METHOD_KEYS if isinstance(entry, Mapping) and kind in entry]
    if len(kinds) != 1:
        raise InputError('a method has one of likelihood, parsimony and distance, as in { distance = "JC" }')
    kind = kinds[0]
    _check_keys(entry, (kind, *_METHOD_KEYS[kind]))
    name = _text(entry[kind], kind)
    if kind == "likelihood":
        if not isinstance(clock := entry.get("clock", False), bool):
            raise InputError(f"clock is {clock!r}; give true or false")
        return MaximumLikelihood(name, clock)
    if kind == "parsimony":
        return _parsimony(name, entry.get("costs"), process.alphabet)
    if (ratio := entry.get("ratio")) == "true":
        ratio = round(transition_ratio(process.model), 9) if process.alphabet.datatype == "dna" else 1.0
    distance = Distance.of(
        name, _number(entry.get("gamma"), "gamma"), _number(ratio, "ratio"), process.alphabet
    )
    if distance.name == "ML":
        raise InputError("a study's distances are p, JC, K80 and F84; use one of them, or likelihood")
    return Joining(distance, _choice(entry, "joining", ("nj", "upgma")) == "upgma")


def _parsimony(name: str, costs: Any, alphabet: Alphabet) -> Method:
    if isinstance(costs, str):
        raise InputError("a study holds its own costs; give a number, or a matrix as a list of rows")
    return MaximumParsimony(choose_costs(name, costs, alphabet)[0], costs)


def _check_keys(table: Mapping[str, Any], known: Iterable[str]) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"unknown key {key!r}{suggestion(str(key), known)}; use {', '.join(known)}")


def _choice(table: Mapping[str, Any], key: str, choices: tuple[str, ...]) -> str:
    if (word := str(table.get(key, choices[0])).lower()) not in choices:
        raise InputError(f"{key} is {table[key]!r}; give {' or '.join(choices)}")
    return word


def _text(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{what} must be text; put it in quotes")
    return value


def _whole(value: Any, what: str, least: int, most: int) -> int:
    if type(value) is not int or not least <= value <= most:
        raise InputError(f"{what} is {value!r}; give a whole number from {least} to {most:,}, without quotes")
    return value


def _number(value: Any, what: str) -> float | None:
    if value is not None and type(value) not in (int, float):
        raise InputError(f"{what} is {value!r}; give a number" + ', or "true" in quotes' * (what == "ratio"))
    return None if value is None else float(value)
