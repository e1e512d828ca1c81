"""Characters that evolve down a tree under a model."""

import re
from dataclasses import dataclass

import numpy as np

from phylo_core.arrays import Floats, Ints
from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import DISCRETE_STATES, DNA, PROTEIN, Alphabet
from phylo_core.data.patterns import compress
from phylo_core.errors import InputError
from phylo_core.models import Model, parse_model
from phylo_core.models.families import family_named
from phylo_core.models.parameters import free_parameters
from phylo_core.trees.tree import Tree

_BLOCK = 4096
"""Sites drawn at a time. It bounds the memory, and is part of what a seed means."""
_LONGEST = 1e6
_FEWEST_VARIABLE = 1e-3
_IN_BRACES = {
    "rates": "the rates, as in K80{4} or GTR{1,4,1,1,4}",
    "frequencies": "the frequencies, as in +F{0.3,0.2,0.2,0.3}",
    "invariant": "the share of invariable sites, as in +I{0.2}",
    "shape": "the gamma shape, as in +G4{0.5}",
    "free_rates": "each class's weight and rate, as in +R2{0.8,0.5,0.2,3}",
}


@dataclass(frozen=True)
class Process:
    """A model that has all its values. With `continuous`, its gamma is not cut into classes."""

    model: Model
    alphabet: Alphabet
    continuous: bool = False


def parse_process(text: str, *, continuous: bool = False, states: int | None = None) -> Process:
    """Read a model for which there are no data. `states` is the number of states of Mk."""
    alphabet = _alphabet(text, states)
    each_state = np.arange(len(alphabet.states), dtype=np.uint8)[:, None]
    model = parse_model(text, compress(Alignment(tuple(alphabet.states), each_state, alphabet)))
    lacking = next((words for group, words in _IN_BRACES.items() if group in free_parameters(model)), None)
    if not lacking and model.matrix.frequency_source == "counted":
        lacking = _IN_BRACES["frequencies"] + ", or +FQ"
    if lacking:
        raise InputError(f"model {text!r}: a simulation has no data to take values from; give {lacking}")
    if continuous and not model.site_rates.shape:
        raise InputError(f"model {text!r} has no gamma to make continuous; add one, as in +G{{0.5}}")
    if states is not None and model.family.name != "Mk":
        raise InputError(f"model {text!r} sets its own states; give a number of states only with Mk")
    return Process(model, alphabet, continuous)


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
    while done < sites:
        count = _BLOCK if process.model.variable_only else min(_BLOCK, sites - done)
        block = _tips(tree, process, count, rng)
        if process.model.variable_only:
            block = block[:, (block != block[0]).any(axis=0)][:, : sites - done]
        codes[:, done : done + block.shape[1]] = block
        done, drawn = done + block.shape[1], drawn + count
        if done < min(sites, _FEWEST_VARIABLE * (drawn - 25 * _BLOCK)):
            raise InputError("+ASC: almost no character varies on this tree; lengthen its branches")
    if process.model.family.clock:
        return Alignment(tree.taxa, codes, _discrete(max(int(codes.max()) + 1, 2)))
    return Alignment(tree.taxa, codes, process.alphabet)


def _tips(tree: Tree, process: Process, sites: int, rng: np.random.Generator) -> Ints:
    """Return states [tip, site]."""
    model = process.model
    rates, classes = _rates(process, sites, rng)
    if model.family.clock:
        return _ordered_tips(tree, model, rates[classes], rng)
    states, size = np.empty((len(tree.parents), sites), np.int64), len(model.chain.q)
    states[tree.root] = _choose(model.chain.root[:, None], sites, rng)
    for node in reversed(range(tree.root)):
        transitions = model.chain.transition(tree.lengths[node] * rates)
        chances = transitions.reshape(-1, size).take(classes * size + states[tree.parents[node]], axis=0)
        states[node] = _choose(chances.T, sites, rng)
    return states[: len(tree.taxa)]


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


def _rates(process: Process, sites: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Return some rates, and which of them each site has."""
    model = process.model
    if not process.continuous:
        rates, shares = model.rate_classes
        return rates, _choose(shares[:, None], sites, rng)
    varying, (shape,) = 1 - sum(model.site_rates.invariant.values), model.site_rates.shape.values
    mean = (model.partition_rate.values or (1,))[0] / varying
    rates = rng.gamma(shape, mean / shape, sites) * (rng.random(sites) < varying)
    return rates, np.arange(sites)


def _choose(chances: Floats, sites: int, rng: np.random.Generator) -> Ints:
    """Draw an outcome for each site, from `chances[outcome, site]` or one column for all."""
    left, outcomes = rng.random(sites), np.zeros(sites, np.int64)
    for chance in chances[:-1]:
        left -= chance
        outcomes += left >= 0
    return outcomes


def _alphabet(text: str, states: int | None) -> Alphabet:
    if states is not None and not 2 <= states <= len(DISCRETE_STATES):
        raise InputError(f"the number of states is {states}; give from 2 to {len(DISCRETE_STATES)}")
    try:
        datatype = family_named(re.split(r"[+{]", text)[0].strip()).datatype
    except KeyError:  # it may be a file with a protein matrix
        datatype = "protein"
    return _discrete(states or 2) if datatype == "standard" else DNA if datatype == "dna" else PROTEIN


def _discrete(states: int) -> Alphabet:
    return Alphabet.of("standard", DISCRETE_STATES[:states], {})
