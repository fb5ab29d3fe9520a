"""A matrix with its rows in another order, without moving them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from xsparse.arrays import Array, Floats, Ints
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import Axis, InMemory, Matrix
from xsparse.engine.matrix.prefetching import Prefetch
from xsparse.engine.matrix.tile import Kernel, LowRankTerm, Tile


def permuted(matrix: Matrix, order: Ints) -> Matrix:
    """The matrix whose row i is row `order[i]` of the given one."""
    result: Matrix
    if isinstance(matrix, InMemory):
        result = InMemory.of(matrix.tile.rows(order))
    else:
        result = _Permuted(matrix, order)

    result.column_squares = matrix.column_squares
    if matrix.derived.fewer_columns is not None:
        result.derived.fewer_columns = permuted(matrix.derived.fewer_columns, order)
    return result


class _Permuted(Matrix):
    """It permutes the vectors that go in and come out, and leaves the data as it is."""

    in_memory = False

    def __init__(self, original: Matrix, order: Ints):
        self._original = original
        self._order = order
        self._inverse_order = np.argsort(order)

        self.shape = original.shape
        self.has_missing = original.has_missing
        self.whole_columns = original.whole_columns
        self.whole_rows = original.whole_rows

    def sweep(
        self,
        kernel: Kernel,
        into: Axis,
        *,
        samples: Sequence[Array] = (),
        features: Sequence[Array] = (),
        dtype: type = np.float64,
        prefetch: Prefetch | None = None,
    ) -> Floats:
        samples = [array[..., self._inverse_order] for array in samples]
        result = self._original.sweep(
            kernel, into, samples=samples, features=features, dtype=dtype, prefetch=prefetch
        )
        return result[..., self._order] if into == "samples" else result

    @cached_property
    def gram(self) -> Floats:
        return self._original.gram.take(self._order, 0).take(self._order, 1)

    def take(self, columns: Ints) -> InMemory:
        taken = permuted(self._original.take(columns), self._order)
        assert isinstance(taken, InMemory)
        return taken

    def rows(self, rows: Ints) -> Matrix:
        wanted = self._order[rows]
        return _Permuted(self._original.rows(np.sort(wanted)), np.argsort(np.argsort(wanted)))

    def to_features(self, vectors: Floats) -> Floats:
        return self._original.to_features(vectors[..., self._inverse_order])

    def to_samples(self, vectors: Floats) -> Floats:
        return self._original.to_samples(vectors)[..., self._order]

    def plus(self, term: LowRankTerm) -> Matrix:
        in_original_order = term.cut(self._inverse_order, slice(None))
        return _Permuted(self._original.plus(in_original_order), self._order)

    def columns(self, span: slice) -> Matrix:
        return _Permuted(self._original.part(span), self._order)

    def mapped(self, kernel: Kernel, n_rows: int, *features: Array) -> Matrix:
        return self._original.mapped(partial(_on_rows, self._order, kernel), n_rows, *features)


def _on_rows(order: Ints, kernel: Kernel, tile: Tile, *features: Array) -> Floats:
    return kernel(tile.rows(order), *features)
