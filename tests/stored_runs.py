"""The commands whose run folders are kept as fixtures, and how a result is written down for comparison.

Only the public interface is used here, so that any release can run these commands.
"""

import dataclasses
import inspect
import math
from functools import cached_property
from pathlib import Path

import numpy as np

import treesweep

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def primates(taxa, sites=300):
    records = (record.split() for record in (EXAMPLES / "primates9.fasta").read_text().split(">")[1:])
    return {name: "".join(lines)[:sites] for name, *lines in list(records)[:taxa]}


TREES = [
    "((human,chimpanzee),gorilla,(orang-utan,gibbon));",
    "((human,gorilla),chimpanzee,(orang-utan,gibbon));",
    "((human,gibbon),gorilla,(orang-utan,chimpanzee));",
]
SITE_LNL = -5 - np.sin(np.arange(4 * 150).reshape(4, 150) ** 2) ** 2
STUDY = {
    "replicates": 120,
    "sites": 100,
    "trees": {"quartet": "(a:0.3,b:0.1,(c:0.1,d:0.3):0.05);"},
    "models": {"JC": "JC"},
    "methods": {"MP": {"parsimony": "fitch"}, "NJ": {"distance": "JC"}, "ML": {"likelihood": "JC"}},
}
FEW = {"model": "HKY+G4", "keep": 10, "replicates": 500}
EXHAUSTIVE = FEW | {"method": "exhaustive"}

# Each is a function's name, the arguments that come before the folder, and the keywords.
COMMANDS = {
    "defaults": ("search", [primates(7)], {}),
    "exhaustive": ("search", [primates(8)], EXHAUSTIVE),
    "unscreened": ("search", [primates(7)], EXHAUSTIVE | {"screen": False}),
    "constrained": (
        "search",
        [primates(9)],
        EXHAUSTIVE
        | {
            "constraint": "((human,chimpanzee),gorilla,orang-utan,gibbon,"
            "ce_macaque,s_monkey,(tarsier,lemur));",
            "outgroup": "tarsier,lemur",
        },
    ),
    "frequencies": ("search", [primates(5)], FEW | {"model": "HKY+F{.1,.4,.4,.1}"}),
    "stepwise": ("search", [primates(8)], FEW | {"method": "stepwise"}),
    "star": ("search", [primates(6)], FEW | {"method": "star"}),
    "clock": ("search", [primates(6)], EXHAUSTIVE | {"clock": True}),
    "partitioned": (
        "search",
        [primates(7)],
        EXHAUSTIVE | {"partitions": {"left": "1-120", "right": "121-300"}},
    ),
    "clade": ("search", [primates(7)], EXHAUSTIVE | {"clades": ["human,gibbon"], "contrasts": ["1,-1"]}),
    "evaluate": ("evaluate", [primates(5), TREES], {"model": "HKY+G4", "refit_model": True}),
    "test": ("test", [SITE_LNL], {}),
    "models": ("models", [primates(5)], {"candidates": ["JC", "HKY", "HKY+G4"], "adequacy": 10}),
    "parsimony": ("parsimony", [primates(8)], {"keep": 10}),
    "study": ("study", [STUDY], {}),
}


def run(name, folder, **changes):
    function, arguments, keywords = COMMANDS[name]
    return getattr(treesweep, function)(*arguments, folder, **(keywords | changes))


def facts(value, path="result"):
    """Return every value that a program can read from a result, by its path. An array is summed up."""
    if isinstance(value, np.ndarray):
        numbers = np.nan_to_num(value.astype(float), nan=-7, posinf=11, neginf=-13).ravel()
        return {path: [list(value.shape), float(numbers @ np.cos(np.arange(len(numbers))))]}
    if isinstance(value, tuple | list):
        parts = {f"[{place}]": item for place, item in enumerate(value[:3])} | {" count": len(value)}
    elif isinstance(value, dict):
        parts = {f"[{key}]": item for key, item in value.items()}
    elif dataclasses.is_dataclass(value):
        computed = inspect.getmembers(type(value), lambda m: isinstance(m, property | cached_property))
        names = [field.name for field in dataclasses.fields(value)] + [name for name, _ in computed]
        parts = {f".{name}": getattr(value, name) for name in names if name != "folder" and name[0] != "_"}
    else:
        plain = value.item() if isinstance(value, np.generic) else value
        is_json = isinstance(plain, str | int | None) or (isinstance(plain, float) and math.isfinite(plain))
        return {path: plain if is_json else repr(plain)}
    return {key: fact for name, part in parts.items() for key, fact in facts(part, path + name).items()}
