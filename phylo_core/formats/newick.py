"""Newick trees. Nothing here recurses, so a tree may be as deep as it has tips."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from phylo_core.errors import InputError
from phylo_core.formats import names
from phylo_core.formats.comments import MAX_NESTING, comment_end, skip_comments
from phylo_core.formats.labels import annotated_label, read_label
from phylo_core.formats.text import Document, excerpt, tidy
from phylo_core.trees.tree import ROOT, Tree

_TOKEN = re.compile(rf"""\s*+([(),:;\[\]]|{names.QUOTED}|['"]|[^(),:;\[\]]++|\Z)""")
_COUNTS = re.compile(r"(?:[0-9]{1,15}[ \t]++)?([0-9]{1,15})\s*+(?=[(\[])")
_TREE_NAME = re.compile(r"[^(\[\n]*+(?![^\n\[])")
_SUPPORT = re.compile(r"\[([0-9][0-9./]*)\]")
_PAML_MARK = re.compile(r"\s[#$] ?[0-9]+$")
_UNKNOWN_LENGTH = re.compile(r"[-+]?(?:nan|na|inf|infinity)", re.IGNORECASE)
_LENGTH = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")


def parse_newick(text: str) -> Tree:
    """Read one tree, rooted as written, with its taxa in order of appearance."""
    document = Document(tidy(text), "the tree")
    trees = read_newick(document)
    if len(trees) > 1:
        raise document.error(f"there are {len(trees)} trees; give one")
    return trees[0]


def read_newick(document: Document) -> list[Tree]:
    """Read a list of trees. Counts may head it, and a name may follow a tree on its line."""
    text, trees = document.text, list[Tree]()
    offset = skip_comments(document, 0)
    counts = _COUNTS.match(text, offset)
    declared = int(counts[1]) if counts else 0
    offset = skip_comments(document, counts.end()) if counts else offset
    while offset < len(text) and not text.startswith("//", offset):
        if text[offset] != "(" and 0 < declared <= len(trees):
            break  # PAML's files end in notes
        tree, offset = read_tree(document, offset)
        trees.append(tree)
        name = _TREE_NAME.match(text, offset)
        offset = skip_comments(document, name.end() if name else offset)
    if trees and "(" in text[offset:]:
        document.note_skipped(offset, "all that follows the trees")
    if not trees:
        raise document.error("there is no tree; write one in Newick, such as ((A,B),C,D);")
    if len(trees) < declared:
        raise document.error(
            f"the number before the first '(' announces {declared} trees but the file holds {len(trees)}; "
            "correct or remove that number"
        )
    return trees


def read_tree(
    document: Document, offset: int, translation: Mapping[str, str] | None = None
) -> tuple[Tree, int]:
    """Read the tree that starts at `offset`. Return it and the offset of its end."""
    start = offset = skip_comments(document, offset)
    if not document.text.startswith("(", offset):
        seen = excerpt(document.text[offset : offset + 80].partition("\n")[0])
        raise document.error_at(offset, f"a tree starts with '(', not {seen}; give Newick or NEXUS trees")
    nodes = _Nodes()
    try:
        while found := _TOKEN.match(document.text, offset):
            token, offset = found[1], found.end()
            if token == "[":
                offset = comment_end(document, found.start(1))
                nodes.comment(document.text[found.start(1) : offset])
            elif token in (";", "") or (token == "(" and nodes.closed and "\n" in found[0]):
                offset -= token == "("
                break
            else:
                nodes.take(token)
        return nodes.tree(translation or {}), offset
    except _SyntaxError as error:
        raise _located(document, start, max(offset - 1, start), str(error)) from None


def write_newick(tree: Tree, *, lengths: bool = True, labels: Sequence[str] | None = None) -> str:
    """Write a tree with the children of each node in the order of their lowest tips.

    `labels` holds a text for each node, of which those of the interior nodes are written.
    """
    tips, root = len(tree.taxa), tree.root
    parents: list[int] = tree.parents.tolist()
    after = [""] * len(parents)
    if lengths:
        after[:root] = ["" if math.isnan(x) else f":{x:.10g}" for x in tree.lengths[:root].tolist()]
    # Climbing from each tip in turn meets the children of every node in the order wanted.
    children: list[list[int]] = [[] for _ in parents]
    for node in range(tips):
        while node != root:
            siblings = children[parents[node]]
            siblings.append(node)
            if len(siblings) > 1:
                break
            node = parents[node]
    words: list[str] = []
    pending: list[int | str] = [";", root]
    while pending:
        item = pending.pop()
        if isinstance(item, str):
            words.append(item)
        elif item < tips:
            words.append(names.quote(tree.taxa[item]) + after[item])
        else:
            pending.append(")" + (names.quote(labels[item]) if labels else "") + after[item])
            for child in reversed(children[item]):
                pending += (child, ",")
            pending[-1] = "("
    return "".join(words)


class _SyntaxError(Exception):
    """A fault in a tree, whose place the caller knows."""


@dataclass
class _Nodes:
    """The nodes read so far, in order of appearance."""

    parents: list[int] = field(default_factory=list)
    tips: dict[int, str] = field(default_factory=dict)
    lengths: dict[int, float] = field(default_factory=dict)
    labels: dict[int, str] = field(default_factory=dict)
    supports: dict[int, str] = field(default_factory=dict)
    open: list[int] = field(default_factory=list)
    current: int | None = None
    """The node that a label or a length would belong to. None where a new node must begin."""
    awaits_length: bool = False

    @property
    def closed(self) -> bool:
        return self.current is not None and not self.open

    def take(self, token: str) -> None:
        if self.awaits_length:
            self._length(token)
        elif token in ("'", '"', "]"):
            raise _SyntaxError(f"this {token} has no partner; add one or remove it")
        elif self.current is None:
            self._begin(token)
        elif token == ":":
            self.awaits_length = True
        elif token in (",", ")"):
            if not self.open:
                raise _SyntaxError(f"a {token!r} follows the tree's last ')'; balance the parentheses")
            self.current = self.open.pop() if token == ")" else None
        elif token == "(" or any(self.current in taken for taken in (self.tips, self.labels, self.lengths)):
            if not _PAML_MARK.fullmatch(" " + token.strip()):
                raise _SyntaxError(
                    f"{excerpt(token)} is out of place; add the missing ',' or ';', or quote the whole name"
                )
        else:
            self.labels[self.current] = names.unquote(token)

    def comment(self, text: str) -> None:
        if self.current is None or self.current in self.tips:
            return
        if found := _SUPPORT.fullmatch(text):
            self.supports[self.current] = found[1]
        elif text.startswith("[&") and (label := annotated_label(text)):
            self.supports.setdefault(self.current, label)

    def _begin(self, token: str) -> None:
        node = len(self.parents)
        self.parents.append(self.open[-1] if self.open else ROOT)
        if token == "(":
            self.open.append(node)
            if len(self.open) > MAX_NESTING:
                raise _SyntaxError(
                    f"parentheses nest deeper than the limit of {MAX_NESTING:,}; check the file"
                )
            return
        name = names.unquote(_PAML_MARK.sub("", token.rstrip()))
        if token in (",", ")", ":") or not name:
            raise _SyntaxError("a tip has no name; name it, or remove the spare ','")
        self.tips[node], self.current = name, node
        if len(self.tips) > names.MAX_TAXA:
            raise _SyntaxError(f"the tree has more than the limit of {names.MAX_TAXA:,} taxa; use fewer")

    def _length(self, token: str) -> None:
        assert self.current is not None
        number = _PAML_MARK.sub("", token.rstrip()).rstrip()
        if _UNKNOWN_LENGTH.fullmatch(number):  # only a command that needs the length will mind
            length = math.nan
        elif not _LENGTH.fullmatch(number) or math.isinf(length := float(number)):
            raise _SyntaxError(
                f"{excerpt(token)} is not a branch length; put a number after ':', or quote the whole name"
            )
        if self.current in self.lengths:
            raise _SyntaxError("a branch has two lengths; remove one")
        self.lengths[self.current], self.awaits_length = length, False

    def tree(self, translation: Mapping[str, str]) -> Tree:
        if self.open or self.awaits_length:
            lack = f"{len(self.open)} '(' still open" if self.open else "no length after ':'"
            raise _SyntaxError(f"the tree ends with {lack}; complete it")
        taxa = tuple(translation.get(name, name) for name in self.tips.values())
        if len(taxa) < 2:
            raise _SyntaxError("the tree has only one tip; separate its names with commas")
        seen: set[str] = set()
        for name in taxa:
            if (key := names.key(name)) in seen:
                hint = ", and write lengths with a decimal point" if name.isdigit() and self.lengths else ""
                raise _SyntaxError(f"{name!r} is in the tree twice; name each taxon once{hint}")
            seen.add(key)
        order = [*self.tips, *(node for node in range(len(self.parents)) if node not in self.tips)]
        number = {node: place for place, node in enumerate(order)} | {ROOT: ROOT}
        labels = self.supports | self.labels
        for node in self.supports.keys() & self.labels.keys():
            if not read_label(self.labels[node]).supports and read_label(self.supports[node]).supports:
                labels[node] += "/" + self.supports[node]
        return Tree.from_parents(
            taxa,
            np.array([number[self.parents[node]] for node in order], np.int32),
            np.array([self.lengths.get(node, math.nan) for node in order]),
            [labels.get(node, "") for node in order] if labels else (),
        )


def _located(document: Document, start: int, offset: int, message: str) -> InputError:
    """Name the column too, since a whole tree is usually one line."""
    while offset > start and document.text[offset].isspace():
        offset -= 1
    column = offset - document.text.rfind("\n", 0, offset)
    return document.error_at(offset, f"at column {column}, {message}")
