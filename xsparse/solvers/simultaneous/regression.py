"""Penalised regression, the inner step of the weights model.

It minimises |y - Xw|^2 + penalty(w) + |w - anchor|^2 / step. The last term makes the minimiser
unique, and vanishes when an outer loop settles.

Coordinate descent would make the path depend on the order of the features, and gradient steps
crawl when features outnumber samples. So the problem is solved exactly, by a semismooth Newton
method on its dual, whose unknown is the n-vector r of residuals:

1. Given r, the weights are w = prox(anchor + step X'r).
2. Stop if the discrepancy y - Xw - r has vanished.
3. Find the Newton direction for r, which needs the active features only.
4. Search along it, and repeat.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.running.budget import require
from xsparse.solvers.penalties.penalty import Curvature, Penalty


class Regression(NamedTuple):
    """A point (w, r) of the problem, with the `gradient` X'r and the `fitted` values Xw."""

    weights: Floats
    residual: Floats
    gradient: Floats
    fitted: Floats

    @classmethod
    def empty(cls, matrix: Matrix) -> "Regression":
        n, p = matrix.shape
        return cls(np.zeros(p), np.zeros(n), np.zeros(p), np.zeros(n))

    @classmethod
    def stacked(cls, fits: list["Regression"]) -> "Regression":
        """Several fits, along a new first axis."""
        return cls(*(np.array(arrays) for arrays in zip(*fits, strict=True)))

    @classmethod
    def joined(cls, fits: list["Regression"]) -> "Regression":
        """Several stacks of fits, as one."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*fits, strict=True)))

    def row(self, r: int) -> "Regression":
        """One fit of a stack."""
        return Regression(*(array[r] for array in self))


def regress(
    matrix: Matrix, target: Floats, penalty: Penalty, anchor: Floats, step: float, start: Regression
) -> Regression:
    """The minimiser for the `target` y."""

    def weights_at(gradient: Floats) -> Floats:
        return penalty.prox((anchor + step * gradient)[None], step).ravel()

    to_samples = matrix.sparse_to_samples if matrix.in_memory else matrix.to_samples
    residual = start.residual
    gradient = start.gradient
    weights = weights_at(gradient)
    # Should these steps not be enough, the outer loop sees the weights move, and goes on from here.
    for _ in range(200):
        fitted = to_samples(weights)
        discrepancy = target - fitted - residual
        if squares(discrepancy) <= 1e-22 * squares(target):
            break

        direction = _newton_direction(matrix, penalty, weights, step, discrepancy)
        gradient_change = matrix.to_features(direction)
        length, weights = _line_search(
            weights_at, weights, gradient, gradient_change, direction, discrepancy
        )
        residual = residual + length * direction
        gradient = gradient + length * gradient_change
    return Regression(weights, residual, gradient, fitted)


def _newton_direction(
    matrix: Matrix, penalty: Penalty, weights: Floats, step: float, discrepancy: Floats
) -> Floats:
    """Solve (I + X M^-1 X') d = discrepancy on the active features; M is Hessian + I / step."""
    active = np.flatnonzero(weights)
    if not active.size:
        return discrepancy
    hessian = penalty.curvature(weights, active)
    damped = hessian._replace(diagonal=hessian.diagonal + 1 / step)
    if active.size <= matrix.shape[0] or not matrix.whole_columns:
        return _solve_among_features(matrix, active, damped, discrepancy)
    return _solve_among_samples(matrix, active, damped, discrepancy)


def _solve_among_features(
    matrix: Matrix, active: Ints, damped: Curvature, discrepancy: Floats
) -> Floats:
    """By Woodbury's identity, d = discrepancy - X (X'X + M)^-1 X' discrepancy."""
    if not matrix.in_memory:
        size = 24 * active.size * max(matrix.shape[0], active.size)
        require(size, "The weights model at this sparsity", "Raise the penalty")
    columns = matrix.take(active).values
    system = columns.T @ columns + (damped.rows.T * damped.coefficients) @ damped.rows
    system.flat[:: active.size + 1] += damped.diagonal
    return np.asarray(discrepancy - columns @ np.linalg.solve(system, discrepancy @ columns))


def _solve_among_samples(
    matrix: Matrix, active: Ints, damped: Curvature, discrepancy: Floats
) -> Floats:
    """M is a diagonal D plus a few rows U, so Woodbury's identity gives its inverse."""
    n, p = matrix.shape
    inverse_diagonal = np.zeros(p)
    inverse_diagonal[active] = 1 / damped.diagonal
    system = matrix.weighted_gram(inverse_diagonal) + np.eye(n)

    if len(damped.rows):
        scaled_rows = np.zeros((len(damped.rows), p))
        scaled_rows[:, active] = damped.rows / damped.diagonal
        images = matrix.to_samples(scaled_rows)
        capacitance = np.diag(1 / damped.coefficients) + scaled_rows[:, active] @ damped.rows.T
        system -= images.T @ np.linalg.solve(capacitance, images)
    return np.linalg.solve(system, discrepancy)


def _line_search(
    weights_at: Callable[[Floats], Floats],
    weights: Floats,
    gradient: Floats,
    gradient_change: Floats,
    direction: Floats,
    discrepancy: Floats,
) -> tuple[float, Floats]:
    """The full step, or else one near the dual's minimum along `direction`; and its weights."""
    descent = float(direction @ discrepancy)
    squared_norm = float(squares(direction))

    low, high = 0.0, 1.0
    slope_at_low = -descent
    slope_at_high = 0.0
    length = 1.0
    for attempt in range(60):
        moved = weights_at(gradient + length * gradient_change)
        slope = length * squared_norm - descent + float(gradient_change @ (moved - weights))
        if abs(slope) <= 0.1 * descent or (attempt == 0 and slope < 0):
            break

        # Regula falsi; halving the stale end keeps it from stalling at a kink.
        if slope > 0:
            high = length
            slope_at_high = slope
            if attempt > 0:
                slope_at_low /= 2
        else:
            low = length
            slope_at_low = slope
            slope_at_high /= 2
        length = low + (high - low) * slope_at_low / (slope_at_low - slope_at_high)
    return length, moved
