"""A side for many runs on each of some matrices of few rows, as the Y'X of several folds are.

No column's covariance with a target exceeds the product of their norms, and with few rows that
bound is close. So the columns are sorted by their norms, and a run skips those at the end that
cannot reach its threshold. Without this side, tuning `plsda` (benchmark job 11) takes 1.5 times as
long.
"""

from collections.abc import Sequence

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, squares
from xsparse.engine.matrix.base import InMemory
from xsparse.engine.running.jit import jit
from xsparse.solvers.penalties.penalty import ENTRY_THRESHOLD
from xsparse.solvers.penalties.thresholds import NEAR, TIE, find_threshold, soft_unit
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.rank_one.sides import Side


class SortedSide(Side):
    """Each of the (count, n, p) `matrices` serves as many of the runs in a row."""

    def __init__(self, matrices: Floats, rules: Sequence[Rule]):
        super().__init__(InMemory(matrices[0, :0]), rules)  # it has the columns, and no cell
        self._matrices = matrices
        self._n_each = len(rules) // len(matrices)

        norms = np.sqrt(squares(matrices.mT))
        orders = np.argsort(-norms)
        self._norms_in_order = np.take_along_axis(norms, orders, 1)
        self._sorted = np.array([m.take(o, 1) for m, o in zip(matrices, orders, strict=True)])

    @staticmethod
    def takes(rules: Sequence[Rule]) -> bool:
        """Whether each step is one threshold, which the skipped columns have no part in."""
        return all(rules[0].goes_with(rule) and not rule.is_relative_to_norm for rule in rules)

    def begin(self) -> None:
        super().begin()
        self._matrix_of_run: Ints = np.arange(len(self.rules)) // self._n_each

    def keep_runs(self, rows: Bools) -> None:
        super().keep_runs(rows)
        self._matrix_of_run = self._matrix_of_run[rows]

    def update(self, targets: Floats, deflation: Floats | None) -> Floats:
        self._targets = targets
        scores = np.empty(targets.shape)
        thresholds = self.thresholds[:, 0, ENTRY_THRESHOLD]
        _, kinds, amounts = self._going
        matrices = self._sorted, self._norms_in_order, self._matrix_of_run
        if _take_steps(*matrices, targets, kinds, amounts, thresholds, scores):
            for row in np.flatnonzero(thresholds < 0).tolist():
                scores[row] = self._matrices[self._matrix_of_run[row]] @ self.vector(row)
        return scores

    def vector(self, row: int) -> Floats:
        """From the usual step on all columns, which also breaks ties."""
        run = slice(row, row + 1)
        covariances = self._targets[run] @ self._matrices[self._matrix_of_run[row]]
        return np.asarray(self._going.of_span(run)(covariances, self.thresholds[run])[0])

    def _covariances(self, targets: Floats, deflation: Floats | None) -> Floats:
        """Those of all the runs, at their start."""
        by_matrix = targets.reshape(len(self._matrices), self._n_each, -1)
        return (by_matrix @ self._matrices).reshape(len(targets), -1)


@jit
def _take_steps(
    matrices: Floats,
    norms: Floats,
    matrix_of_run: Ints,
    targets: Floats,
    kinds: Ints,
    amounts: Floats,
    thresholds: Floats,
    scores: Floats,
) -> bool:
    """Fill the `scores`, and overwrite the last `thresholds`. True if any is a tie's."""
    p = matrices.shape[2]
    room = np.empty(p)
    for run in range(len(targets)):
        matrix = matrices[matrix_of_run[run]]
        falling = norms[matrix_of_run[run]]
        length = np.sqrt((targets[run] ** 2).sum())
        guess = thresholds[run]

        # First try the columns that can come near the last threshold.
        n_likely = p - np.searchsorted(falling[::-1], NEAR * guess / length)
        for width in n_likely, p:
            values = room[:width]
            _to_features(matrix, targets[run], values)
            thresholds[run] = find_threshold(values, kinds[run], amounts[run], guess)
            if width == p or (1 - TIE) * thresholds[run] > falling[width] * length:
                break
        soft_unit(values, thresholds[run], values)
        _to_samples(matrix, values, scores[run])
    return bool((thresholds < 0).any())


# The products with as many leading columns as the `values` have entries.


@jit
def _to_features(matrix: Floats, target: Floats, values: Floats) -> None:
    values[:] = 0
    for i in range(len(matrix)):
        row = matrix[i]
        weight = target[i]
        for j in range(values.size):
            values[j] += weight * row[j]


@jit
def _to_samples(matrix: Floats, values: Floats, score: Floats) -> None:
    for i in range(len(matrix)):
        row = matrix[i]
        total = 0.0
        for j in range(values.size):
            total += row[j] * values[j]
        score[i] = total
