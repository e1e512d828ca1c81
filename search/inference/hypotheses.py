"""Answers to the user's own hypotheses: clades and contrasts."""

from collections.abc import Sequence

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.stats.normal import contrast
from phylo_core.stats.sites import Sites
from phylo_core.trees.splits import has_clade
from phylo_core.trees.tree import members
from search.findings import CladeSides, Findings, FittedTrees
from search.inference.answers import CladeAnswer, ContrastAnswer, Side
from search.inference.completeness import candidates_count

_Measured = tuple[Side, Floats, Floats]
"""A side, with the values at each pattern of its best tree and of its mean."""


def answer_clade(findings: Findings, clade: int, sites: Sites) -> CladeAnswer:
    taxa = findings.kept.trees[0].taxa
    names = tuple(taxa[tip] for tip in members(clade))
    if sides := _searched_sides(findings, names):
        having = _sampled_side(sides.best_with, sides.sample_with)
        lacking = _sampled_side(sides.best_without, sides.sample_without)
    else:
        has = np.array([has_clade(tree, clade, rooted=findings.rooted) for tree in findings.kept.trees])
        having, lacking = (_kept_side(findings.kept, chosen.astype(float)) for chosen in (has, ~has))
    whole_space = findings.covers_space and (bool(sides) or len(findings.ids) == candidates_count(findings))
    if having is None or lacking is None:
        return CladeAnswer(names, whole_space, having[0] if having else None, lacking[0] if lacking else None)
    means, bests = contrast(having[2] - lacking[2], sites), contrast(having[1] - lacking[1], sites)
    return CladeAnswer(names, whole_space, having[0], lacking[0], contrast=means, difference=bests)


def answer_contrasts(
    findings: Findings, contrasts: Sequence[tuple[float, ...]], sites: Sites
) -> tuple[list[ContrastAnswer], list[str]]:
    """Return the answers, and a note on each contrast that names a tree that is not among the kept."""
    if not contrasts:
        return [], []
    by_input = findings.method in ("evaluate", "test")
    rows = {name if by_input else str(row + 1): row for row, name in enumerate(findings.ids)}
    values = findings.kept.pattern_lnl
    answers, notes = [], []
    for number, coefficients in enumerate(contrasts, 1):
        terms = {str(place): factor for place, factor in enumerate(coefficients, 1) if factor}
        if absent := [place for place in terms if place not in rows]:
            notes.append(f"Contrast {number} was left out: tree {absent[0]} is not among the kept trees.")
            continue
        combined = np.zeros(len(sites.weights))
        for place, factor in terms.items():
            combined += factor * (values[rows[place]] - values[0])
        answers.append(ContrastAnswer(coefficients, contrast(combined, sites)))
    return answers, notes


def _searched_sides(findings: Findings, names: tuple[str, ...]) -> CladeSides | None:
    return next((sides for sides in findings.clades if set(sides.taxa) == set(names)), None)


def _sampled_side(best: FittedTrees, sample: FittedTrees) -> _Measured | None:
    if not best.trees or not sample.trees:
        return None
    side = Side(best.trees[0], float(best.lnl[0]), len(sample.trees))
    return side, best.pattern_lnl[0], sample.pattern_lnl.mean(axis=0)


def _kept_side(kept: FittedTrees, chosen: Floats) -> _Measured | None:
    if not chosen.any():
        return None
    best = int(chosen.argmax())
    side = Side(kept.trees[best], float(kept.lnl[best]), int(chosen.sum()))
    return side, kept.pattern_lnl[best], np.einsum("t,tp->p", chosen, kept.pattern_lnl) / chosen.sum()
