"""Dataclasses whose fields all have one row for each item, so that they can be cut and joined as a whole."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Table:
    """Each field of a subclass is an array or another table."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Any) -> Self:
        """Select rows by a slice, a mask or a list."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        columns = ([getattr(table, field.name) for table in tables] for field in fields(cls))
        return cls(
            *(own[0].join(own) if isinstance(own[0], Table) else np.concatenate(own) for own in columns)
        )
