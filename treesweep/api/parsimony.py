"""Search for the most parsimonious trees, or score given ones."""

from dataclasses import replace

import numpy as np

from cluster.checkpoint.storage import Folder
from phylo_core.errors import InputError
from phylo_core.formats.newick import write_newick
from phylo_core.parsimony.changes import count_changes, goldman_lnl
from phylo_core.parsimony.costs import Costs
from phylo_core.trees.batch import TreeBatch
from search.choice import automatic_parsimony_method
from search.findings import Method
from search.fitting.lengths import fit_trees
from search.problem import Problem
from search.space.topologies import Space
from search.strategies.methods import STRATEGIES
from search.strategies.parsimony import Parsimonious, most_parsimonious
from search.strategies.settings import Candidates, Settings
from search.tasks import InlineExecutor
from treesweep.inputs.constraints import load_constraint
from treesweep.inputs.costs import choose_costs
from treesweep.inputs.dataset import load_dataset
from treesweep.inputs.trees import load_trees
from treesweep.options.commands import ParsimonyOptions
from treesweep.options.declaration import takes
from treesweep.plans import how_many, named_method, search_space
from treesweep.report.parsimony import RECORD, files
from treesweep.results.parsimony import ParsimonyResult
from treesweep.runs.earlier import resumed_settings
from treesweep.runs.files import load_record
from treesweep.runs.identity import Identity, constraint_hash, data_hashes, digest
from treesweep.runs.run import open_run

_MOST_KEPT = 100_000


@takes(ParsimonyOptions)
def parsimony(options: ParsimonyOptions) -> ParsimonyResult:
    """Rank trees by parsimony, and write a run folder if `output` is given.

    `criterion` is "fitch", "sankoff", "dynamic" or "camin-sokal". `costs` makes it Sankoff's: the cost of a
    transversion, a matrix [from, to], or a file with one. `trees` are scored in place of a search.
    """
    loaded = load_dataset(options.alignment, options, least_taxa=3, as_one=True)
    data, alphabet = loaded.data, loaded.data.patterns[0].alphabet
    if alphabet.datatype == "codon":
        raise InputError("parsimony counts changes of single sites; leave out --datatype codon")
    criterion, fixed = choose_costs(options.criterion, options.costs, alphabet)
    first = fixed or Costs.fitch(len(alphabet.states))
    problem = Problem.of(data, InlineExecutor(), rooted=first.rooted, costs=first)
    constraint = load_constraint(
        options.constraint, data.taxa, None, rooted=first.rooted, prune=options.prune
    )
    space, given = search_space(problem, constraint.tree), _given(options, problem, constraint.notes)
    method = (
        None if given else _method(options.method, problem, space, weighted=fixed is None or not fixed.equal)
    )
    keep = _keep(options.keep, len(given) if given else space.size, method)
    inputs = data_hashes(data) | {
        "costs": digest(("parsimony", first.as_bytes())),
        "constraint": constraint_hash(space),
        "trees": digest(given and given.parents),
    }
    identity = Identity.of("parsimony", options, inputs, criterion=criterion, method=method, keep=keep)
    with open_run(options.output, identity, options) as run:
        if run.finished and run.folder:
            return _load(run.folder)
        # Dynamic weights come from the trees that tie, which must not depend on how many are kept.
        settings = Settings(keep if fixed else max(keep, 100), options.seed)

        def search(problem: Problem) -> Candidates:
            if method:
                own = resumed_settings(settings, problem, space, run) if problem.costs == first else settings
                return STRATEGIES[method](problem, space, own)
            assert given
            scored = fit_trees(problem, "Scoring trees", given.with_lengths(np.zeros(1)))
            return Candidates(problem, scored, len(given), len(given))

        found = most_parsimonious(replace(problem, executor=run.executor), fixed, search)
        result = _result(found, criterion, method, keep, given)
        result = replace(result, notes=(*constraint.notes, *loaded.notes, *result.notes))
        run.finish(files(result))
        return result


def _given(options: ParsimonyOptions, problem: Problem, notes: list[str]) -> TreeBatch | None:
    if options.trees is None:
        return None
    if options.constraint is not None or options.method != "auto":
        raise InputError("--trees takes the place of a search; leave out --method and --constraint")
    trees = load_trees(options.trees, problem.taxa, prune=options.prune, notes=notes)
    return TreeBatch.of(trees if problem.rooted else [tree.unrooted() for tree in trees])


def _method(name: str, problem: Problem, space: Space, *, weighted: bool) -> Method:
    if name == "families":
        raise InputError("--method families needs likelihoods; use --method exhaustive or --method stepwise")
    if space.size == 1:
        return "exhaustive"
    return named_method(name, space) or automatic_parsimony_method(problem, space, weighted=weighted)


def _keep(keep: int | str | None, available: int, method: Method | None) -> int:
    count = how_many(keep if keep is not None else 100 if method else "all", available)
    if count > _MOST_KEPT and method:
        raise InputError(f"--keep asks for more than the limit of {_MOST_KEPT:,} trees; keep fewer")
    return count


def _result(
    found: Parsimonious, criterion: str, method: Method | None, keep: int, given: TreeBatch | None
) -> ParsimonyResult:
    problem, best = found.candidates.problem, found.candidates.trees[:keep]
    (patterns,) = problem.data.patterns
    states = "".join(patterns.alphabet.states)
    trees = [
        tree.with_lengths(count_changes(patterns, found.costs, tree).branch_costs / patterns.sites)
        for tree in best.batch.trees(patterns.taxa, rooted=problem.rooted)
    ]
    ids = [tree.topology_id(rooted=problem.rooted) for tree in trees]
    if given:
        ids = [str(row + 1) for row in np.argsort(-problem.scorer.fit(given).scores, kind="stable")[:keep]]
    steps, notes = 0 - best.scores, list(found.candidates.notes)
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
        found.candidates.topologies,
        tuple(ids),
        tuple(map(write_newick, trees)),
        steps,
        np.array(lnl),
        states,
        found.costs.changes,
        tuple(notes),
    )


def _load(folder: Folder) -> ParsimonyResult:
    record = load_record(folder, RECORD)
    record |= {name: tuple(record[name]) for name in ("ids", "newick", "notes")}
    record |= {name: np.array(record[name], float) for name in ("steps", "goldman_lnl", "costs")}
    record["costs"] = np.nan_to_num(record["costs"], nan=np.inf)
    return ParsimonyResult(**record)
