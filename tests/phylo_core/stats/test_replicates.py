import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from phylo_core.stats.replicates import FULL_SCALE, SCALES, draw, stratify, true_scales

partitions = st.lists(st.lists(st.sampled_from([1, 2, 7, 100, 450]), min_size=1, max_size=6), min_size=1)


@given(partitions)
def test_each_partition_keeps_its_own_number_of_sites(parts):
    weights, bounds = np.concatenate(parts).astype(float), np.cumsum([0, *map(len, parts)]).tolist()
    strata = stratify(weights, bounds)
    counts = draw(strata, 5, np.random.default_rng(1))
    for start, part in zip(bounds, parts, strict=False):
        sizes = np.maximum(np.rint(SCALES * sum(part)), 1)
        assert (counts[:, :, start : start + len(part)].sum(axis=2) == sizes[:, None]).all()
    np.testing.assert_allclose(true_scales(strata), counts[:, 0].sum(axis=1) / weights.sum(), rtol=1e-6)


def test_counts_have_the_moments_of_a_multinomial():
    weights, replicates = np.array([1.0, 4, 45, 150, 300]), 40_000
    counts = draw(stratify(weights, [0, 5]), replicates, np.random.default_rng(2)).astype(float)
    chances = weights / weights.sum()
    for scale in (0, FULL_SCALE, 9):
        size = SCALES[scale] * weights.sum()
        covariance = size * (np.diag(chances) - np.outer(chances, chances))
        sd = np.sqrt(np.diag(covariance))
        assert (abs(counts[scale].mean(axis=0) - size * chances) < 4 * sd / np.sqrt(replicates)).all()
        assert (abs(np.cov(counts[scale].T) - covariance) < 0.04 * np.outer(sd, sd)).all()


def test_an_empty_partition_is_passed_over():
    counts = draw(stratify(np.array([3.0, 5]), [0, 1, 1, 2]), 2, np.random.default_rng(1))
    assert counts[FULL_SCALE].tolist() == [[3, 5], [3, 5]]
