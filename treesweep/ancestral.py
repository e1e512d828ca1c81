"""Reconstruct the states of a tree's interior nodes."""

from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np

from phylo_core.alignment import Alignment
from phylo_core.alphabet import Alphabet
from phylo_core.ancestry import Ancestry, reconstruct
from phylo_core.arrays import Bools, Floats, Ints
from phylo_core.errors import InputError
from phylo_core.estimation import Estimate, estimate
from phylo_core.formats.fasta import write_fasta
from phylo_core.formats.newick import write_newick
from phylo_core.models import Model, Models, spell
from phylo_core.patterns import Patterns
from phylo_core.scoring import Forest
from phylo_core.simulation import check_lengths
from phylo_core.tree import Tree, members
from treesweep.dataset import load_dataset
from treesweep.inputs import AlignmentSource, PartitionSource, TreeSource, load_trees
from treesweep.output.cells import printable, taxon_set
from treesweep.output.summary import draw_tree
from treesweep.plain import aligned, record_text, save_files, tsv

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class AncestorResult:
    """`nodes[k]` is the label of the tree's interior node `len(tree.taxa) + k`."""

    tree: Tree
    model: str
    lnl: float
    nodes: tuple[str, ...]
    states: tuple[str, ...]
    """The data's states. An ordered model adds those beyond them that have any chance, such as "-1"."""
    probabilities: Floats
    """The marginal probabilities [node, site, state]."""
    joint: Ints
    """The states [node, site] of the most likely assignment to all nodes at once."""
    joint_probability: Floats
    """The probability of that whole assignment, at each site."""
    joint_proven: Bools
    """At each site, whether the search ruled out any better assignment."""
    notes: tuple[str, ...]

    @property
    def marginal(self) -> Ints:
        """Each node's own most probable state [node, site]."""
        return np.asarray(self.probabilities.argmax(axis=2))

    def __str__(self) -> str:
        clades, best = self.tree.clades()[len(self.tree.taxa) :], self.probabilities.max(axis=2)
        differing = (self.marginal != self.joint).sum(axis=1)
        rows = [
            (
                node,
                printable(taxon_set([self.tree.taxa[tip] for tip in members(clades[k])], 4)),
                f"{best[k].mean():.4f}",
                f"{(best[k] < 0.95).sum():,}",
                f"{differing[k]:,}",
            )
            for k, node in enumerate(self.nodes)
        ]
        table = aligned(
            [("Node", "Above", "Mean probability", "Sites below 0.95", "Joint differs"), *rows], 2
        )
        head = f"Ancestors under {self.model}, lnL {self.lnl:.3f}"
        return "\n\n".join([head, draw_tree(self.tree, self.tree.labels), table, *self.notes])


def ancestors(
    alignment: AlignmentSource,
    tree: TreeSource,
    output: str | Path | None = None,
    *,
    model: str | None = None,
    partitions: PartitionSource | None = None,
    clock: bool = False,
    fixed_lengths: bool = False,
    format: str | None = None,
    datatype: str | None = None,
    force: bool = False,
) -> AncestorResult:
    """Fit the model and the tree, reconstruct its interior nodes, and write them if `output` is given.

    The tree is unrooted first, unless the clock, the model or `fixed_lengths` gives its root a place.
    """
    data = load_dataset(alignment, partitions, format=format, datatype=datatype)
    patterns, models = data.patterns, data.models(model)
    given, *others = load_trees(tree, patterns.taxa)
    if others:
        raise InputError(f"there are {len(others) + 1:,} trees; give one, such as a run's best.nwk")
    fit = _fit(patterns, models, given, clock=clock, fixed_lengths=fixed_lengths)
    (fitted,) = fit.tree.trees(patterns.taxa, rooted=True)
    nodes = _node_names(fitted)
    found, sites = reconstruct(patterns, fit.models, fitted), patterns.site_patterns
    kept, states = _states(found, fit.models[0], patterns.alphabet.states)
    notes = list(data.notes)
    if unproven := int((~found.proven[sites]).sum()):
        notes.append(f"At {unproven:,} site(s) the joint assignment is the best found, but not proven best.")
    result = AncestorResult(
        replace(fitted, labels=("",) * len(fitted.taxa) + nodes),
        spell(fit.models),
        fit.lnl,
        nodes,
        states,
        found.marginal[:, :, kept][:, sites],
        np.searchsorted(kept, found.joint)[:, sites],
        found.joint_probability[sites],
        found.proven[sites],
        tuple(notes),
    )
    if output is not None:
        save_files(output, _files(result, patterns.alphabet), force=force)
    return result


