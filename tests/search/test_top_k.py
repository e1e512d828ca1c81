from functools import reduce

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from search.top_k import top_rows

rows = st.lists(
    st.tuples(st.sampled_from([1.0, 2.0, 3.0, -np.inf, np.nan]), st.integers(0, 6), st.integers(0, 1))
)


@given(rows, st.integers(1, 4), st.integers(1, 5))
def test_any_batching_gives_the_naive_best(rows, limit, batches):
    columns = np.array([(*row, tie) for tie, row in enumerate(rows)]).reshape(-1, 4)

    def top(table):
        scores, keys, groups, ties = table.T
        return table[top_rows(limit, scores, keys.astype(int), groups.astype(int), ties)]

    merged = reduce(
        lambda one, other: top(np.vstack([one, other])), (top(columns[k::batches]) for k in range(batches))
    )
    expected = []
    for group in (0, 1):
        best = {}
        for score, key, tie in sorted((-s, k, t) for s, k, g, t in columns if g == group and np.isfinite(s)):
            best.setdefault(key, (score, tie))
        expected += [tie for _, tie in best.values()][:limit]
    assert merged[:, 3].tolist() == expected
