"""The published protein models. Each has a file here, with its credit.

Amino acids are in the order ARNDCQEGHILKMFPSTWYV. `exchange.A` lists the exchangeabilities between A and each
later amino acid. A mixture has a `[[class]]` for each of its components.
"""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from phylo_core.arrays import Floats

MATRICES = (
    *("LG", "WAG", "JTT", "Dayhoff", "mtREV", "DCMut", "JTTDCMut", "VT", "PMB", "Blosum62", "EAL", "ELM"),
    *("Q.pfam", "Q.pfam_gb", "Q.bird", "Q.insect", "Q.mammal", "Q.plant", "Q.yeast"),
    *("mtMAM", "mtART", "mtZOA", "mtMet", "mtVer", "mtInv", "cpREV", "rtREV", "HIVb", "HIVw", "FLU", "FLAVI"),
)
PROFILE_SETS = (
    *(f"C{classes}" for classes in range(10, 70, 10)),
    *(f"UDM{2**power:04}LCLR" for power in range(2, 8)),
    "CF4",
)
MATRIX_MIXTURES = ("LG4M", "LG4X", "EX2", "EX3", "EHO", "UL2", "UL3", "EX_EHO")


@dataclass(frozen=True, eq=False)
class PublishedClass:
    frequencies: Floats
    exchangeabilities: Floats
    """The rows of the upper triangle. A profile has none."""
    weight: float | None
    rate: float


@dataclass(frozen=True, eq=False)
class Published:
    classes: tuple[PublishedClass, ...]
    paired_with: str | None
    """The rate term whose k-th class goes with the k-th component."""


@cache
def published(name: str) -> Published:
    table = tomllib.loads((files(__package__) / f"{name}.toml").read_text())
    classes = tuple(
        PublishedClass(
            np.array(own["frequencies"]),
            np.array([rate for row in own.get("exchange", {}).values() for rate in row]),
            own.get("weight"),
            own.get("rate", 1.0),
        )
        for own in table.get("class", [table])
    )
    return Published(classes, table.get("paired_with"))
