"""A matrix with its rows in another order, without moving them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsparse.arrays import Floats, Ints
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import Axis, InMemory, Kernel, LowRankTerm, Matrix, Tile


def permuted(matrix: Matrix, order: Ints) -> Matrix:
    """The matrix whose row i is row `order[i]` of the given one."""
    result: Matrix
    if isinstance(matrix, InMemory):
        observed = matrix.tile.observed
        result = InMemory(matrix.values[order], None if observed is None else observed[order])
    else:
        result = _Permuted(matrix, order)
    result.column_squares = matrix.column_squares
    if "rows" in matrix.memo:
        result.memo["rows"] = permuted(matrix.memo["rows"], order)
    return result


class _Permuted(Matrix):
    in_memory = False

    def __init__(self, inner: Matrix, order: Ints):
        self._inner, self._order, self._back = inner, order, np.argsort(order)
        self.shape, self.has_missing = inner.shape, inner.has_missing
        self.whole_columns, self.whole_rows = inner.whole_columns, inner.whole_rows

    def sweep(
        self, kernel: Kernel, into: Axis, *, samples: Sequence[NDArray[Any]] = (), **options: Any
    ) -> Floats:
        moved = [array[..., self._back] for array in samples]
        result = self._inner.sweep(kernel, into, samples=moved, **options)
        return result[..., self._order] if into == "samples" else result

    @cached_property
    def gram(self) -> Floats:
        return self._inner.gram.take(self._order, 0).take(self._order, 1)

    def take(self, columns: Ints) -> InMemory:
        taken = permuted(self._inner.take(columns), self._order)
        assert isinstance(taken, InMemory)
        return taken

    def plus(self, low_rank: LowRankTerm) -> Matrix:
        return _Permuted(
            self._inner.plus(low_rank._replace(left=low_rank.left[:, self._back])), self._order
        )

    def columns(self, span: slice) -> Matrix:
        return _Permuted(self._inner.part(span), self._order)

    def mapped(self, kernel: Kernel, n_rows: int, *features: NDArray[Any]) -> Matrix:
        return self._inner.mapped(partial(_on_rows, self._order, kernel), n_rows, *features)


def _on_rows(order: Ints, kernel: Kernel, tile: Tile, *features: NDArray[Any]) -> Floats:
    observed = None if tile.observed is None else tile.observed[order]
    return kernel(Tile(tile.values[order], observed), *features)
