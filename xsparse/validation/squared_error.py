"""The squared error of a low-rank model on held-out cells, without forming the model."""

from collections.abc import Sequence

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
    """Measures models by their sum of squared errors over `count` observed cells."""

    def __init__(self, held_out: Matrix, units: Floats, trained_factor: Floats):
        """`held_out` is scaled `in_units`, but the models were fitted under `trained_factor`."""
        self._held_out = held_out
        self._to_units = ratio(units, trained_factor)
        totals = held_out.sweep(_squares_and_count, "total", features=[units != 0])
        self._sum_of_squares = float(totals[0])
        self.count = float(totals[1])

    def of_each(self, models: Sequence[tuple[Floats, Floats]]) -> list[float]:
        """The sum for each model's scores and patterns. Their columns are taken out only once."""
        is_selected = np.zeros(self._to_units.size, bool)
        for _, patterns in models:
            is_selected |= patterns.any(axis=0)
        if not is_selected.any():
            return [self._sum_of_squares] * len(models)

        part, columns = narrowed(self._held_out, np.flatnonzero(is_selected))
        totals = []
        for scores, patterns in models:
            explained = gains(part, scores, patterns[:, columns] * self._to_units[columns]).sum()
            totals.append(max(self._sum_of_squares - float(explained), 0.0))
        return totals


def _squares_and_count(tile: Tile, counted: Bools) -> Floats:
    if tile.weights is not None:
        return _of_observed(tile.values, tile.weights, counted)
    return np.array([np.vdot(tile.values, tile.values), len(tile.values) * counted.sum()])


@jit
def _of_observed(values: Floats, weights: Floats | Bools, counted: Bools) -> Floats:
    total = 0.0
    count = 0
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            # The values already carry their weights, which must count once and not twice.
            is_observed = weights[i, j] > 0
            total += values[i, j] ** 2 / weights[i, j] if is_observed else 0.0
            count += is_observed & counted[j]
    return np.array([total, count])
