"""Characters that evolve down a tree under a model."""

import re
from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import DISCRETE_STATES, DNA, PROTEIN, Alphabet
from phylo_core.data.compound import PAIRS, codon_alphabet
from phylo_core.data.patterns import compress
from phylo_core.errors import InputError
from phylo_core.formats.model_files import Definitions
from phylo_core.likelihood.transitions import branch_transitions, site_transitions
from phylo_core.models import Model, parse_model
from phylo_core.models.parameters import free_parameters
from phylo_core.models.parsing import ModelSettings, datatype_of
from phylo_core.models.rate_chains import class_transitions
from phylo_core.trees.tree import Tree

_BLOCK = 4096
"""Sites drawn at a time. It bounds the memory, and is part of what a seed means."""
_LONGEST = 1e6
_FEWEST_VARIABLE = 1e-3
_IN_BRACES = {
    "rates": "the rates, as in K80{4}, GY{0.3,4} or TC98{2,0.2,1}",
    "frequencies": "the frequencies, as in +F{0.3,0.2,0.2,0.3}",
    "invariant": "the share of invariable sites, as in +I{0.2}",
    "shape": "the gamma shape, as in +G4{0.5}",
    "free_rates": "each class's weight and rate, as in +R2{0.8,0.5,0.2,3}",
    "weights": "the mixture's weights, as in EX2{0.6,0.4} or MIX{JC:1:0.6,K80{4}:1:0.4}",
    "autocorrelation": "the correlation, as in +AC{0.5}",
    "patches": "the chance of staying in a patch, as in +PATCH{0.75}",
    "composition": "each branch's base frequencies in braces, as a fit prints them",
}


@dataclass(frozen=True, eq=False)
class Process:
    """A model that has all its values. With `continuous`, its gamma is not cut into classes."""

    model: Model
    alphabet: Alphabet
    continuous: bool = False
    profiles: Floats | None = None
    """[site, state], if the model has site profiles."""


def parse_process(
    text: str,
    *,
    continuous: bool = False,
    states: int | None = None,
    taxa: int = 2,
    genetic_code: int | None = None,
    defined: Definitions | None = None,
    profiles: Floats | None = None,
) -> Process:
    """Read a model for which there are no data. `states` is the number of states of Mk."""
    settings = ModelSettings(defined or Definitions())
    alphabet = _alphabet(text, states, genetic_code, settings.defined)
    if profiles is not None and alphabet.datatype != "protein":
        raise InputError(f"model {text!r} is not for proteins, so it takes no site profiles; leave them out")
    # These stand in for data: one column, in which no state is common to all.
    codes = (np.arange(taxa) % len(alphabet.states)).astype(np.uint8)[:, None]
    column = Alignment(tuple(map(str, range(taxa))), codes, alphabet)
    model = parse_model(text, compress(column, None, None if profiles is None else profiles[:1]), settings)
    free = {key.partition(":")[0] for key in free_parameters(model)}
    lacking = next((words for group, words in _IN_BRACES.items() if group in free), None)
    if not lacking and any(
        own.matrix.frequency_source in ("counted", "F1X4", "F3X4") for own in model.components
    ):
        lacking = _IN_BRACES["frequencies"] + ", or +FQ"
    if lacking:
        raise InputError(f"model {text!r}: a simulation has no data to take values from; give {lacking}")
    if continuous and not model.site_rates.shape:
        raise InputError(f"model {text!r} has no gamma to make continuous; add one, as in +G{{0.5}}")
    if continuous and (model.site_rates.correlated or (model.mixture and model.mixture.paired)):
        raise InputError(f"model {text!r} is defined on classes of rates, so its gamma cannot be continuous")
    if states is not None and model.family.name != "Mk":
        raise InputError(f"model {text!r} sets its own states; give a number of states only with Mk")
    return Process(model, alphabet, continuous, profiles)


def check_lengths(tree: Tree, what: str) -> None:
    """Refuse a tree that has an unknown, negative or absurd branch length."""
    bad = np.flatnonzero(~((tree.lengths[:-1] >= 0) & (tree.lengths[:-1] <= _LONGEST)))
    if len(bad):
        branch = f"the branch to {tree.taxa[bad[0]]!r}" if bad[0] < len(tree.taxa) else "an interior branch"
        has = "no length" if np.isnan(tree.lengths[bad[0]]) else f"the length {tree.lengths[bad[0]]:g}"
        raise InputError(f"{what}: {branch} has {has}; give every branch a length from 0 to {_LONGEST:,.0f}")


def evolve(tree: Tree, process: Process, sites: int, rng: np.random.Generator) -> Alignment:
    """Draw an alignment, from the tree's root as it is written. Under +ASC every site is variable."""
    codes, done, drawn = np.empty((len(tree.taxa), sites), np.uint8), 0, 0
    # A chain of rates runs along the whole sequence, so it is drawn first.
    chained = _chain_of_classes(process.model, sites, rng) if process.model.site_rates.correlated else None
    while done < sites:
        count = _BLOCK if process.model.variable_only else min(_BLOCK, sites - done)
        own = slice(done, done + count)
        block_process = (
            process if process.profiles is None else replace(process, profiles=process.profiles[own])
        )
        block = _tips(
            tree, block_process, _classes(process, count, rng, None if chained is None else chained[own]), rng
        )
        if process.model.variable_only:
            block = block[:, (block != block[0]).any(axis=0)][:, : sites - done]
        codes[:, done : done + block.shape[1]] = block
        done, drawn = done + block.shape[1], drawn + count
        if done < min(sites, _FEWEST_VARIABLE * (drawn - 25 * _BLOCK)):
            raise InputError("+ASC: almost no character varies on this tree; lengthen its branches")
    if process.model.family.clock:
        return Alignment(tree.taxa, codes, _discrete(max(int(codes.max()) + 1, 2)))
    return Alignment(tree.taxa, codes, process.alphabet)


