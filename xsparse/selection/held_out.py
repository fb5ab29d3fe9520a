"""What runs for each fold: fit on one part, and score on the other. Arrays only."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio, squares
from xsparse.engine.matrix.base import Matrix, Tile
from xsparse.engine.reading.moments import Recipe, Scaling
from xsparse.engine.resampling import Fold, OpenData, narrowed, resampled, under
from xsparse.engine.scan import Prepared, Scan
from xsparse.selection.study import Failure, attempt
from xsparse.solvers.rank_one.canonical import Cca, centered, mean_correlation, mean_pair_product
from xsparse.solvers.scores.variance import gains


@dataclass(frozen=True)
class Setup:
    """How a training part is preprocessed, and what a `Survey` of all samples showed."""

    recipe: Recipe
    used: Bools
    units: Floats
    complete: Bools
    presence: Bools

    def prepare(self, data: OpenData) -> Prepared:
        return Scan(data, self.recipe, self.used).prepared()


class Trial(NamedTuple):
    """One fit on one fold."""

    error: Any
    n_selected: int
    converged: bool
    extra: Any = None


class Errors:
    """Squared errors of low-rank models on held-out cells, in common units."""

    def __init__(self, held_out: Matrix, units: Floats, trained: Floats):
        """`held_out` is centred as in training and multiplied by `units`, not by `trained`."""
        self._matrix, self._to_units = held_out, ratio(units, trained)
        self.total, self.count = held_out.sweep(_totals, "total", features=[units != 0])

    def __call__(self, scores: Floats, patterns: Floats) -> float:
        part, columns = narrowed(self._matrix, np.flatnonzero(patterns.any(axis=0)))
        patterns = (patterns * self._to_units)[:, columns]
        if not patterns.size:
            return float(self.total)
        return max(float(self.total - gains(part, scores, patterns).sum()), 0.0)


def _totals(tile: Tile, counted: Bools) -> Floats:
    if tile.observed is None:
        return np.array([np.vdot(tile.values, tile.values), len(tile.values) * counted.sum()])
    total = np.vdot(tile.values / np.maximum(tile.observed, 1e-300), tile.values)
    return np.array([total, (tile.observed > 0).sum(axis=0) @ counted])


def in_units(scaling: Scaling, units: Floats) -> Scaling:
    """The training centres, with factors that all folds share."""
    return Scaling(scaling.center, units, scaling.fill)


def on_cells(data: OpenData, task: tuple[Setup, Fold, Sequence[Any]]) -> list[Trial | Failure]:
    """The mean squared error of each solver on a fold of cells (Witten's Algorithm 5)."""
    setup, fold, solvers = task
    trained = setup.prepare(resampled(data, hidden=fold))
    held_out = resampled(data, hidden=Fold(fold.folds, fold.number, alone=True))
    unweighted = None if trained.matrix.mean_weight is None else np.ones(setup.units.size)
    matrix = under(held_out, in_units(trained.scaling, setup.units), unweighted)
    errors = Errors(matrix, setup.units, trained.scaling.factor)

    def trial(solver: Any) -> Trial:
        if not errors.count:
            raise ValueError("A fold holds no observed cell. Use fewer folds.")
        fit = solver.fit(trained.matrix)
        error = errors(*fit.model) / errors.count
        return Trial(error, int(np.count_nonzero(fit.sparse)), bool(np.all(fit.converged)))

    return [attempt(trial, solver) for solver in solvers]


class Split(NamedTuple):
    """Rows in rising order."""

    train: Ints
    test: Ints


class Trained(NamedTuple):
    """Of a `cca` on a training part: its correlations, and its non-zeros.

    `means` is what the training means add to the held-out scores.
    """

    correlations: Floats
    means: Floats
    columns: Ints
    vectors: Floats


def on_correlations(
    data: OpenData, task: tuple[Setup, Split, Sequence[Cca]]
) -> list[Trial | Failure]:
    """Each solver's (blocks, R, samples) held-out scores, about their training means."""
    setup, split, solvers = task
    trained = setup.prepare(resampled(data, split.train))
    held_out = under(resampled(data, split.test), trained.scaling)
    blanks = np.where(setup.presence, 1, np.nan)[:, None]

    def trial(solver: Cca) -> Trial:
        fit = solver.fit(trained.matrix)
        active = np.flatnonzero(fit.sparse.any(axis=0))
        part, columns = narrowed(held_out, active)
        plain = solver.scores(part, fit, columns)
        scores = plain
        if trained.offset.any():
            scores = solver.scores(centered(part, trained.offset[columns]), fit, columns)
        means = plain - scores
        scores = scores * blanks[..., split.test]

        is_reduced = fit.scores.shape[-1] != split.train.size
        if is_reduced and not trained.offset.any() and setup.presence.all():
            own = mean_pair_product(ratio(fit.scores, np.sqrt(squares(fit.scores))[..., None]))
        else:
            real = fit.scores
            if is_reduced or trained.offset.any():
                real = solver.scores(centered(trained.matrix, trained.offset), fit)
            own = mean_correlation(real * blanks[..., split.train])
        lacking = 0, solver.rules[0].rank - len(fit.sparse)
        extra = Trained(np.pad(own, lacking), means, active, fit.sparse[:, active])
        scores = np.pad(scores, [(0, 0), lacking, (0, 0)])
        return Trial(scores, int(np.count_nonzero(fit.sparse)), bool(fit.converged.all()), extra)

    return [attempt(trial, solver) for solver in solvers]
