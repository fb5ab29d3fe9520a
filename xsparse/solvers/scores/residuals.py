"""How far from a model a new sample is expected to lie, judged by the training samples.

A training sample's residuals are too small, most of all on wide data: it has helped to set each
feature's mean, its regression on the scores, and its scale. Leaving the sample out would undo that:

1. A residual grows by 1 / (1 - h), where h is the sample's leverage in the feature's regression.
2. A scaled feature is divided by the deviation of the other samples alone.
"""

from functools import partial

import numpy as np

from xsparse.arrays import Floats, Ints, ratio
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.tile import Tile
from xsparse.engine.running.jit import jit
from xsparse.solvers.scores.least_squares import sequential_basis

# A feature that varies in one sample alone would have no variance left without it.
LEAST_VARIANCE_LEFT = 0.1
# So many samples are enough to set a limit by.
MOST_SAMPLES = 1_000


def held_out_squares(
    matrix: Matrix,
    scores: Floats,
    patterns: Floats,
    sides: list[slice],
    *,
    n_removed: int,
    scale_power: float,
) -> Floats:
    """Each (side, sample)'s sum of squared residuals, as if it had been held out; NaN if absent.

    Of many samples, only some are taken, evenly over the range of the scores.
    `scores` is (sides, R, n). Preprocessing took `n_removed` degrees of freedom from each feature,
    and divided it by this power of its deviation.
    """
    n, p = matrix.shape
    side_of_column = np.full(p, -1)
    for k, side in enumerate(sides):
        side_of_column[side] = k
    patterns = np.pad(patterns, [(0, 0), (0, p - patterns.shape[1])])
    if matrix.mean_weight is not None:
        patterns = patterns * np.sqrt(matrix.mean_weight)

    is_absent = np.isnan(scores).sum(axis=1) > 0
    if is_absent.any():
        scores = np.nan_to_num(scores)
    df = max(n - n_removed, 2)
    inverse_squares = ratio(n / df, matrix.column_squares)
    rows = _spread_rows(scores)
    sums, counts = (matrix if rows.size == n else matrix.rows(rows)).sweep(
        partial(_sums_by_side, scale_power),
        "samples",
        samples=[scores[..., rows]],
        features=[patterns, inverse_squares, side_of_column],
    )

    for k, side in enumerate(sides):
        takes_part = matrix.column_squares[side] > 0
        # Only a feature with a loading was regressed on a component.
        regressed_shares = (patterns[:, side] != 0).sum(axis=1) / max(takes_part.sum(), 1)
        unit_scores = sequential_basis(scores[k]) @ scores[k][:, rows]
        leverage = np.minimum(n_removed / n + regressed_shares @ unit_scores**2, 0.9)
        sums[k] *= ratio(takes_part.sum(), counts[k]) / (1 - leverage) ** 2
    return np.where(is_absent[:, rows], np.nan, sums * ((df - 1) / df) ** scale_power)


def _spread_rows(scores: Floats) -> Ints:
    n = scores.shape[-1]
    if n <= MOST_SAMPLES:
        return np.arange(n)
    places = (np.arange(MOST_SAMPLES) + 0.5) * n // MOST_SAMPLES
    return np.sort(np.argsort(scores.sum(axis=(0, 1)))[places.astype(int)])


def _sums_by_side(
    power: float, tile: Tile, scores: Floats, patterns: Floats, inverse_squares: Floats, side: Ints
) -> Floats:
    """The sums of squared residuals stacked on the counts of cells, as (2, sides, samples)."""
    sums = np.zeros((2, len(scores), len(tile.values)))
    weights = np.empty((0, 0)) if tile.observed is None else tile.observed
    patterns = np.ascontiguousarray(patterns)
    for k in range(len(scores)):
        columns = np.flatnonzero(side == k)
        if not columns.size:
            continue
        by_sample = np.ascontiguousarray(scores[k].T)
        span = (columns[0], columns[-1] + 1)
        sums[:, k] = _row_sums(
            tile.values, weights, by_sample, patterns, inverse_squares, power, *span
        )
    return sums


@jit
def _row_sums(
    values: Floats,
    weights: Floats,
    scores: Floats,
    patterns: Floats,
    inverse_squares: Floats,
    power: float,
    start: int,
    stop: int,
) -> Floats:
    """Over some columns of a tile. With no `weights`, every cell is observed."""
    sums = np.zeros((2, values.shape[0]))
    inverse = inverse_squares[start:stop]
    n_taking_part = np.count_nonzero(inverse)
    squares = np.empty(stop - start)
    for i in range(values.shape[0]):
        row = values[i, start:stop]
        squares[:] = 0
        for r in range(patterns.shape[0]):
            score = scores[i, r]
            pattern = patterns[r, start:stop]
            for j in range(row.size):
                squares[j] += score * pattern[j]

        if weights.size:  # the values carry their weights already
            weight = weights[i, start:stop]
            for j in range(row.size):
                is_counted = weight[j] > 0 and inverse[j] > 0
                residual = row[j] - weight[j] * squares[j]
                squares[j] = residual * residual / weight[j] if is_counted else 0.0
                sums[1, i] += is_counted
        else:
            for j in range(row.size):
                squares[j] = (row[j] - squares[j]) ** 2
            sums[1, i] = n_taking_part

        if power:
            for j in range(row.size):
                variance_left = max(1 - row[j] * row[j] * inverse[j], LEAST_VARIANCE_LEFT)
                squares[j] /= variance_left if power == 1 else np.sqrt(variance_left)
        sums[0, i] = squares.sum()
    return sums
