"""Search for the most parsimonious trees, or score given ones."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cluster.storage import Folder
from phylo_core.alphabet import Alphabet
from phylo_core.arrays import Floats
from phylo_core.changes import count_changes, goldman_lnl
from phylo_core.errors import InputError, suggestion
from phylo_core.formats.costs import read_costs
from phylo_core.formats.newick import parse_newick, write_newick
from phylo_core.formats.text import Source, read_document
from phylo_core.parsimony import Costs
from phylo_core.scoring import Forest
from phylo_core.tree import Tree
from search.findings import Method
from search.fitting import fit_trees
from search.methods import METHODS
from search.parsimony import Parsimonious, automatic_method, most_parsimonious
from search.problem import Outcome, Problem, Settings, parsimony_criterion
from search.protocol import InlineExecutor
from treesweep.analysis import how_many
from treesweep.constraints import load_constraint
from treesweep.dataset import digest, load_dataset
from treesweep.inputs import AlignmentSource, TreeSource, load_trees
from treesweep.output.cells import counted, number
from treesweep.output.summary import draw_tree
from treesweep.plain import aligned, load_record, record_text, save_files, tsv
from treesweep.runs import open_run
from treesweep.searching import choose_method

CRITERIA = ("fitch", "sankoff", "dynamic", "camin-sokal")
_RECORD = "parsimony.json"
_MOST_KEPT = 100_000
_SHOWN = 10


@dataclass(frozen=True, eq=False)
class ParsimonyResult:
    """The kept trees, best first. A branch's length is the mean cost of its changes, per site."""

    criterion: str
    method: str
    rooted: bool
    topologies: int
    """How many were scored, in the last search if there were several."""
    ids: tuple[str, ...]
    newick: tuple[str, ...]
    steps: Floats
    goldman_lnl: Floats
    """The log-likelihood under Goldman's model, which belongs to Fitch's criterion. Otherwise NaN."""
    states: str
    costs: Floats
    """[from, to]. Under dynamic weighting, those of the last search."""
    notes: tuple[str, ...]

    @property
    def trees(self) -> list[Tree]:
        trees = map(parse_newick, self.newick)
        return [tree.with_taxa(tuple(sorted(tree.taxa))) for tree in trees]

    @property
    def ties(self) -> int:
        """How many of the kept trees share the best score."""
        return int((self.steps == self.steps[0]).sum())

    def __str__(self) -> str:
        kind = f"{'rooted' if self.rooted else 'unrooted'} topolog"
        scored = counted(self.topologies, kind + "y", kind + "ies")
        how = "as given" if self.method == "given" else f"{self.method} search"
        floor = "at least " * (self.ties == len(self.steps) < self.topologies)
        best = f"Best score: {self.steps[0]:.10g}, on {floor}{counted(self.ties, 'tree')}."
        table = aligned([row[:-1] for row in self._rows()[: _SHOWN + 1]], 0)
        head = f"Parsimony ({self.criterion}), {how}: scored {scored}. {best}"
        return "\n\n".join([head, draw_tree(parse_newick(self.newick[0])), table, *self.notes])

    def _rows(self) -> Sequence[tuple[str, ...]]:
        own = zip(self.ids, self.steps.tolist(), self.goldman_lnl.tolist(), self.newick, strict=True)
        return [("rank", "id", "steps", "delta", "goldman_lnl", "newick")] + [
            (
                str(rank),
                id,
                f"{steps:.12g}",
                f"{round(steps - self.steps[0], 6):.12g}",
                number(lnl, ".4f"),
                newick,
            )
            for rank, (id, steps, lnl, newick) in enumerate(own, 1)
        ]


def parsimony(
    alignment: AlignmentSource,
    output: str | Path | None = None,
    *,
    criterion: str | None = None,
    costs: Source | float | ArrayLike | None = None,
    method: str = "auto",
    constraint: TreeSource | None = None,
    trees: TreeSource | None = None,
    keep: int | str | None = None,
    seed: int = 1,
    format: str | None = None,
    datatype: str | None = None,
    workers: int | None = None,
    ray: str | None = None,
    max_time: str | float | None = None,
    force: bool = False,
    progress: bool = False,
) -> ParsimonyResult:
    """Rank trees by parsimony, and write a run folder if `output` is given.

    `criterion` is "fitch", "sankoff", "dynamic" or "camin-sokal". `costs` makes it Sankoff's: the cost of a
    transversion, a matrix [from, to], or a file with one. `trees` are scored in place of a search.
    """
    data = load_dataset(alignment, format=format, datatype=datatype)
    data.require_taxa(3)
    patterns = data.patterns
    if seed < 0:
        raise InputError(f"--seed is {seed}; give 0 or more")
    criterion, fixed = choose_costs(criterion, costs, patterns.alphabet)
    first = fixed or Costs.fitch(len(patterns.alphabet.states))
    problem = Problem(patterns, InlineExecutor(), parsimony_criterion(first), first.rooted)
    problem.constraint = load_constraint(constraint, patterns.taxa, None, rooted=first.rooted)[0]
    given = None if trees is None else _given(trees, problem, method)
    chosen = None if given else _method(method, problem, weighted=fixed is None or not fixed.equal)
    kept = _keep(keep, len(given) if given else problem.space.size, chosen)
    identity = {"command": "parsimony", "criterion": criterion, "method": chosen, "keep": kept, "seed": seed}
    identity |= data.hashes() | {
        "costs": digest(problem.criterion),
        "constraint": digest(problem.space.constrained, problem.space.clades),
        "trees": digest(given and given.parents),
    }

    def search(problem: Problem) -> Outcome:
        if chosen:
            # Dynamic weights come from the trees that tie, which must not depend on how many are kept.
            return METHODS[chosen](problem, Settings(kept if fixed else max(kept, 100), seed))
        assert given
        scored = fit_trees(problem, "Scoring trees", given.with_lengths(np.zeros(1)))
        return Outcome(scored, len(given), len(given))

    with open_run(
        output, identity, workers=workers, ray=ray, max_time=max_time, force=force, progress=progress
    ) as run:
        if run.finished and run.folder:
            return _load(run.folder)
        problem.executor = run.executor
        found = most_parsimonious(problem, fixed, search)
        result = _result(problem, found, criterion, chosen, kept, given)
        result = replace(result, notes=(*data.notes, *result.notes))
        if run.folder:
            files = {"best.nwk": result.newick[0] + "\n", "trees.tsv": tsv(result._rows())}
            save_files(run.folder, files | {_RECORD: record_text(asdict(result))}, force=force)
        run.finish()
        return result


