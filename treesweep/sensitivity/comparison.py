"""Fits and tests the rivals on one version of the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.errors import InputError
from phylo_core.stats.sites import Sites
from phylo_core.trees.batch import ScoredTrees, TreeBatch
from phylo_core.trees.tree import Tree
from search.findings import Findings
from search.fitting.model import fit_starting_tree, quick_tree
from search.inference.assess import assess
from search.inference.completeness import needed_z
from search.inference.lineages import NamedLineages
from search.inference.questions import Questions
from search.kept import Kept, including, keep_trees, search_and_keep
from search.measures import findings_of
from search.problem import Problem
from search.strategies.evaluation import given_trees
from search.strategies.settings import Candidates, Settings
from search.strategies.shortlist import KeepRule
from treesweep.plans import default_max_keep, search_space
from treesweep.report.rivals import contest
from treesweep.results.result import Result
from treesweep.results.robustness import SAME_SCORE, Variant

_SEARCH_KEEP = 100


@dataclass(frozen=True, eq=False)
class Fitted:
    problem: Problem
    """Under the fitted model."""
    findings: Findings
    rows: list[int]
    """Where each rival stands among the findings' trees. Rivals that have become one tree share a row."""


@dataclass(frozen=True, eq=False)
class Comparison:
    result: Result
    lineages: NamedLineages
    rivals: Sequence[int]
    """Their rows in the run's result."""
    questions: Questions

    @property
    def trees(self) -> list[Tree]:
        return [self.result.trees[row] for row in self.rivals]

    @property
    def groupings(self) -> list[int]:
        """Those that only some of the rivals have, in the order of their best trees."""
        each = [self.lineages.groupings(tree) for tree in self.trees]
        shared = frozenset.intersection(*each)
        return list(
            dict.fromkeys(g for own in each for g in sorted(own - shared, key=lambda g: (g.bit_count(), g)))
        )

    def batch(self, problem: Problem) -> TreeBatch:
        """Return the rivals on the problem's taxa."""
        trees = (_on_taxa(tree, problem.taxa) for tree in self.trees)
        return TreeBatch.of([tree if problem.rooted else tree.unrooted() for tree in trees])

    def fit(self, problem: Problem, *, near: Problem | None = None, search: bool = False) -> Fitted:
        """If the problem's models start from those fitted to a `near` one, no other start is tried."""
        batch = self.batch(problem)
        keys = batch.fingerprints(rooted=problem.rooted)
        distinct = batch[np.sort(np.unique(keys, return_index=True)[1])]
        if search:
            kept = including(self._search(problem), distinct)
        else:
            candidates = _warm(problem, distinct, near) if near else given_trees(problem, distinct)
            kept = keep_trees(candidates, KeepRule.best(len(distinct)))
        found = kept.trees.batch.fingerprints(rooted=problem.rooted).tolist()
        if not set(keys.tolist()) <= set(found):
            raise InputError(
                "a rival has a likelihood of zero; use a model that allows every change in the data"
            )
        findings = findings_of(
            self.result.findings.method if search else "evaluate",
            replace(kept, candidates=replace(kept.candidates, closest=None)),
        )
        space = search_space(problem, self._constraint(problem)).size if search else None
        return Fitted(
            kept.problem, replace(findings, space=space), [found.index(key) for key in keys.tolist()]
        )

    def test(
        self,
        analysis: str,
        name: str,
        fitted: Fitted,
        detail: str = "",
        sites: Sites | None = None,
        column: str = "p_au",
    ) -> Variant:
        findings, rows, lineages = fitted.findings, list(fitted.rows), self.lineages
        tested = assess(
            findings, sites or Sites.of(fitted.problem.data), self.questions, fitted.problem.executor
        )
        lnl, p_au, trees = findings.kept.lnl, tested.columns[column], findings.kept.trees
        ids = [self.result.ids[row] for row in self.rivals]
        if 0 not in rows:
            rows, ids = [*rows, 0], [*ids, findings.ids[0]]
        groupings, among = [lineages.groupings(tree) for tree in trees], lineages.present(trees[0])
        having = [_first_with(lineages.grouping(own, among), groupings) for own in self.groupings]
        # The run's best tree meets the tree that beats it, or else its nearest rival.
        own, beaten = rows[0], lnl[0] - lnl[rows[0]] > SAME_SCORE
        differing = (row for row in tested.set_first.tolist() if groupings[row] != groupings[own])
        other = 0 if beaten else next(differing, own)
        winner, loser = (other, own) if beaten else (own, other)
        searched = findings.method != "evaluate"
        return Variant(
            analysis,
            name,
            detail,
            tuple(ids),
            tuple(lnl[rows].tolist()),
            tuple(p_au[rows].tolist()),
            contest(lineages, trees[winner], trees[loser], float(lnl[winner] - lnl[loser])),
            _at(lnl[0] - lnl, having),
            _at(p_au, having),
            int(tested.in_set.sum()) if searched else None,
            tested.complete if searched else None,
        )

    def _constraint(self, problem: Problem) -> Tree | None:
        constraint = self.result.findings.constraint
        if constraint is None or len(set(constraint.tree.taxa) & set(problem.taxa)) < 3:
            return None
        return _on_taxa(constraint.tree, problem.taxa)

    def _search(self, problem: Problem) -> Kept:
        space = search_space(problem, self._constraint(problem))
        keep, z = min(_SEARCH_KEEP, space.size), needed_z(self.questions.alpha)
        given: dict[str, Any] = {
            name: value for name, value in self.result.run["settings"].items() if isinstance(value, int)
        }
        own = {
            name: given[name]
            for name in ("screen", "starts", "beam", "max_keep", "max_families")
            if name in given
        }
        settings = replace(
            Settings(keep, self.questions.seed, z=z, max_keep=default_max_keep(problem)), **own
        )
        problem = fit_starting_tree(problem, quick_tree(problem, space.may_join))
        return search_and_keep(self.result.findings.method, problem, space, settings)


def _on_taxa(tree: Tree, taxa: Sequence[str]) -> Tree:
    return tree.restricted(sum(1 << tip for tip, taxon in enumerate(tree.taxa) if taxon in taxa))


def _warm(problem: Problem, batch: TreeBatch, near: Problem) -> Candidates:
    problem = replace(problem.starting_from(batch), fitted_on=0, rugged=near.rugged)
    return Candidates(problem, ScoredTrees(batch, np.zeros(len(batch))), len(batch), len(batch))


def _first_with(grouping: int, groupings: list[frozenset[int]]) -> int | None:
    return next((row for row, own in enumerate(groupings) if grouping in own), None)


def _at(values: Floats, rows: list[int | None]) -> tuple[float, ...]:
    return tuple(math.nan if row is None else float(values[row]) for row in rows)
