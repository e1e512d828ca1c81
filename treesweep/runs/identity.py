"""What tells one run from another, and whether a folder belongs to a run."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import treesweep
from cluster.checkpoint import ownership, records
from cluster.checkpoint.ownership import Owner
from cluster.checkpoint.storage import open_folder, storage_as_refusal
from phylo_core.data.alignment import Charset
from phylo_core.models import Models
from phylo_core.partitions import Dataset
from search.space.topologies import Space
from treesweep.options.declaration import Options, OwnOptions, Role

RESULT_FILES = ("best.nwk", "trees.tsv", "sites.sitelh", "result.json", "report.html")


@dataclass(frozen=True)
class Identity:
    """A run, by the values of its options. A folder holds them as text."""

    settings: Mapping[str, object]
    """What its work depends on, with `inputs`."""
    inputs: Mapping[str, str | None] = field(default_factory=dict)
    """The hash of each input."""
    tests: Mapping[str, object] = field(default_factory=dict)
    """What may change while the work is kept."""
    defaults: Mapping[str, object] = field(default_factory=dict)
    """The options that were left out, with the values that they stand for."""
    models: Models = ()
    """Format 1 recorded too little of the model, so its folders are checked against these."""
    copy_of: Owner | None = None
    """The original's record, for a folder that is only to hold a copy of its results."""

    @classmethod
    def of(
        cls,
        command: str,
        options: Options,
        inputs: Mapping[str, str | None],
        models: Models = (),
        **settled: object,
    ) -> "Identity":
        """Take every option that bears on the results, so that none can be forgotten.

        `settled` gives the values that some have turned out to mean, such as the method that "auto" chose.
        """
        given = {"command": command} | options.values(Role.IDENTITY)
        tests = {name: settled.get(name, value) for name, value in options.values(Role.TESTS).items()}
        settings = {name: settled.get(name, value) for name, value in given.items()}
        return cls(settings, inputs, tests, options.left_at_default(), models)

    def owner(self) -> Owner:
        texts = as_texts({**self.settings, **self.inputs})
        return self.copy_of or Owner(texts, treesweep.__version__, dict(self.defaults), records.FORMAT, True)

    def changes_since(self, stored: Mapping[str, Any]) -> list[str]:
        """Say how the work differs from that of a stored identity."""
        return _changes(stored, as_texts({**self.settings, **self.inputs}), self.defaults)

    def has_tests(self, stored: Mapping[str, str] | None) -> bool:
        if stored is None:
            return not self.tests
        return not _changes(stored, as_texts(self.tests), self.defaults)


def as_texts(values: Mapping[str, object]) -> dict[str, str]:
    return {name: str(value) for name, value in values.items()}


def stored_owner(output: str | Path | None) -> Owner | None:
    """Return the run whose work a folder holds, if it holds any."""
    if output is None:
        return None
    with storage_as_refusal():
        folder = open_folder(output)
        return ownership.read_owner(folder) if ownership.work_in(folder, RESULT_FILES) else None


def with_stored_defaults(options: OwnOptions, defaults: Mapping[str, Any]) -> OwnOptions:
    """Give each option that is left out the default that it had when a folder was made.

    A changed default then cannot lock anyone out: the command that made a folder returns or resumes it.
    """
    now = options.left_at_default()
    return replace(options, **{name: then for name, then in defaults.items() if now.get(name, then) != then})


def digest(*parts: object) -> str:
    sha = hashlib.sha256()
    for part in parts:
        sha.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return sha.hexdigest()


def data_hashes(data: Dataset) -> dict[str, str | None]:
    """Hash what results depend on, which leaves out the file's format and the order of its sequences."""
    codes, alphabets = (
        np.hstack([own.codes for own in data.patterns]),
        [own.alphabet for own in data.patterns],
    )
    masks: object = alphabets[0].masks
    if len(set(alphabets)) > 1 or alphabets[0].datatype in ("codon", "pair"):
        masks = [(own.datatype, own.masks, own.genetic_code) for own in alphabets]
    columns = digest(data.taxa, masks, codes, data.site_patterns)
    profiles = [own.profiles for own in data.patterns if own.profiles is not None]
    hashes: dict[str, str | None] = {
        "alignment": columns,
        "partitions": digest(data.partition_names, data.bounds),
    }
    return hashes | ({"site_freqs": digest(*profiles)} if profiles else {})


def genes_hash(genes: Sequence[Charset]) -> str | None:
    return digest(*(part for gene in genes for part in (gene.name, gene.sites))) if genes else None


def constraint_hash(space: Space) -> str:
    return digest(space.constrained, space.clades)


def _changes(
    stored: Mapping[str, Any], wanted: Mapping[str, str], defaults: Mapping[str, object]
) -> list[str]:
    """A setting that the folder lacks is newer than the folder, and no change while it is left out."""
    newer = {
        name for name, value in wanted.items() if name not in stored and (name in defaults or value == "None")
    }
    pairs = ((name, str(stored.get(name)), wanted.get(name, "None")) for name in {**stored, **wanted})
    return [_change(name, was, now) for name, was, now in pairs if was != now and name not in newer]


def _change(name: str, *texts: str) -> str:
    if any(len(text) > 60 or "\n" in text or _is_hash(text) for text in texts):
        return f"{name} differs"
    was, now = ("not set" if text == "None" else text for text in texts)
    return f"{name} was {was} and is now {now}"


def _is_hash(text: str) -> bool:
    return len(text) >= 16 and set(text.rpartition(":")[2]) <= set("0123456789abcdef")
