"""The data and the model of a search or an evaluation: checked before any work, and settled at its start."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cluster.checkpoint.ownership import Owner
from phylo_core.errors import InputError
from phylo_core.formats.newick import write_newick
from phylo_core.likelihood.layout import shortest_length
from phylo_core.partitions import Dataset
from phylo_core.simulation import check_lengths
from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import Tree
from search.fitting.model import quick_tree
from search.fitting.profiles import has_profiles, site_profiles, with_mean_profile, with_site_profiles
from search.fitting.selection import choose_models, may_lack_constant_sites
from search.fitting.starts import Starts
from search.problem import Problem
from search.setup import Setup
from search.tasks import Executor, InlineExecutor
from treesweep.inputs.dataset import LoadedData, load_dataset
from treesweep.inputs.sources import file_name
from treesweep.inputs.trees import TreeSource, load_tree
from treesweep.options.commands import EvaluateOptions, SearchOptions
from treesweep.runs.identity import data_hashes, digest


@dataclass(frozen=True, eq=False)
class Guide:
    """The tree on which site profiles are found, if the user gave one."""

    tree: Tree
    name: str


@dataclass(frozen=True, eq=False)
class Settled:
    """The problem under the model that will be fitted, and what is to be said of that."""

    problem: Problem
    setup: Setup
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Modelling:
    problem: Problem
    loaded: LoadedData
    pmsf: bool = False
    guide: Guide | None = None

    @classmethod
    def of(
        cls,
        loaded: LoadedData,
        *,
        clock: bool = False,
        fixed_lengths: bool = False,
        pmsf: bool = False,
        guide_tree: TreeSource | None = None,
        prune: bool = False,
    ) -> "Modelling":
        """Refuse what cannot be combined. A guide tree implies PMSF, as in IQ-TREE."""
        data, notes, guide = loaded.data, list(loaded.notes), None
        clock = clock or any(model.family.clock for model in data.models)
        rooted, pmsf = clock or any(model.rooted for model in data.models), pmsf or guide_tree is not None
        _check(loaded, clock=clock, fixed_lengths=fixed_lengths, pmsf=pmsf)
        if guide_tree is not None:
            tree = load_tree(guide_tree, data.taxa, "--guide-tree", prune=prune, notes=notes)
            if fixed_lengths:
                check_lengths(tree, "--guide-tree, under --fixed-lengths")
            guide = Guide(tree if rooted else tree.unrooted(), file_name(guide_tree))
        problem = Problem.of(data, InlineExecutor(), rooted=rooted, clock=clock, fixed_lengths=fixed_lengths)
        return cls(
            problem,
            replace(loaded, notes=tuple(notes), setup=replace(loaded.setup, clock=clock)),
            pmsf,
            guide,
        )

    @property
    def has_plain_lengths(self) -> bool:
        """Whether the kernel alone can fit a tree's one set of branch lengths."""
        return not any(model.own_lengths or model.beyond_kernel for model in self.problem.data.models)

    def hashes(self) -> dict[str, str | None]:
        hashes, definitions = data_hashes(self.problem.data), self.loaded.setup.definitions
        hashes |= {"model_file": digest(definitions)} if definitions else {}
        return hashes | (
            {
                "guide_tree": digest(
                    self.guide.tree.parents, self.guide.tree.lengths if self.problem.fixed_lengths else None
                )
            }
            if self.guide
            else {}
        )

    def as_searched(self) -> Problem:
        """Return a problem that costs what the search will, before the model is settled."""
        data = self.problem.data
        if self.pmsf:
            data = Dataset(
                tuple(with_mean_profile(own) if has_profiles(own.model) else own for own in data.partitions)
            )
        models = tuple(
            replace(own.model.for_kernel(), variable_only=True)
            if automatic and may_lack_constant_sites(own.patterns)
            else own.model.for_kernel()
            for own, automatic in zip(data.partitions, self.loaded.automatic, strict=True)
        )
        return self.problem.with_data(data.with_models(models))

    def settle(
        self,
        executor: Executor,
        find_guide: Callable[[Problem], TreeBatch],
        found: str = "a guide tree that was the best found under one matrix",
        *,
        with_asc: bool = True,
    ) -> Settled:
        """Choose the model under -m auto, and find the site profiles under --pmsf.

        `found` describes the tree that `find_guide` gives.
        """
        problem, setup, notes = replace(self.problem, executor=executor), self.loaded.setup, []
        if any(self.loaded.automatic):
            problem, note = choose_models(
                problem, self.loaded.automatic, self.loaded.settings, with_asc=with_asc
            )
            notes.append(note)
        if self.pmsf:
            guide = _started(problem, self.guide.tree) if self.guide else find_guide(problem)
            given = self.guide and f"the guide tree {self.guide.name or 'that was given'}"
            mixtures = dict.fromkeys(problem.data.model_text(values=False).split(";"))
            source = f"were found under {' and '.join(mixtures)[:80]} on "
            source += given or found
            (tree,) = guide.trees(problem.taxa, rooted=problem.rooted)
            problem = with_site_profiles(problem, guide)
            setup = replace(
                setup,
                profiles=site_profiles(problem.data),
                profile_source=source,
                guide=write_newick(tree, lengths=False),
            )
        if setup.profile_source:
            lean = "that tree" if self.pmsf else "the tree on which they were found"
            notes.append(
                f"The site profiles {setup.profile_source}. They lean toward {lean}, and their likelihoods "
                "cannot be compared with a mixture's."
            )
        return Settled(problem, replace(setup, model=problem.data.model_text(values=False)), tuple(notes))


