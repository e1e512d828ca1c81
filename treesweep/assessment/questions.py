"""The settings of the tests, and the user's own hypotheses."""

import csv
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real

from phylo_core.errors import InputError
from treesweep.inputs import match_taxa

MAX_REPLICATES = 100_000_000


@dataclass(frozen=True)
class Questions:
    replicates: int = 10_000
    alpha: float = 0.05
    seed: int = 1
    clades: tuple[tuple[str, ...], ...] = ()
    contrasts: tuple[tuple[float, ...], ...] = ()
    """Coefficient k is for tree k of the input, or for rank k of a search. Further trees get 0."""

    def __post_init__(self) -> None:
        if not isinstance(self.replicates, Integral) or not 0 <= self.replicates <= MAX_REPLICATES:
            raise InputError(
                f"--replicates is {self.replicates!r}; give a whole number from 0 to {MAX_REPLICATES:,}"
            )
        if not isinstance(self.alpha, Real) or not 0 < self.alpha <= 0.5:
            raise InputError(f"--alpha is {self.alpha!r}; give a level above 0 and up to 0.5, such as 0.05")
        if not isinstance(self.seed, Integral) or not 0 <= self.seed < 1 << 63:
            raise InputError(f"--seed is {self.seed!r}; give a whole number from 0 to 2^63 - 1")
        for clade in self.clades:
            if len(set(clade)) < max(len(clade), 2) or not all(clade):
                raise InputError(f"--clade {','.join(clade)!r}: name two or more different taxa, as in A,B,C")
        for coefficients in self.contrasts:
            _check_contrast(coefficients)

    def clade_masks(self, taxa: Sequence[str]) -> list[int]:
        """Return each clade as a set of tips."""
        masks = []
        for clade in self.clades:
            tips = {taxa.index(name) for name in match_taxa(clade, taxa, what="--clade")}
            if len(tips) == len(taxa):
                raise InputError("--clade names every taxon, so every tree has it; name fewer")
            masks.append(sum(1 << tip for tip in tips))
        return masks

    def check_contrasts_fit(self, trees: int) -> None:
        for coefficients in self.contrasts:
            if any(coefficients[trees:]):
                raise InputError(
                    f"--contrast has {len(coefficients)} coefficients, but only {trees} trees are kept; "
                    "give fewer, or keep more trees"
                )


def parse_clades(given: Iterable[str | Iterable[str]] | None) -> tuple[tuple[str, ...], ...]:
    """Read clades, each a sequence of names or text such as A,B,"C, with a comma"."""
    return tuple(_words(item, "--clade") for item in _items(given))


def parse_contrasts(given: Iterable[str | Iterable[float]] | None) -> tuple[tuple[float, ...], ...]:
    """Read contrasts, each a sequence of numbers or text such as "1,-1/2,-0.5"."""
    return tuple(tuple(map(_coefficient, _words(item, "--contrast"))) for item in _items(given))


def _items(given: Iterable[object] | None) -> Iterable[object]:
    return () if given is None else [given] if isinstance(given, str) else given


def _words(item: object, option: str) -> tuple[str, ...]:
    if isinstance(item, str):
        item = next(csv.reader([" ".join(item.splitlines())], skipinitialspace=True))
    if not isinstance(item, Iterable):
        raise InputError(f"{option} got {item!r} where a list belongs; give a list of lists")
    return tuple(str(word).strip() for word in item)


def _coefficient(word: str) -> float:
    try:
        return float(Fraction(word) if "/" in word else word)
    except (ValueError, ArithmeticError):
        raise InputError(f"--contrast: {word!r} is not a number; write it as in 2,-1,-1") from None


def _check_contrast(coefficients: Sequence[float]) -> None:
    size = sum(map(abs, coefficients))
    if not 1e-6 < size < 1e12:
        raise InputError("--contrast needs coefficients of ordinary size, not all 0, as in 2,-1,-1")
    if abs(total := math.fsum(coefficients)) > 1e-9 * size:
        raise InputError(
            f"--contrast: the coefficients sum to {total:g}; they must sum to 0, as in 2,-1,-1 or 1,-1/2,-1/2"
        )
