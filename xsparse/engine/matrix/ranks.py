"""Ranks within columns, for Spearman's correlation."""

import numpy as np

from xsparse.arrays import Floats, Ints, batches
from xsparse.engine.running.jit import jit

CELLS_PER_SORT = 200_000


def centered_ranks(values: Floats, counts: Ints | None = None) -> Floats:
    """Mean ranks within each column, less their mean, where row i stands `counts[i]` times.

    Values that differ by rounding alone are tied. SciPy's `rankdata` has neither that nor counts.
    """
    n, p = values.shape
    weights = np.ones(n) if counts is None else counts.astype(float)
    ranks = np.empty((p, n))
    for batch in batches(p, CELLS_PER_SORT // n):
        columns = np.ascontiguousarray(values[:, batch].T)
        _rank_rows(columns, np.argsort(columns, axis=1), weights, ranks[batch])
    return ranks.T


@jit
def _rank_rows(rows: Floats, orders: Ints, weights: Floats, ranks: Floats) -> None:
    total = weights.sum()
    for i in range(len(rows)):
        order = orders[i]
        rising = rows[i][order]
        rounding = 1e-10 * max(abs(rising[0]), abs(rising[-1]))

        # Each run of tied values shares the places after `below`, up to `above`.
        start = 0
        below = 0.0
        above = 0.0
        for stop in range(1, order.size + 1):
            above += weights[order[stop - 1]]
            if stop == order.size or rising[stop] - rising[stop - 1] > rounding:
                for k in range(start, stop):
                    ranks[i, order[k]] = (below + above - total) / 2
                start = stop
                below = above