class _Classes(NamedTuple):
    """Some classes of sites, each with a rate and a component of the model, and the class of each site."""

    rates: Floats
    components: Ints
    of_site: Ints


def _tips(tree: Tree, process: Process, classes: _Classes, rng: np.random.Generator) -> Ints:
    """Return states [tip, site]."""
    model, (rates, components, of_site) = process.model, classes
    if model.family.clock:
        return _ordered_tips(tree, model, rates[of_site], rng)
    sites, size = len(of_site), len(model.chain.q)
    if process.profiles is not None:
        rates, of_site = rates[of_site], np.arange(sites)
    by_branch = branch_transitions(model, tree.parents, tree.lengths, rates) if model.composition else None

    def transitions(node: int) -> Floats:
        """Return P[class, from, to]. Every row of the root's holds its frequencies."""
        if by_branch is not None:
            return np.asarray(by_branch[node])
        found, times = np.empty((len(rates), size, size)), tree.lengths[node] * rates
        if process.profiles is not None:
            found[:] = (
                process.profiles[:, None]
                if node == tree.root
                else site_transitions(model, process.profiles, times)
            )
            return found
        for k in np.unique(components).tolist():
            chain, own = model.processes[k].chain, components == k
            found[own] = chain.root if node == tree.root else chain.transition(times[own])
        return found

    states = np.zeros((len(tree.parents), sites), np.int64)
    for node in reversed(range(len(tree.parents))):
        chances = (
            transitions(node).reshape(-1, size).take(of_site * size + states[tree.parents[node]], axis=0)
        )
        states[node] = _choose(chances.T, sites, rng)
    return _unlumped(states[: len(tree.taxa)], model, rng) if model.family.lumps else states[: len(tree.taxa)]


def _unlumped(states: Ints, model: Model, rng: np.random.Generator) -> Ints:
    """The members of a lumped state are equally likely."""
    members, sizes = np.argsort(model.family.lumps, kind="stable"), np.bincount(model.family.lumps)
    return np.asarray(members[(np.cumsum(sizes) - sizes)[states] + rng.integers(sizes[states])])


def _ordered_tips(tree: Tree, model: Model, rates: Floats, rng: np.random.Generator) -> Ints:
    """The steps on a branch are a Poisson count, so no chain has to be cut short."""
    states = np.zeros((len(tree.parents), len(rates)), np.int64)
    for node in reversed(range(tree.root)):
        states[node] = states[tree.parents[node]] + rng.poisson(tree.lengths[node] * rates)
    tips = states[: len(tree.taxa)]
    if model.chain.first:  # only the differences between states are known
        tips = tips - tips.min(axis=0)
    if tips.max() >= len(DISCRETE_STATES):
        raise InputError(
            f"a character took {tips.max()} steps, and there are symbols for {len(DISCRETE_STATES) - 1}; "
            "shorten the tree's branches"
        )
    return tips


def _classes(process: Process, sites: int, rng: np.random.Generator, chained: Ints | None) -> _Classes:
    model = process.model
    rates, shares = model.class_values()
    components, weights = np.repeat(np.arange(len(rates)), rates.shape[1]), shares.sum(axis=1)
    if not (process.continuous or chained is not None):
        return _Classes(rates.ravel(), components, _choose(shares.reshape(-1, 1), sites, rng))
    own = _choose(weights[:, None], sites, rng) if model.mixture else np.zeros(sites, np.int64)
    if chained is not None:
        return _Classes(rates.ravel(), components, own * rates.shape[1] + chained)
    varying, (shape,) = 1 - sum(model.site_rates.invariant.values), model.site_rates.shape.values
    mean = (model.partition_rate.values or (1,))[0] / varying
    drawn = rng.gamma(shape, mean / shape, sites) * (rng.random(sites) < varying)
    relative = np.array([each.rate for each in model.components])
    return _Classes(
        drawn * (relative / (weights @ relative))[own] if model.mixture else drawn, own, np.arange(sites)
    )


def _chain_of_classes(model: Model, sites: int, rng: np.random.Generator) -> Ints:
    rows = np.vstack([class_transitions(model.site_rates), model.rate_classes[1]])
    edges, current, found = rows.cumsum(axis=1)[:, :-1].tolist(), -1, []
    for draw in rng.random(sites).tolist():
        found.append(current := bisect_right(edges[current], draw))
    return np.array(found)


def _choose(chances: Floats, sites: int, rng: np.random.Generator) -> Ints:
    """Draw an outcome for each site, from `chances[outcome, site]` or one column for all."""
    left, outcomes = rng.random(sites), np.zeros(sites, np.int64)
    for chance in chances[:-1]:
        left -= chance
        outcomes += left >= 0
    return outcomes


def _alphabet(text: str, states: int | None, genetic_code: int | None, defined: Definitions) -> Alphabet:
    if states is not None and not 2 <= states <= len(DISCRETE_STATES):
        raise InputError(f"the number of states is {states}; give from 2 to {len(DISCRETE_STATES)}")
    datatype = datatype_of(text, defined) or "dna"
    if genetic_code and datatype != "codon":
        raise InputError(f"model {text!r} is not for codons, so it takes no genetic code; leave that out")
    if datatype == "standard":
        general = re.match(r"(?i)\s*GTR(\d+)", text)
        return _discrete(int(general[1]) if general else states or 2)
    return (
        codon_alphabet(genetic_code or 1)
        if datatype == "codon"
        else {"dna": DNA, "pair": PAIRS}.get(datatype, PROTEIN)
    )


def _discrete(states: int) -> Alphabet:
    return Alphabet.of("standard", DISCRETE_STATES[:states], {})
