"""The settings of the tests, and the user's own hypotheses."""

from collections.abc import Sequence
from dataclasses import dataclass

from phylo_core.errors import InputError
from phylo_core.formats.names import match_taxa


@dataclass(frozen=True)
class Questions:
    replicates: int = 10_000
    alpha: float = 0.05
    seed: int = 1
    clades: tuple[tuple[str, ...], ...] = ()
    contrasts: tuple[tuple[float, ...], ...] = ()
    """Coefficient k is for tree k of the input, or for rank k of a search. Further trees get 0."""
    settle_doubt: bool = False
    """Whether a tree whose verdict is in doubt gets further replicates."""

    def clade_masks(self, taxa: Sequence[str]) -> list[int]:
        """Return each clade as a set of tips."""
        masks = []
        for clade in self.clades:
            tips = {taxa.index(name) for name in match_taxa(clade, taxa, what="--clade")}
            if len(tips) < 2:
                raise InputError(f"--clade {clade[0]!r}: name two or more different taxa, as in A,B,C")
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
