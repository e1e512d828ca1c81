"""The five analyses. Each yields its variants of the run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.data.alignment import genes_of
from phylo_core.errors import InputError
from phylo_core.models import Models
from phylo_core.partitions import Dataset
from phylo_core.stats.sites import Sites
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import members
from search.fitting.site_rates import pattern_rates
from search.inference.questions import Questions
from search.problem import BestSoFar
from search.tasks import Data, Executor, Items, Phase, Result
from search.variants import recoded, subset
from search.workers import TupleTask, WorkerData
from treesweep.report.cells import counted
from treesweep.report.rivals import difference
from treesweep.results.robustness import GeneSupport, RobustnessResult, Variant
from treesweep.sensitivity.comparison import Comparison
from treesweep.sensitivity.plan import RobustnessPlan

_GENES_FOR_AU = 20
"""With fewer, the scales of the AU test hardly differ, and its curve cannot be trusted."""
_CLEARLY = 1.0
"""In log-likelihood units."""


class Analyses:
    def __init__(self, plan: RobustnessPlan, executor: Executor) -> None:
        options = plan.options
        self._plan, self._data, self._notes = plan, plan.base.problem.data, list[str]()
        questions = Questions(options.replicates, plan.result.questions.alpha, options.seed)
        self._comparison = Comparison(plan.result, plan.lineages, plan.rows, questions)
        self._base = self._comparison.fit(replace(plan.base.problem, executor=executor))
        self._gene_support: tuple[GeneSupport, ...] = ()

    def run(self) -> RobustnessResult:
        comparison, lineages = self._comparison, self._plan.lineages
        steps = {
            "genes": self._genes,
            "fast-sites": self._fast_sites,
            "taxa": self._taxa,
            "models": self._models,
            "recoding": self._recoding,
        }
        original = comparison.test("original", "all the data", self._base)
        if self._plan.result.findings.tree_models:
            self._notes.append(
                "The run fitted a model to each tree. Here all the trees of a variant share one."
            )
        if abs(original.lnl[0] - (then := float(self._plan.result.lnl[0]))) > _CLEARLY:
            self._notes.append(
                f"Fitted again, the run's best tree has lnL {original.lnl[0]:.1f}, not {then:.1f}."
            )
        variants = tuple(variant for name in self._plan.analyses for variant in steps[name]())
        return RobustnessResult(
            original.ids,
            tuple(self._plan.result.lineage_newick[row] for row in self._plan.rows),
            (
                "the run's best",
                *(difference(lineages, tree, comparison.trees[0]) for tree in comparison.trees[1:]),
            ),
            tuple(map(lineages.text, comparison.groupings)),
            original,
            variants,
            self._gene_support,
            comparison.questions.alpha,
            tuple(dict.fromkeys(self._notes)),
        )

    def _genes(self) -> Iterator[Variant]:
        """A gene's influence is its support for the best tree over the nearest rival, or against it.

        If another rival would win without the genes that bear most on it, those are removed too, in their
        turn.
        """
        names, gene_of_site = genes_of(self._data.columns, self._plan.genes)
        present, gene_of_site, sizes = np.unique(gene_of_site, return_inverse=True, return_counts=True)
        names, findings = [names[gene] for gene in present], self._base.findings
        totals = _by_gene(findings.kept.pattern_lnl, self._data.site_patterns, gene_of_site)
        leads = totals[self._base.rows[0]] - totals[self._base.rows]
        self._gene_support = tuple(map(GeneSupport, names, sizes.tolist(), map(tuple, leads.T.tolist())))
        orders = np.argsort(-np.abs(leads), axis=1, kind="stable")
        for count in sorted(int(own) for own in self._plan.options.drop_genes if int(own) < len(names)):
            left = np.take_along_axis(leads, orders[:, count:], axis=1).sum(axis=1)
            removals = {"gene": orders[1, :count]}
            if left.min() < leads[:, orders[1, count:]].sum(axis=1).min() - _CLEARLY:
                removals["other gene"] = orders[left.argmin(), :count]
            for noun, genes in removals.items():
                kept, detail = ~np.isin(gene_of_site, genes), ", ".join(names[gene] for gene in genes)
                yield from self._on_part("genes", f"without {counted(count, noun)}", kept, 0, detail)
        units = Sites(np.ones(len(names)), (0, len(names)), ("all",), np.arange(len(names)))
        by_gene = replace(self._base, findings=findings.with_values(lambda _: totals))
        if few := len(names) < _GENES_FOR_AU:
            self._notes.append(
                f"With only {len(names)} genes, the bootstrap over genes gives each tree's share of the "
                "wins for its p."
            )
        yield self._comparison.test(
            "genes", "bootstrap over genes", by_gene, sites=units, column="bp" if few else "p_au"
        )

    def _fast_sites(self) -> Iterator[Variant]:
        problem, best = self._base.problem, self._base.findings.kept.trees[self._base.rows[0]]
        task = PatternRates(problem.data.models, TreeBatch.of([best]))
        rates = problem.run(
            "Estimating each site's rate", task, range(len(self._data.partitions)), noun="partitions"
        )
        ranks = np.argsort(
            np.argsort(-np.concatenate(rates)[self._data.site_patterns].round(9), kind="stable")
        )
        for percent in sorted(map(int, self._plan.options.drop_sites)):
            yield from self._on_part(
                "fast-sites", f"without the fastest {percent}%", ranks >= len(ranks) * percent // 100, 0
            )

    def _taxa(self) -> Iterator[Variant]:
        for name, tips in self._plan.left_out:
            yield from self._on_part("taxa", f"without {name}", np.ones(len(self._data.columns), bool), tips)

    def _models(self) -> Iterator[Variant]:
        for name, modelling in self._plan.models:
            executor = Labelled(self._base.problem.executor, name)
            settled = modelling.settle(
                executor, lambda own: self._comparison.batch(own)[:1], "the run's best tree"
            )
            self._notes += settled.notes
            yield self._comparison.test(
                "models", name, self._comparison.fit(settled.problem, search=self._plan.options.search)
            )

    def _recoding(self) -> Iterator[Variant]:
        for name in self._plan.recodings:
            if any(model.variable_only for model in self._data.models):
                self._notes.append("Recoding makes some sites constant, so it is fitted without +ASC.")
            yield self._variant("recoding", name, recoded(self._data, name), warm=False)

    def _on_part(
        self, analysis: str, name: str, sites: Bools, left_out: int, detail: str = ""
    ) -> Iterator[Variant]:
        tips = members((1 << len(self._data.taxa)) - 1 & ~left_out)
        try:
            data = subset(
                self._data, self._plan.base.loaded.settings, self._base.problem.data.models, sites, tips
            )
        except InputError as error:  # such as +ASC, where a site has become constant
            self._notes.append(f"The variant {name!r} was skipped: {str(error).partition(';')[0]}.")
            return
        yield self._variant(analysis, name, data, detail, warm=True)

    def _variant(self, analysis: str, name: str, data: Dataset, detail: str = "", *, warm: bool) -> Variant:
        base = self._base.problem
        problem = replace(
            base.with_data(data), best_so_far=BestSoFar(), executor=Labelled(base.executor, name)
        )
        fitted = self._comparison.fit(problem, near=base if warm else None, search=self._plan.options.search)
        return self._comparison.test(analysis, name, fitted, detail)


def _by_gene(pattern_lnl: Floats, site_patterns: Ints, gene_of_site: Ints) -> Floats:
    """Return the log-likelihoods [tree, gene]."""
    return np.array([np.bincount(gene_of_site, values[site_patterns]) for values in pattern_lnl])


@dataclass(frozen=True)
class Labelled:
    """Tells the progress display which variant a phase belongs to."""

    executor: Executor
    variant: str

    def run(self, phase: Phase[Data, Items, Result]) -> Result:
        return self.executor.run(replace(phase, label=f"{phase.label}, {self.variant}"))


@dataclass(frozen=True, eq=False)
class PatternRates(TupleTask[range, Floats]):
    """Its items are the partitions."""

    name = "pattern-rates"
    models: Models
    tree: TreeBatch

    def run(self, data: WorkerData, items: range) -> tuple[Floats, ...]:
        return tuple(pattern_rates(data.dataset.patterns[k], self.models[k], self.tree) for k in items)
