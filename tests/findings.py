"""Made-up findings, so that the tests on trees and the output need no search."""

from dataclasses import replace

import numpy as np

from phylo_core.stats.sites import Sites
from phylo_core.trees.tree import Tree
from search.findings import Findings, FittedTrees
from search.inference.assess import assess
from search.inference.questions import Questions
from search.tasks import InlineExecutor
from treesweep.inputs.trees import load_trees
from treesweep.report.files import write_files
from treesweep.results.result import Result
from treesweep.runs.store import write_store

FIVE = ("A", "B", "C", "D", "E")


def make_sites(weights, bounds=None, names=("all",)):
    weights = np.asarray(weights, float)
    site_patterns = np.repeat(np.arange(len(weights)), weights.astype(int))
    return Sites(weights, bounds or (0, len(weights)), names, site_patterns)


def random_values(trees, patterns=40, *, seed=0, spread=0.3):
    """Return `pattern_lnl`, best tree first, and its sites."""
    rng = np.random.default_rng(seed)
    sites = make_sites(
        rng.choice([1, 1, 1, 2, 3, 8, 120], patterns, p=[0.25, 0.25, 0.2, 0.1, 0.1, 0.07, 0.03])
    )
    values = -rng.uniform(4, 9, patterns) + rng.normal(0, spread, (trees, patterns)) / sites.weights
    return values[np.argsort(-values @ sites.weights)], sites


def random_tree(taxa, rng):
    groups, clades = [1 << tip for tip in range(len(taxa))], []
    while len(groups) > 3:
        clades.append(sum(groups.pop(rng.integers(len(groups))) for _ in range(2)))
        groups.append(clades[-1])
    tree = Tree.from_clades(tuple(taxa), clades).unrooted()
    return tree.with_lengths(rng.uniform(0.01, 0.2, len(tree.parents)))


def make_fits(values, sites, trees=()):
    return FittedTrees(tuple(trees), values @ sites.weights, values)


def make_findings(values, sites, newicks=(), *, taxa=FIVE, **changes):
    trees = load_trees(list(newicks), taxa) if len(newicks) else ()
    ids = tuple(str(row + 1) for row in range(len(values)))
    plain = Findings("evaluate", make_fits(values, sites, trees), ids, False, "JC", len(ids), len(ids))
    return replace(plain, **changes)


def random_findings(count=12, taxa=FIVE, *, seed=0, **changes):
    rng = np.random.default_rng(seed)
    values, sites = random_values(count, seed=seed)
    trees = [random_tree(taxa, rng) for _ in range(count)]
    return make_findings(values, sites, trees, taxa=taxa, **changes), sites


def concluded(findings, sites, *, folder=None, sitelh=False, replicates=1000, **questions):
    asked = Questions(replicates, **questions)
    assessment = None if findings.partial else assess(findings, sites, asked, InlineExecutor())
    result = Result(findings, sites, asked, assessment, {}, folder.url if folder else None)
    if folder:
        write_store(result, folder)
        write_files(result, folder, sitelh=sitelh)
    return result
