"""Ranks within columns, for Spearman's correlation."""

import numpy as np

from xsparse.arrays import Floats, Ints


def centered_ranks(values: Floats, counts: Ints | None = None) -> Floats:
    """Mean ranks within each column, less their mean, where row i stands `counts[i]` times.

    Values that differ by rounding alone are tied.
    """
    order = np.argsort(values, axis=0)
    rising = np.take_along_axis(values, order, 0)
    weight = np.ones(len(values)) if counts is None else counts
    above = np.cumsum(weight[order], axis=0)
    below = above - weight[order]
    tied = np.diff(rising, axis=0) <= 1e-10 * np.abs(rising).max(axis=0)
    below[1:][tied], above[:-1][tied] = 0, weight.sum()
    below = np.maximum.accumulate(below, axis=0)
    above = np.minimum.accumulate(above[::-1], axis=0)[::-1]
    ranks = np.empty(values.shape)
    np.put_along_axis(ranks, order, (below + above - weight.sum()) / 2, 0)
    return ranks
