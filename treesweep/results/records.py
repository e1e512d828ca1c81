"""Results as JSON."""

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from phylo_core.formats.newick import write_newick
from phylo_core.trees.tree import Tree

FORMAT = 1
"""The version of every JSON record, and of the files beside it."""


def record_text(values: Mapping[str, Any], indent: int = 1) -> str:
    return (
        json.dumps(jsonable({"format": FORMAT, **values}), indent=indent, allow_nan=False, default=str) + "\n"
    )


def jsonable(value: Any) -> Any:
    """Reduce a value to what JSON holds. It has no NaN or infinity, so those become null."""
    if isinstance(value, Tree):
        return write_newick(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    elif is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {name: jsonable(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
