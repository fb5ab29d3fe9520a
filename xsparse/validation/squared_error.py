"""The squared error of a low-rank model on held-out cells, mostly without forming the model."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from xsparse.arrays import Bools, Floats, batches, ratio
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.reduced import narrowed
from xsparse.engine.matrix.tile import LowRankTerm, Tile
from xsparse.engine.reading.scaling import Scaling
from xsparse.engine.running.jit import jit
from xsparse.solvers.scores.least_squares import normal_equations

MOST_OVERLAPS = 1_000_000
"""Models of one rank share their products, while their normal equations have so many entries."""

LEAST_SHARE = 1e-6
"""An error below this share of the sum of squares has lost six digits as a difference from it."""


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
        by_rank = defaultdict(list)
        for k, (scores, _) in enumerate(models):
            by_rank[len(scores)].append(k)

        totals = np.full(len(models), self._sum_of_squares)
        for rank, alike in by_rank.items():
            most = MOST_OVERLAPS // ((1 + rank**2) * max(part.shape))
            for ks in (alike[batch] for batch in batches(len(alike), most)):
                scores = np.array([models[k][0] for k in ks])
                patterns = np.array([models[k][1][:, columns] for k in ks])
                totals[ks] -= _explained(part, scores, patterns * self._to_units[columns])

        for k in np.flatnonzero(totals < LEAST_SHARE * self._sum_of_squares).tolist():
            totals[k] = self._cell_by_cell(*models[k])
        return list(totals.tolist())

    def _cell_by_cell(self, scores: Floats, patterns: Floats) -> float:
        """The sum for one model, from its residuals. It costs a pass over all the columns."""
        features = [patterns * self._to_units]
        total = self._held_out.sweep(
            _squared_residuals, "total", samples=[scores], features=features
        )
        return float(total[0])


def _explained(matrix: Matrix, scores: Floats, patterns: Floats) -> Floats:
    """The fall in the squared error under each of some models, which are the first axis."""
    products, overlaps = normal_equations(matrix, scores)
    if overlaps is None:
        fitted = scores @ scores.mT @ patterns
    else:
        fitted = np.einsum("krqj,kqj->krj", overlaps, patterns)
    return np.asarray(np.einsum("krj,krj->k", 2 * products - fitted, patterns))


def _squared_residuals(tile: Tile, scores: Floats, patterns: Floats) -> Floats:
    residuals = tile.plus(LowRankTerm(-scores, patterns, "observed"))
    return _squares_and_count(residuals, np.ones(patterns.shape[1], bool))[:1]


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
