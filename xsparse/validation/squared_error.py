"""The squared error of a low-rank model on held-out cells, without forming the model."""

import numpy as np

from xsparse.arrays import Bools, Floats, ratio
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.reduced import narrowed
from xsparse.engine.matrix.tile import Tile
from xsparse.engine.reading.scaling import Scaling
from xsparse.engine.running.jit import jit
from xsparse.solvers.scores.variance import gains


def in_units(trained: Scaling, units: Floats) -> Scaling:
    """The centres of a training part, with the factors that all folds share."""
    return Scaling(trained.center, units, trained.fill)


class SquaredError:
    """Called with a model's scores and patterns, it gives the sum over `count` observed cells."""

    def __init__(self, held_out: Matrix, units: Floats, trained_factor: Floats):
        """`held_out` is scaled `in_units`, but the models were fitted under `trained_factor`."""
        self._held_out = held_out
        self._to_units = ratio(units, trained_factor)
        totals = held_out.sweep(_squares_and_count, "total", features=[units != 0])
        self._sum_of_squares = float(totals[0])
        self.count = float(totals[1])

    def __call__(self, scores: Floats, patterns: Floats) -> float:
        selected = np.flatnonzero(patterns.any(axis=0))
        part, columns = narrowed(self._held_out, selected)
        patterns = (patterns * self._to_units)[:, columns]
        if not patterns.size:
            return self._sum_of_squares
        explained = float(gains(part, scores, patterns).sum())
        return max(self._sum_of_squares - explained, 0.0)


def _squares_and_count(tile: Tile, counted: Bools) -> Floats:
    if tile.observed is not None:
        return _of_observed(tile.values, tile.observed, counted)
    return np.array([np.vdot(tile.values, tile.values), len(tile.values) * counted.sum()])


@jit
def _of_observed(values: Floats, weights: Floats, counted: Bools) -> Floats:
    total = 0.0
    count = 0
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            # The values already carry their weights, which must count once and not twice.
            is_observed = weights[i, j] > 0
            total += values[i, j] ** 2 / weights[i, j] if is_observed else 0.0
            count += is_observed & counted[j]
    return np.array([total, count])
