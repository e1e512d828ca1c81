"""Saitou's (1988) star decomposition: join two neighbours of the central node at each level."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from phylo_core.arrays import Ints
from phylo_core.scoring import FULL, Forest
from phylo_core.tree import ROOT, Tree, members
from search.branches import boundary_p
from search.findings import StarLevel
from search.fitting import fit_trees, tune
from search.leaders import leaders, merge
from search.problem import Bench, Outcome, Problem, Scored, Settings
from search.protocol import Batch, Message

_LABEL = "Decomposing the star"


def star(problem: Problem, settings: Settings) -> Outcome:
    taxa = problem.patterns.taxa
    centre = len(taxa)
    best = fit_trees(
        problem, _LABEL, Forest.of([Tree.from_clades(taxa, [])]).with_lengths(problem.guide), FULL
    )
    clades = {tip: 1 << tip for tip in range(len(taxa))}
    winners, counts, joined = [best.forest], [1], [0]
    while len(clades) > (2 if problem.rooted else 3) and best:
        pairs = _candidates(problem, clades)
        joint = centre + len(winners)
        params = {"tree": best.forest[:1].arrays, "joint": joint}
        table = problem.run(
            _LABEL,
            star_batch,
            len(pairs),
            params,
            items=lambda start, stop, pairs=pairs: pairs[start:stop],
            merge=merge,
            describe=lambda unit, p=pairs, t=best.forest, j=joint: problem.newick(_joined(t, j, p[[unit]])),
        )
        best = Scored(
            _joined(best.forest, joint, pairs[table["key"]]).with_lengths(table["lengths"]), table["score"]
        )
        if best:
            clades[joint] = sum(clades.pop(node) for node in pairs[table["key"][0]].tolist())
            winners.append(best.forest[:1])
            counts.append(len(pairs))
            joined.append(clades[joint])
            problem.so_far, problem.scored_so_far = best, sum(counts)
    scored = max(sum(counts) - 1, 1)  # the star is not a candidate
    outcome = Outcome(best, scored, scored)
    return (
        replace(outcome, levels=_levels(problem, Forest.join(winners), counts, joined)) if best else outcome
    )


def _candidates(problem: Problem, clades: dict[int, int]) -> Ints:
    pairs = list(combinations(clades, 2))
    if not problem.rooted and len(clades) == 4:
        pairs = pairs[:3]  # joining the other two gives the same tree
    return np.array([pair for pair in pairs if problem.space.allows(clades[pair[0]] | clades[pair[1]])])


def _joined(tree: Forest, joint: int, pairs: Ints) -> Forest:
    """Return the first tree with each pair moved below a new node, which takes part of their lengths."""
    forest, rows = tree[np.zeros(len(pairs), int)], np.arange(len(pairs))[:, None]
    shared = forest.lengths[rows, pairs].min(axis=1) / 4
    forest.parents[:, joint] = tree.parents[0].tolist().index(ROOT)
    forest.parents[rows, pairs] = joint
    forest.lengths[:, joint] = shared
    forest.lengths[rows, pairs] -= shared[:, None]
    return forest


def star_batch(bench: Bench, batch: Batch) -> Message:
    forest = _joined(Forest(*batch.params["tree"]), batch.params["joint"], batch.items)
    fitted = bench.scorer(batch.params["criterion"]).fit(forest, FULL)
    return leaders(3, fitted.scores, np.arange(batch.start, batch.stop), lengths=fitted.forest.lengths)


def _levels(problem: Problem, winners: Forest, counts: list[int], joined: list[int]) -> tuple[StarLevel, ...]:
    """Refit each level's winner under the model of the last, and test it against the level before."""
    taxa = problem.patterns.taxa
    tune(problem, winners[-1:])
    fitted = fit_trees(problem, _LABEL, winners, restart=True)
    trees, scores = fitted.forest.trees(taxa, rooted=problem.rooted), fitted.scores.tolist()
    levels = [StarLevel(trees[0], scores[0], 1)]
    for k in range(1, len(trees)):
        gain = max(scores[k] - scores[k - 1], 0.0)
        names = tuple(taxa[tip] for tip in members(joined[k]))
        levels.append(StarLevel(trees[k], scores[k], counts[k], names, gain, boundary_p(2 * gain, counts[k])))
    return tuple(levels)
