"""Penalised regression, the inner step of the weights model.

Coordinate descent would make the path depend on the order of the features, and gradient
steps crawl when features outnumber samples. So each step is solved exactly, by a
semismooth Newton method on its dual, whose unknown is the n-vector of residuals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.running.budget import require
from xsparse.solvers.penalties.penalty import Penalty


class Regression(NamedTuple):
    """A point (w, r) of the problem, with the products X'r and Xw."""

    weights: Floats
    residual: Floats
    pull: Floats
    fitted: Floats

    @classmethod
    def empty(cls, matrix: Matrix) -> "Regression":
        n, p = matrix.shape
        return cls(np.zeros(p), np.zeros(n), np.zeros(p), np.zeros(n))


def regress(
    matrix: Matrix, target: Floats, penalty: Penalty, anchor: Floats, step: float, near: Regression
) -> Regression:
    """Minimise |target - Xw|^2 + penalty(w) + |w - anchor|^2 / step, starting from `near`.

    The last term makes the minimiser unique, and vanishes when an outer loop settles.
    At the optimum w = prox(anchor + step X'r) with r = target - Xw; this solves for r.
    """

    def weights_at(pull: Floats) -> Floats:
        return penalty.prox((anchor + step * pull)[None], step).ravel()

    residual, pull = near.residual, near.pull
    weights = weights_at(pull)
    for _ in range(200):
        fitted = (
            matrix.sparse_to_samples(weights) if matrix.in_memory else matrix.to_samples(weights)
        )
        gap = target - fitted - residual
        if squares(gap) <= 1e-22 * squares(target):
            break
        direction = _newton(matrix, penalty, weights, step, gap)
        turn = matrix.to_features(direction)
        length, weights = _search(weights_at, pull, turn, weights, direction, gap)
        residual, pull = residual + length * direction, pull + length * turn
    return Regression(weights, residual, pull, fitted)


def _newton(matrix: Matrix, penalty: Penalty, weights: Floats, step: float, gap: Floats) -> Floats:
    """Solve (I + X M^-1 X') d = gap on the active features, where M = Hessian + I / step."""
    n, active = matrix.shape[0], np.flatnonzero(weights)
    if not active.size:
        return gap
    diagonal, rows, bends = penalty.curvature(weights, active)
    diagonal = diagonal + 1 / step
    if active.size <= n or not matrix.whole_columns:
        if not matrix.in_memory:
            size = 24 * active.size * max(n, active.size)
            require(size, "The weights model at this sparsity", "Raise the penalty")
        columns = matrix.take(active).values
        system = columns.T @ columns + (rows.T * bends) @ rows
        system.flat[:: active.size + 1] += diagonal
        return np.asarray(gap - columns @ np.linalg.solve(system, gap @ columns))

    spread = np.zeros((1 + len(rows), weights.size))
    spread[:, active] = np.vstack([np.ones(active.size), rows]) / diagonal
    system = matrix.weighted_gram(spread[0]) + np.eye(n)
    if len(rows):
        images = matrix.to_samples(spread[1:])
        core = np.diag(1 / bends) + spread[1:, active] @ rows.T
        system -= images.T @ np.linalg.solve(core, images)
    return np.linalg.solve(system, gap)


def _search(
    weights_at: Callable[[Floats], Floats],
    pull: Floats,
    turn: Floats,
    weights: Floats,
    direction: Floats,
    gap: Floats,
) -> tuple[float, Floats]:
    """The full step, or else one near the minimum of the dual along `direction`."""
    descent, length_squared = float(direction @ gap), float(squares(direction))
    (low, below), (high, above), length = (0.0, -descent), (1.0, 0.0), 1.0
    for attempt in range(60):
        moved = weights_at(pull + length * turn)
        slope = length * length_squared - descent + float(turn @ (moved - weights))
        if abs(slope) <= 0.1 * descent or (attempt == 0 and slope < 0):
            break
        # Regula falsi; halving the stale end keeps it from stalling at a kink.
        if slope > 0:
            high, above, below = length, slope, below / 2 if attempt else below
        else:
            low, below, above = length, slope, above / 2
        length = low + (high - low) * below / (below - above)
    return length, moved