def plan_modelling(options: SearchOptions | EvaluateOptions, owner: Owner | None) -> Modelling:
    loaded = load_dataset(
        options.alignment,
        options,
        partitions=options.partitions,
        model=options.model,
        genes=options.genes,
        least_taxa=3,
        in_given_order=bool(owner and (owner.format == 1 or not owner.replayable)),
    )
    return Modelling.of(
        loaded,
        clock=options.clock,
        fixed_lengths=isinstance(options, EvaluateOptions) and options.fixed_lengths,
        pmsf=options.pmsf,
        guide_tree=options.guide_tree,
        prune=options.prune,
    )


def _started(problem: Problem, tree: Tree) -> TreeBatch:
    if problem.fixed_lengths:
        return TreeBatch.of(
            [tree.with_lengths(np.maximum(tree.lengths, shortest_length(problem.data.sites)))]
        )
    return Starts.of(problem.starting_from(quick_tree(problem))).usual(TreeBatch.of([tree]))


def _check(loaded: LoadedData, *, clock: bool, fixed_lengths: bool, pmsf: bool) -> None:
    models = loaded.data.models
    correlated, composition = (
        any(own.site_rates.correlated for own in models),
        any(own.composition for own in models),
    )
    if pmsf and loaded.setup.profiles is not None:
        raise InputError("--pmsf finds site profiles, and --site-freqs gives them; leave one out")
    if pmsf and not any(map(has_profiles, models)):
        raise InputError("--pmsf needs a mixture of protein profiles; give one, as in -m LG+C20+G4")
    if pmsf and any(model.variable_only for model in models):
        raise InputError("--pmsf cannot go with +ASC; leave one out")
    if loaded.data.unlinked and (clock or fixed_lengths or correlated or composition):
        other = "a clock" if clock else "--fixed-lengths" if fixed_lengths else "+AC, +PATCH, +N1 or +N2"
        raise InputError(f"--partition-lengths unlinked cannot go with {other}; leave one out")
    if composition and clock:
        raise InputError("+N1 and +N2 cannot go with a clock; leave one out")
    if correlated and loaded.setup.genes:
        raise InputError(
            "with correlated rates the tests resample blocks within partitions; leave out --genes"
        )
