from functools import reduce

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from search.leaders import leaders, merge

rows = st.lists(
    st.tuples(st.sampled_from([1.0, 2.0, 3.0, -np.inf, np.nan]), st.integers(0, 6), st.integers(0, 1))
)


@given(rows, st.integers(1, 4), st.integers(1, 5))
def test_any_batching_gives_the_naive_leaders(rows, limit, batches):
    columns = np.array([(*row, tie) for tie, row in enumerate(rows)]).reshape(-1, 4)
    parts = [columns[first::batches].T for first in range(batches)]
    merged = reduce(
        merge, (leaders(limit, s, k.astype(int), group=g.astype(int), tie=t) for s, k, g, t in parts)
    )
    expected = []
    for group in (0, 1):
        best = {}
        for score, key, tie in sorted((-s, k, t) for s, k, g, t in columns if g == group and np.isfinite(s)):
            best.setdefault(key, (score, tie))
        expected += [tie for _, tie in best.values()][:limit]
    assert merged["tie"].tolist() == expected
