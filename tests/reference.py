"""Naive restatements of the likelihood and of tree spaces, and the random inputs that they are fed."""

import itertools

import numpy as np
from scipy.linalg import expm
from scipy.special import logsumexp

from phylo_core.data.alignment import Alignment
from phylo_core.data.alphabet import DNA, Alphabet
from phylo_core.data.patterns import Patterns, compress
from phylo_core.models import parse_models
from phylo_core.partitions import Dataset, Partition
from phylo_core.trees.tree import ROOT, Tree, members
from tests.support import shared
from treesweep.inputs.dataset import load_dataset
from treesweep.options.groups import DataOptions, ModelInputs


def pattern_lnl(tree, codes, alphabet, q, root, rates=(1.0,), shares=(1.0,)):
    """Felsenstein's pruning, in logarithms so that it cannot underflow."""
    with np.errstate(divide="ignore"):
        classes = []
        for rate, share in zip(rates, shares, strict=True):
            partials = [np.log(alphabet.indicators()[row]) for row in codes]
            partials += [np.zeros_like(partials[0]) for _ in range(len(tree.parents) - len(codes))]
            for node, parent in enumerate(tree.parents[:-1]):
                moves = np.log(np.maximum(expm(q * rate * tree.lengths[node]), 0))
                partials[parent] += logsumexp(moves + partials[node][:, None, :], axis=2)
            classes.append(np.log(share) + logsumexp(partials[-1] + np.log(root), axis=1))
        return logsumexp(classes, axis=0)


def model_lnl(tree, data):
    parts = zip(data.patterns, data.models, strict=True)
    return np.concatenate([partition_lnl(tree, patterns, model) for patterns, model in parts])


def partition_lnl(tree, patterns, model):
    """Sum over a mixture's components. Lumped states and site profiles are written out naively too."""
    codes, alphabet = patterns.codes, patterns.alphabet
    if lumps := model.family.lumps:
        masks = [sum({1 << lumps[state] for state in members(mask)}) for mask in alphabet.masks]
        alphabet = Alphabet("pair", model.family.state_names, alphabet.symbols, tuple(masks))
    if model.has_site_profiles:
        values, exchange = [], model.chain.q / model.chain.root * (1 - np.eye(20))
        for column, profile in zip(codes.T, patterns.profiles, strict=True):
            q = exchange * profile - np.diag(exchange @ profile)
            q /= -q.diagonal() @ profile
            values += pattern_lnl(tree, column[:, None], alphabet, q, profile, *model.rate_classes).tolist()
        return np.array(values)
    each = [
        pattern_lnl(tree, codes, alphabet, chain.q, chain.root, *rest) for chain, *rest in model.processes
    ]
    return logsumexp(each, axis=0)


def load_partitions(source, alignment):
    return list(load_dataset(alignment, DataOptions(), partitions=source, model="auto").setup.partitions)


def dataset(patterns, models):
    """Give patterns, or a list of them for several partitions, the models that this text names."""
    each = [patterns] if isinstance(patterns, Patterns) else patterns
    stops = np.cumsum([len(own.site_patterns) for own in each])
    return Dataset(
        tuple(
            Partition(f"part{k}", own, model, np.arange(stop - len(own.site_patterns), stop))
            for k, (own, model, stop) in enumerate(zip(each, parse_models(models, each), stops, strict=True))
        )
    )


def read_dataset(alignment, model=None, partitions=None, **options):
    return load_dataset(alignment, ModelInputs(**options), model=model, partitions=partitions).data


def names(count):
    return tuple(f"t{k:04}" for k in range(count))


def random_tree(rng, count, *, rooted=False, polytomies=False, scale=0.1, clock=False):
    parents, loose, heights = [ROOT] * count, list(range(count)), [0.0] * count
    while len(loose) > 1:
        size = (
            len(loose)
            if len(loose) == 3 and not rooted
            else min(2 + polytomies * rng.integers(3), len(loose))
        )
        for _ in range(size):
            parents[loose.pop(rng.integers(len(loose)))] = len(parents)
        loose.append(len(parents))
        parents.append(ROOT)
        heights.append(heights[-1] + scale * rng.uniform(0.2, 1))
    lengths = np.array(heights)[parents] - heights if clock else scale * rng.uniform(0.2, 2, len(parents))
    tree = Tree.from_parents(names(count), np.array(parents, np.int32), lengths)
    return tree if rooted else tree.unrooted()


def random_patterns(rng, count, sites, alphabet=DNA, ambiguous=0.1):
    """Columns that mostly hold one state, with other states and every kind of ambiguity strewn in."""
    shape, states = (count, sites), len(alphabet.states)
    codes = np.where(
        rng.random(shape) < 0.3, rng.integers(states, size=shape), rng.integers(states, size=sites)
    )
    codes = np.where(rng.random(shape) < ambiguous, rng.integers(len(alphabet.masks), size=shape), codes)
    return compress(Alignment(names(count), codes.astype(np.uint8), alphabet))


def expected_patterns(tree, model, sites=10_000):
    """Every DNA pattern, weighted by its exact expected count."""
    codes = np.array(list(itertools.product(range(4), repeat=len(tree.taxa))), np.uint8).T.copy()
    weights = sites * np.exp(
        pattern_lnl(tree, codes, DNA, model.chain.q, model.chain.root, *model.rate_classes)
    )
    return Patterns(tree.taxa, codes, weights, DNA, np.arange(len(weights)))


def all_topologies(count, *, rooted):
    """Every binary topology as a set of clades; unrooted, as the sides that lack taxon 0."""

    def resolutions(tips):
        if len(tips) == 1:
            yield frozenset()
        for size in range(len(tips) - 1):
            for others in itertools.combinations(tips[1:], size):
                left, right = (tips[0], *others), tuple(tip for tip in tips[1:] if tip not in others)
                own = {sum(1 << tip for tip in side) for side in (left, right) if len(side) > 1}
                for a, b in itertools.product(list(resolutions(left)), list(resolutions(right))):
                    yield a | b | own

    return set(resolutions(tuple(range(not rooted, count))))


def table(name):
    """Return a reference table's fixed model, if it names one, its log-likelihoods and its trees."""
    lines = shared(f"reference/{name}.tsv").read_text().splitlines()
    model = next((line.split(": ")[1] for line in lines if line.startswith("# model")), None)
    rows = [line.split("\t") for line in lines if line.startswith("-")]
    return model, np.array([float(row[0]) for row in rows]), [row[1] for row in rows]
