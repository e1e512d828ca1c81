"""How long each stage of a run should take, from the data's size and a quick survey of the disputed node.

Costs are counted in passes of single precision over a tree. The counts were fitted to the runs of
benchmarks/large.py.
"""

import math
import timeit
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.partitions import Dataset
from phylo_core.scoring import LOOSE, MEDIUM, Cutoff, Leads
from phylo_core.stats import long_alignments
from phylo_core.trees.batch import TreeBatch
from search.findings import Method
from search.fitting.lengths import fit_against, fit_trees, reported_starts, sample_size
from search.fitting.model import has_free_parameters, quick_tree
from search.inference.questions import Questions
from search.problem import Problem
from search.space.moves import interchanges
from search.space.topologies import Space
from search.stages import StageName
from search.strategies.families import default_width
from search.strategies.freezing import frozen
from search.strategies.settings import Settings
from search.tasks import Executor, InlineExecutor

_LABEL = "Surveying the disputed node"
_DNA_SECONDS = 3.5e-9
"""For one tip, pattern and class, on a core of 2020."""
_SITE_PROFILES = 3.0
"""How many times as long a pass takes if each site has its own matrix."""
_SURVEY_PASSES = 0.25
"""The survey thins the patterns until a pass takes no more seconds than this."""
_SURVEY_ROUNDS = 4
_MOST_WEAK = 12


@dataclass(frozen=True)
class Survey:
    contenders: float = 0.0
    """Roughly how many trees trail the best by less than z standard errors."""
    slowness: float = 1.0
    """How many times as long as a core of 2020 this one takes."""


def tip_seconds(data: Dataset) -> float:
    """Return what each tip adds to a pass. It depends on the data alone."""
    total = 0.0
    for patterns, model in zip(data.patterns, data.models, strict=True):
        factor = max(len(model.chain.q) / 4, 1) ** 1.47 * (_SITE_PROFILES if model.has_site_profiles else 1)
        total += (len(patterns) + 32) * model.class_values()[0].size * factor
    return _DNA_SECONDS * total