def choose_costs(criterion: str | None, costs: Any, alphabet: Alphabet) -> tuple[str, Costs | None]:
    """Return the criterion's name and its costs, which dynamic weighting lacks."""
    name = (criterion or ("fitch" if costs is None else "sankoff")).strip().lower()
    if name not in CRITERIA:
        raise InputError(
            f"unknown criterion {criterion!r}{suggestion(name, CRITERIA)}; choose from {', '.join(CRITERIA)}"
        )
    if (name == "sankoff") != (costs is not None):
        remedy = "give the cost of a transversion, or a matrix" if costs is None else "leave them out"
        raise InputError(f"the {name} criterion {'needs' if costs is None else 'takes no'} costs; {remedy}")
    if name == "camin-sokal" and alphabet.datatype != "standard":
        raise InputError("Camin-Sokal parsimony is for ordered discrete characters; use fitch or sankoff")
    if name == "sankoff":
        return name, _sankoff_costs(costs, alphabet)
    states = len(alphabet.states)
    return name, {"fitch": Costs.fitch(states), "camin-sokal": Costs.camin_sokal(states)}.get(name)


def _sankoff_costs(costs: Any, alphabet: Alphabet) -> Costs:
    states = len(alphabet.states)
    try:
        values = np.array(costs, float)
    except (TypeError, ValueError):
        if isinstance(costs, str | os.PathLike):
            return Costs.of(read_costs(read_document(costs), alphabet))
        values = np.empty(0)
    if not values.shape:
        if alphabet.datatype != "dna" or not 0 < values <= 1e6:
            raise InputError("one cost is that of a transversion in DNA; give one above 0, or a matrix")
        return Costs.transversions(float(values))
    if (
        values.shape != (states, states)
        or values.diagonal().any()
        or not ((values >= 0) & (values <= 1e6)).all()
    ):
        raise InputError(f"give {states} x {states} costs from 0 to 1,000,000, with 0 on the diagonal")
    return Costs.of(values)


def _given(source: TreeSource, problem: Problem, method: str) -> Forest:
    if problem.constraint or method != "auto":
        raise InputError("--trees takes the place of a search; leave out --method and --constraint")
    trees = load_trees(source, problem.patterns.taxa)
    return Forest.of(trees if problem.rooted else [tree.unrooted() for tree in trees])


def _method(method: str, problem: Problem, *, weighted: bool) -> Method:
    chosen = (
        automatic_method(problem, weighted=weighted)
        if method == "auto"
        else choose_method(problem, method, [])
    )
    return "exhaustive" if problem.space.size == 1 else chosen


def _keep(keep: int | str | None, available: int, method: Method | None) -> int:
    count = how_many(keep if keep is not None else 100 if method else "all", available)
    if count > _MOST_KEPT and method:
        raise InputError(f"--keep asks for more than the limit of {_MOST_KEPT:,} trees; keep fewer")
    return count


def _result(
    problem: Problem,
    found: Parsimonious,
    criterion: str,
    method: Method | None,
    keep: int,
    given: Forest | None,
) -> ParsimonyResult:
    patterns, best, states = (
        problem.patterns,
        found.outcome.candidates[:keep],
        problem.patterns.alphabet.states,
    )
    trees = [
        tree.with_lengths(count_changes(patterns, found.costs, tree).branch_costs / patterns.sites)
        for tree in best.forest.trees(patterns.taxa, rooted=problem.rooted)
    ]
    ids = [tree.topology_id(rooted=problem.rooted) for tree in trees]
    if given:
        ids = [str(row + 1) for row in np.argsort(-problem.scorer.fit(given).scores, kind="stable")[:keep]]
    steps, notes = 0 - best.scores, list(found.outcome.notes)
    lnl = [
        goldman_lnl(count, patterns.sites, tree.root, len(states)) if criterion == "fitch" else np.nan
        for count, tree in zip(steps.tolist(), trees, strict=True)
    ]
    if criterion == "dynamic":
        ending = "settled after" if found.stable else "were still changing after"
        notes.append(f"The best trees {ending} {found.searches} searches. Scores use the last one's weights.")
    return ParsimonyResult(
        criterion,
        method or "given",
        problem.rooted,
        found.outcome.topologies,
        tuple(ids),
        tuple(map(write_newick, trees)),
        steps,
        np.array(lnl),
        states,
        found.costs.changes,
        tuple(notes),
    )


def _load(folder: Folder) -> ParsimonyResult:
    record = load_record(folder, _RECORD)
    record |= {name: tuple(record[name]) for name in ("ids", "newick", "notes")}
    record |= {name: np.array(record[name], float) for name in ("steps", "goldman_lnl", "costs")}
    record["costs"] = np.nan_to_num(record["costs"], nan=np.inf)
    return ParsimonyResult(**record)
