"""What a summary or a page is made of."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from phylo_core.trees.tree import Tree
from search.inference.lineages import LineageTree


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: tuple[int, ...] = (0,)
    """These are aligned left, and the others right."""


@dataclass(frozen=True)
class Drawing:
    name: str
    """The name of the saved file."""
    tree: Tree
    labels: Sequence[str] = ()
    marked: Collection[int] = ()
    """The nodes whose branches stand out."""
    lineages: LineageTree | None = None
    """If its tips are lineages: their sizes, so that the clades among them become triangles."""
    width: int = 860


@dataclass(frozen=True)
class Chart:
    name: str
    description: str
    svg: str


@dataclass(frozen=True)
class Browser(Table):
    """A table whose rows each show a tree when selected."""

    drawings: Sequence[Drawing] = ()
    captions: Sequence[str] = ()
    newicks: Sequence[str] = ()


Block = str | Table | Drawing | Chart


@dataclass(frozen=True)
class Section:
    """A section without blocks is left out."""

    title: str
    blocks: Sequence[Block] = ()
    half: bool = False
    """Whether it may stand beside another on a page."""