def survey(problem: Problem, space: Space, z: float, executor: Executor | None = None) -> Survey:
    """Climb a little from a quick tree, and see how clearly the data hold each branch that may change."""
    data = problem.data.thinned(math.ceil(tip_seconds(problem.data) * space.taxa / _SURVEY_PASSES))
    data = data.with_models([replace(model.for_kernel(), own_lengths=False) for model in data.models])
    quick = quick_tree(problem, space.may_join)
    own = Problem.of(data, executor or InlineExecutor(), rooted=problem.rooted, clock=problem.clock)
    own = own.starting_from(quick)
    fitted = fit_trees(own, _LABEL, quick, replace(LOOSE, gain=1.0, passes=12))
    if not fitted.best():
        return Survey()
    one_pass = partial(
        own.job.data.likelihood(own.likelihood).derivatives, fitted.batch, exact=False, second=False
    )
    slowness = min(timeit.repeat(one_pass, number=1, repeat=3)) / (tip_seconds(data) * space.taxa + 3e-5)
    own, space = frozen(own.starting_from(fitted.batch), space)
    assert own.reference is not None
    best = fit_trees(own, _LABEL, own.reference, MEDIUM)
    for rounds_left in reversed(range(_SURVEY_ROUNDS + len(space.steps) // 3)):
        moved, _, nodes = interchanges(best.batch)
        inside = space.contains(moved)
        rivals = fit_against(own, _LABEL, moved[inside], LOOSE, Cutoff(best.scores[0], best.batch, z))
        if not (rounds_left and (rivals.trees.scores > best.scores[0] + 0.5).any()):
            break
        best = rivals.trees.best()
    return Survey(min(_contenders(best.batch, nodes[inside], rivals.leads, z), space.size), slowness)


def _contenders(tree: TreeBatch, nodes: Ints, leads: Leads, z: float) -> float:
    """Add up the trees that lack each set of weak branches, whose distances add only if they meet."""
    standing = np.maximum(leads.delta, 0) / np.maximum(leads.se, 1e-3)
    order = np.argsort(standing, kind="stable")
    first = order[np.sort(np.unique(nodes[order], return_index=True)[1])]
    weak = first[standing[first] < z]
    weak, spare = weak[:_MOST_WEAK], max(len(weak) - _MOST_WEAK, 0)
    sets = np.arange(1 << len(weak))[:, None] >> np.arange(len(weak)) & 1
    ends: Floats = (
        np.eye(tree.parents.shape[1])[nodes[weak]]
        + np.eye(tree.parents.shape[1])[tree.parents[0, nodes[weak]]]
    )
    # Each branch can change in two ways, and in more where it meets another that changes.
    meetings = np.maximum(sets @ ends - 1, 0).sum(axis=1)
    own = sets * standing[weak]
    squares = (own @ (ends @ ends.T > 0) * own).sum(axis=1)
    ways = 2.0 ** sets.sum(axis=1) * 2.5**meetings
    return float(ways[squares <= z**2].sum()) * 3.0**spare


def search_seconds(
    method: Method, problem: Problem, space: Space, settings: Settings, questions: Questions, seen: Survey
) -> dict[StageName, float]:
    """Return the seconds of one core that each stage should take."""
    tips = space.taxa if problem.clock or not settings.screen else len(space.lineages)
    rule, steps = settings.rule, len(space.steps)
    most = rule.most if method in ("exhaustive", "families") else rule.least
    # The survey can be out by a factor of five, so a large count is not taken at its word.
    kept = min(
        rule.least * float(np.clip(seen.contenders / rule.least, 1, most / rule.least)) ** 0.8, space.size
    )
    placing = 0.6 if problem.places else 6.0
    passes = 18.0 * tips * (steps + 2) + (6 * 8 * space.taxa / tips if tips < space.taxa else 0)
    checking = min(1.3 * (rule.least if seen.contenders > 5 * most else kept) * steps * 3, space.size * 4)
    if method == "exhaustive":
        passes += float(space.size) * (placing if settings.screen else 8) + checking + 10 * kept
    elif method == "families":
        width = settings.max_families or default_width(problem, tips)
        for back, step in enumerate(reversed(space.steps)):
            count = space.count(steps - back - 1)
            parents, children = (min(max(seen.contenders / 3.5**k, 37), width) for k in (back + 1, back))
            passes += min(parents + 12, count) * len(step.targets) * placing + 5 * min(
                children + 20, 3 * count
            )
        passes += checking
    elif method == "star":
        passes = tips**3 / 6 * 12
    else:
        kept, passes = kept + 2 * steps * (rule.most > rule.least), 2 * passes + 8 * kept
    seconds = _around_a_search(
        problem, kept, sample_size(problem) * (method in ("exhaustive", "families")), questions
    )
    searching = passes * (tip_seconds(problem.data) * tips + 2e-5) + 0.03 * steps
    ordered: dict[StageName, float] = {"model": 0, "search": searching}
    return {name: value * seen.slowness for name, value in (ordered | seconds).items()}


def evaluation_seconds(problem: Problem, trees: int, questions: Questions) -> dict[StageName, float]:
    seconds = _around_a_search(problem, trees, 0, questions)
    return seconds | {"fit": 2 * seconds["fit"]}


def mixture_seconds(problem: Problem) -> float:
    """Return the time of one fit of a mixture, from the lengths of a simpler model."""
    return 30 * tip_seconds(problem.data) * len(problem.taxa)


def _around_a_search(
    problem: Problem, kept: float, sampled: int, questions: Questions
) -> dict[StageName, float]:
    whole, partitions = tip_seconds(problem.data) * len(problem.taxa) + 2e-5, len(problem.data.partitions)
    model = 40 * (3 * whole + 1e-3 * partitions) if has_free_parameters(problem) else 15 * whole
    fits = whole * (kept * (9 + 10 * reported_starts(problem)) + 9 * sampled)
    patterns, sites = len(problem.data), problem.data.sites
    columns, draws = (kept + 512, 0.0) if long_alignments.pays(int(kept), patterns) else (patterns, sites)
    each = kept * (columns * 3e-10 + 5e-8) + min(kept, 1000) ** 2 * 4e-10 + 3e-8 * min(draws, 100 * patterns)
    doubt = min(kept / 8, 20) * questions.settle_doubt
    return {
        "model": model + 0.5,
        "fit": fits,
        "tests": questions.replicates * each + doubt + 2e-7 * kept * sites,
    }
