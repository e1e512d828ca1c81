"""Reads the journals of format 1, and says in today's terms whose they are and what they had finished.

Format 1 had one identity for a search and its tests, left given frequencies out of it, and knew a phase by
its ordinal. So no phase of today matches its entries, and only the long one, the sweep, is carried over.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cluster import wire
from cluster.checkpoint import ownership, records
from cluster.checkpoint.journal import PARTIAL, WORK
from cluster.checkpoint.ownership import Outputs, Owner
from cluster.checkpoint.storage import Folder
from cluster.wire import Message
from phylo_core.models import Models, format_models
from search.findings import Method
from search.problem import Problem
from search.space.topologies import Space
from search.strategies.settings import EarlierSweep
from treesweep.runs.identity import Identity

_TESTS = ("replicates", "alpha", "contrasts", "sitelh")
_DEFAULTS = {
    "search": {"keep": 100, "replicates": 10_000},
    "evaluate": {"replicates": 10_000},
    "test": {"replicates": 10_000},
}
"""Those that have changed since, or may."""
_FREQUENCIES = re.compile(r"\+F\{[^}]*\}")


def defaults_of(owner: Owner) -> dict[str, Message]:
    """Return the options that a folder's command left out. Format 1 does not say, so all that it may have."""
    if owner.format > 1 or owner.defaults:
        return owner.defaults
    usual = _DEFAULTS.get(owner.identity.get("command", ""), {})
    return {name: value for name, value in usual.items() if owner.identity.get(name) == str(value)}


def automatic_method(problem: Problem, space: Space) -> Method:
    """Return what `--method auto` chose."""
    work = problem.work_per_tree * (1 if problem.places else 8)
    return "exhaustive" if space.size <= max(5e10 / work, 105) else "stepwise"


def upgraded(folder: Folder, owner: Owner, wanted: Identity) -> tuple[Owner, Outputs]:
    """Return the folder's two records as format 2 would hold them."""
    identity, outputs = (
        {name: str(value) for name, value in owner.identity.items()},
        ownership.read_outputs(folder),
    )
    has_tests = identity.get("command") in _DEFAULTS and "alpha" in identity
    tests = {name: identity.pop(name) for name in _TESTS} if has_tests else outputs.tests
    if matrices := wanted.inputs.get("matrices"):  # it knew a candidate's matrix file by name only
        identity["matrices"] = matrices
    if "model" in identity and wanted.models:
        identity["model"] = _whole_model(folder, identity["model"], wanted.models)
    upgrade = replace(owner, identity=identity, defaults=defaults_of(owner), format=records.FORMAT)
    return upgrade, replace(outputs, tests=tests)


def earlier_sweep(folder: Folder) -> EarlierSweep | None:
    """Return what the first sweep of an exhaustive search had finished, if it had begun."""
    sweeps = [(entry, content) for entry, content in _entries(folder) if "dropped" in _running_total(content)]
    if not sweeps:
        return None
    entry, (finished, total) = min(sweeps, key=lambda sweep: (sweep[0]["phase"], -sweep[0]["done"]))
    # The dropped trees that its audit would have fitted get their chance too.
    tables = [total[name] for name in ("best", "nearest", "drawn")]
    ranks, lengths = (np.concatenate([table[column] for table in tables]) for column in ("key", "lengths"))
    rows = np.sort(np.unique(ranks, return_index=True)[1])
    best = float(total["best"]["score"].max(initial=-np.inf))
    return EarlierSweep(entry["units"], tuple(map(tuple, finished)), ranks[rows], lengths[rows], best)


def _entries(folder: Folder) -> Iterator[tuple[Message, Message]]:
    for kind in (WORK, PARTIAL):
        for number in records.numbers(folder, kind):
            for entry in records.read(folder, records.numbered(kind, number)) or ():
                if ":" not in entry["phase"]:
                    yield entry, wire.decode(entry["content"])


def _running_total(content: Message) -> Message:
    return content[1] if len(content) == 2 and isinstance(content[1], dict) else {}


def _whole_model(folder: Folder, stored: str, models: Models) -> str:
    """Put back into a stored model the frequencies that the run really had, unless they are those wanted."""
    wanted = format_models(models, values=False)
    if stored != _FREQUENCIES.sub("+F", wanted):
        return stored
    if (fitted := _fitted_model(folder)) is None:
        return wanted
    return with_frequencies_used(models, fitted)


def with_frequencies_used(models: Models, fitted: str) -> str:
    """Spell the models with the frequencies of the `fitted` text, where those cannot have been theirs."""
    parts, stored = [], _FREQUENCIES.sub("+F", format_models(models, values=False))
    for text, used, model in zip(stored.split(";"), fitted.split(";"), models, strict=True):
        then, now = (_FREQUENCIES.findall(each) for each in (used, format_models((model,))))
        # Counted frequencies have since moved a little, to agree with IQ-TREE's.
        counted = model.matrix.frequency_source == "counted" and np.allclose(
            _values(then), _values(now), atol=1e-3
        )
        same = then == now or counted or model.matrix.frequencies.free
        parts.append(format_models((model,), values=False) if same else text.replace("+F", then[0]))
    return ";".join(parts)


def _values(terms: list[str]) -> list[float]:
    return [float(word) for term in terms for word in term[3:-1].split(",")]


def _fitted_model(folder: Folder) -> str | None:
    """Find the model with its values: in the results, or else in the first phase if that fitted it."""
    with suppress(FileNotFoundError, LookupError, TypeError, ValueError):
        return str(json.loads(folder.read("result.json"))["model"])
    for entry, content in _entries(folder):
        with suppress(LookupError, TypeError):
            if entry["phase"] == "00001":
                return str(content[0][2][2][0])
    return None
