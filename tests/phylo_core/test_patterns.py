from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from phylo_core.data.patterns import compress
from tests.phylo_core.strategies import sequence_sets
from tests.reference import read_dataset
from treesweep.inputs.sources import load_alignment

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
    charsets = {f"p{k}": " ".join(map(str, 1 + np.flatnonzero(owner == k))) for k in np.unique(owner)}
    found = read_dataset(alignment, partitions=charsets)
    codes = np.hstack([patterns.codes for patterns in found.patterns])
    rows = [found.taxa.index(name) for name in alignment.taxa]
    assert np.array_equal(codes[rows][:, found.site_patterns], alignment.codes)
    assert found.partition_names == tuple(f"p{k}" for k in dict.fromkeys(owner))
    for partition, own in zip(found.partitions, found.slices, strict=True):
        assert set(found.site_patterns[partition.columns]) == set(range(own.start, own.stop))
        assert own.stop - own.start == len(set(map(bytes, alignment.codes.T[partition.columns])))
        assert found.weights[own].sum() == len(partition.columns)
