from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from phylo_core.alignment import Partition
from phylo_core.patterns import compress
from tests.phylo_core.strategies import sequence_sets
from treesweep.inputs import load_alignment

alignments = sequence_sets(symbols="AAC-").map(load_alignment)


def expanded(patterns, alignment):
    return patterns.codes[[patterns.taxa.index(name) for name in alignment.taxa]][:, patterns.site_patterns]


@given(alignments)
def test_patterns_are_the_distinct_columns_with_their_counts(alignment):
    patterns = compress(alignment)
    assert np.array_equal(expanded(patterns, alignment), alignment.codes)
    assert sorted(patterns.weights) == sorted(Counter(map(bytes, alignment.codes.T)).values())
    assert patterns.sites == alignment.sites


@given(sequence_sets(symbols="AAC-"), st.data())
def test_the_order_of_sequences_and_sites_does_not_matter(sequences, data):
    one = compress(load_alignment(sequences))
    sites = data.draw(st.permutations(range(int(one.sites))))
    names = data.draw(st.permutations(list(sequences)))
    other = compress(load_alignment({name: "".join(sequences[name][k] for k in sites) for name in names}))
    assert other.taxa == one.taxa
    assert np.array_equal(other.codes, one.codes)
    assert np.array_equal(other.weights, one.weights)
    assert np.array_equal(other.site_patterns, one.site_patterns[sites])


@given(alignments, st.data())
def test_columns_merge_only_within_a_partition(alignment, data):
    owner = np.array([data.draw(st.integers(0, 2)) for _ in range(alignment.sites)])
    partitions = [Partition(f"p{k}", np.flatnonzero(owner == k)) for k in np.unique(owner)]
    patterns = compress(alignment, partitions)
    assert np.array_equal(expanded(patterns, alignment), alignment.codes)
    assert patterns.partition_names == tuple(partition.name for partition in partitions)
    for partition, own in zip(partitions, patterns.slices, strict=True):
        assert set(patterns.site_patterns[partition.sites]) == set(range(own.start, own.stop))
        assert own.stop - own.start == len(set(map(bytes, alignment.codes.T[partition.sites])))
        assert patterns.weights[own].sum() == len(partition.sites)