def _fit(patterns: Patterns, models: Models, tree: Tree, *, clock: bool, fixed_lengths: bool) -> Estimate:
    if fixed_lengths:
        check_lengths(tree, "--fixed-lengths")
        if clock:
            raise InputError("--clock fits the branch lengths, and --fixed-lengths keeps them; give one")
    else:
        clock = clock or models[0].family.clock
        if not (clock or any(model.family.rooted for model in models)):
            tree = tree.unrooted()
        tree = tree.with_lengths(np.clip(np.nan_to_num(tree.lengths, nan=0.1), 1e-3, 1))
    fit = estimate(patterns, models, Forest.of([tree]), clock=clock, fixed_lengths=fixed_lengths)
    if not np.isfinite(fit.lnl):
        raise InputError(
            "the data are impossible on this tree under this model; use another model or lengths"
        )
    return fit


def _node_names(tree: Tree) -> tuple[str, ...]:
    taken = {taxon.lower() for taxon in tree.taxa}
    free = (f"Node{number}" for number in count(1) if f"node{number}" not in taken)
    return tuple(next(free) for _ in range(len(tree.taxa), len(tree.parents)))


def _states(found: Ancestry, model: Model, own: str) -> tuple[Ints, tuple[str, ...]]:
    """Return which of the chain's states to report, and their names."""
    numbers = np.arange(len(model.chain.q)) - model.chain.first
    in_data = (numbers >= 0) & (numbers < len(own))
    kept = np.union1d(np.flatnonzero(in_data | (found.marginal.max(axis=(0, 1)) > _NEGLIGIBLE)), found.joint)
    names = [
        own[n] if 0 <= n < len(own) else f"{n}+" if n == numbers[-1] else str(n) for n in numbers.tolist()
    ]
    return kept, tuple(names[state] for state in kept)


def _files(result: AncestorResult, alphabet: Alphabet) -> dict[str, str]:
    states, own = result.states, list(alphabet.states)
    codes = np.array([own.index(state) if state in own else alphabet.missing for state in states], np.uint8)
    rows = [["node", "site", "marginal", "joint", *(f"p_{state}" for state in states)]]
    for node, *columns in zip(result.nodes, result.marginal, result.joint, result.probabilities, strict=True):
        for site, (best, joint, chances) in enumerate(zip(*(c.tolist() for c in columns), strict=True), 1):
            rows.append([node, str(site), states[best], states[joint], *(f"{p:.5f}" for p in chances)])
    sites = enumerate(zip(result.joint_probability.tolist(), result.joint_proven.tolist(), strict=True), 1)
    joint_rows = [(str(site), f"{p:.6g}", str(proven).lower()) for site, (p, proven) in sites]
    record = {name: getattr(result, name) for name in ("model", "lnl", "nodes", "states", "notes")}
    return {
        "ancestors.nwk": write_newick(result.tree, labels=result.tree.labels) + "\n",
        "marginal.fasta": write_fasta(Alignment(result.nodes, codes[result.marginal], alphabet)),
        "joint.fasta": write_fasta(Alignment(result.nodes, codes[result.joint], alphabet)),
        "states.tsv": tsv(rows),
        "joint.tsv": tsv([("site", "probability", "proven"), *joint_rows]),
        "ancestors.json": record_text(record),
    }
