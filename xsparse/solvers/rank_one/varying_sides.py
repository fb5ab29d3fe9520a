"""Sides whose runs differ in their matrix, and not only in their rule."""

from collections.abc import Sequence

import numpy as np

from xsparse.arrays import Floats, Ints, squares
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.running.jit import jit
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.rank_one.sides import Side


class StackedSide(Side):
    """Each of some small (count, n, p) `matrices` serves as many of the runs in a row."""

    def __init__(self, matrices: Floats, rules: Sequence[Rule]):
        super().__init__(InMemory(matrices[0, :0]), rules)  # it has the columns, and no cell
        self._matrices = matrices
        self._n_each = len(rules) // len(matrices)

    def _matrices_in_memory(self) -> Floats:
        return self._matrices

    def _norms_by_matrix(self) -> Floats:
        return np.sqrt(squares(self._matrices.mT))

    def _to_features(self, targets: Floats, runs: Ints) -> Floats:
        products = np.empty((len(targets), self.rule.n_features))
        _each_to_features(self._matrices, runs // self._n_each, targets, products)
        return products

    def _to_samples(self, vectors: Floats) -> Floats:
        return _each_to_samples(self._matrices, self._runs // self._n_each, vectors)


class PermutedSide(Side):
    """In run k, row i of X is row `orders[k, i]` of the side's matrix. No row is moved."""

    def __init__(self, matrix: Matrix, rules: Sequence[Rule], orders: Ints):
        super().__init__(matrix, rules)
        self._orders = orders
        self._inverse_orders = np.argsort(orders)

    def update(self, targets: Floats, deflation: Floats | None) -> Floats:
        scores = super().update(targets, deflation)
        return np.take_along_axis(scores, self._orders[self._runs], 1)

    def _own_targets(self, targets: Floats, runs: Ints) -> Floats:
        return np.take_along_axis(targets, self._inverse_orders[runs], 1)


# NumPy would first have to copy each run's matrix out of the stack.


@jit
def _each_to_features(matrices: Floats, numbers: Ints, targets: Floats, products: Floats) -> None:
    for run, number in enumerate(numbers):
        product = products[run]
        product[:] = 0
        for i, row in enumerate(matrices[number]):
            weight = targets[run, i]
            for j in range(row.size):
                product[j] += weight * row[j]


@jit
def _each_to_samples(matrices: Floats, numbers: Ints, vectors: Floats) -> Floats:
    products = np.empty((len(vectors), matrices.shape[1]))
    for run, number in enumerate(numbers):
        vector = vectors[run]
        for i, row in enumerate(matrices[number]):
            total = 0.0
            for j in range(row.size):
                total += row[j] * vector[j]
            products[run, i] = total
    return products
