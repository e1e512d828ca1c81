"""Naive references: every history of a character on a small tree, written out in full."""

import math
from itertools import product

import numpy as np
from scipy.linalg import expm

from phylo_core.data.patterns import compress
from treesweep.inputs.sources import load_alignment

FELSENSTEIN = {"s1": "203", "s2": "200", "s3": "023", "s4": "020"}
"""The three characters of Felsenstein (1973), Figure 1."""


def patterns_of(sequences, datatype=None):
    return compress(load_alignment(sequences, datatype=datatype))


def random_sequences(taxa, symbols, sites, seed):
    rng = np.random.default_rng(seed)
    return {taxon: "".join(rng.choice(list(symbols), sites)) for taxon in taxa}


def history_chances(tree, model, allowed, classes=None):
    """Return the chance of the data and each assignment to the interior nodes. `allowed` is [tip, state]."""
    tips, q = len(tree.taxa), model.chain.q
    chances = np.zeros((len(q),) * (len(tree.parents) - tips))
    for rate, share in zip(*(classes or model.rate_classes), strict=True):
        moves = [expm(q * rate * length) for length in tree.lengths[:-1]]
        for states in np.ndindex(chances.shape):
            chance = share * model.chain.root[states[-1]]
            for node, parent in enumerate(tree.parents[:-1]):
                row = moves[node][states[parent - tips]]
                chance *= row @ allowed[node] if node < tips else row[states[node - tips]]
            chances[states] += chance
    return chances


def poisson_chance(tree, column, roots=(0,), rate=1.0):
    """Felsenstein's equation 5, summed over these root states. A tip's state may be None, for unknown."""
    tips, highest = len(tree.taxa), max(state for state in column if state is not None)
    total = 0.0
    for inner in product(range(min(roots), highest + 12 * (None in column) + 1), repeat=tree.root + 1 - tips):
        states, chance = [*column, *inner], float(inner[-1] in roots)
        for node, parent in enumerate(tree.parents[:-1].tolist()):
            if chance and states[node] is not None:
                steps, time = states[node] - states[parent], rate * tree.lengths[node]
                chance *= math.exp(-time) * time**steps / math.factorial(steps) if steps >= 0 else 0
        total += chance
    return total


def cheapest_histories(tree, costs, allowed):
    """Return the least cost, and every assignment to all nodes that has it."""
    choices = [np.flatnonzero(own) for own in allowed]
    choices += [range(len(costs.root))] * (len(tree.parents) - len(allowed))
    histories = np.array(list(product(*choices)))
    totals = costs.changes[histories[:, tree.parents[:-1]], histories[:, :-1]].sum(axis=1)
    totals += costs.root[histories[:, -1]]
    return totals.min(), histories[totals <= totals.min() + 1e-9]
