"""Ranks within columns, for Spearman's correlation."""

import numpy as np

from xsparse.arrays import Floats, Ints


def centered_ranks(values: Floats, counts: Ints | None = None) -> Floats:
    """Mean ranks within each column, less their mean, where row i stands `counts[i]` times.

    Values that differ by rounding alone are tied. SciPy's `rankdata` has neither that nor counts.
    """
    weight = np.ones(len(values)) if counts is None else counts
    n = weight.sum()
    order = np.argsort(values, axis=0)
    rising = np.take_along_axis(values, order, 0)

    # Each value fills the places after `below`, up to `above`.
    above = np.cumsum(weight[order], axis=0)
    below = above - weight[order]

    # Tied values share all their places.
    ties_with_next = np.diff(rising, axis=0) <= 1e-10 * np.abs(rising).max(axis=0)
    below[1:][ties_with_next] = 0
    above[:-1][ties_with_next] = n
    below = np.maximum.accumulate(below, axis=0)
    above = np.minimum.accumulate(above[::-1], axis=0)[::-1]

    ranks = np.empty(values.shape)
    np.put_along_axis(ranks, order, (below + above - n) / 2, 0)
    return ranks
