"""The matrix of sparse data: X = S diag(factor) + a low-rank term, which is never formed.

The term holds the centres, the effects of `adjust` and any deflation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from xsparse.arrays import Array, Floats, Ints, Sparse, batches
from xsparse.engine.matrix.base import Axis, InMemory, Matrix
from xsparse.engine.matrix.prefetching import Prefetch
from xsparse.engine.matrix.tile import Kernel, LowRankTerm, Tile
from xsparse.engine.reading.passes import Totals
from xsparse.engine.reading.scaling import Scaling
from xsparse.engine.reading.tiling import Place
from xsparse.engine.running.budget import require
from xsparse.engine.sparse import products
from xsparse.engine.sparse.correcting import Corrected
from xsparse.engine.sparse.stored import BYTES_PER_STORED_CELL, PieceFunction, Stored, keyed

ALL = slice(None)
DENSE_CELLS = 1_000_000
"""A kernel that is no product gets so many cells at a time."""
NARROW = 100
"""A block of up to so many features may as well be dense."""


class SparseMatrix(Matrix):
    """Products and subsets take time by the stored cells. Other kernels get dense tiles."""

    has_missing = False
    in_memory = False
    whole_columns = False
    whole_rows = False

    def __init__(self, stored: Stored, factor: Floats, term: LowRankTerm):
        self._stored = stored
        self._factor = factor
        self._term = term
        self.shape = stored.shape

    @classmethod
    def of(cls, data: Corrected, scaling: Scaling) -> Self:
        left = np.vstack([np.ones(data.stored.shape[0]), data.effects.left])
        right = np.vstack([-scaling.center, data.effects.right]) * scaling.factor
        return cls(data.stored, scaling.factor, LowRankTerm(left, right))

    @property
    def reads_data(self) -> bool:
        return not self._stored.is_held

    def tiles_span(self, axis: int) -> bool:
        return all(piece.place[axis] == slice(0, self.shape[axis]) for piece in self._stored.pieces)

    @property
    def n_dense_cells(self) -> int:
        return 0

    @property
    def is_worth_loading(self) -> bool:
        return self.shape[1] <= NARROW and super().is_worth_loading

    def to_features(self, vectors: Floats) -> Floats:
        n, p = self.shape
        rows = vectors.reshape(-1, n)
        left, right, _ = self._term
        result = self._stored.to_features(rows) * self._factor + rows @ left.T @ right
        return result.reshape(*vectors.shape[:-1], p)

    def to_samples(self, vectors: Floats) -> Floats:
        n, p = self.shape
        rows = vectors.reshape(-1, p)
        left, right, _ = self._term
        result = self._stored.to_samples(rows * self._factor) + rows @ right.T @ left
        return result.reshape(*vectors.shape[:-1], n)

    def gram_times(self, vectors: Floats) -> Floats:
        if not self.tiles_span(0):
            return super().gram_times(vectors)
        left, right, _ = self._term
        on_term = vectors @ left.T

        def function_at(place: Place) -> PieceFunction:
            factor = self._factor[place.columns]
            return partial(_gram_times, vectors, on_term, factor, right[:, place.columns])

        totals = self._stored.total(function_at)
        return np.asarray(totals["stored"] + totals["term"] @ left)

    def cross_times(self, vectors: Floats) -> Floats:
        if not self.tiles_span(1):
            return super().cross_times(vectors)
        left, right, _ = self._term
        scaled = vectors * self._factor
        on_term = vectors @ right.T

        def function_at(place: Place) -> PieceFunction:
            return partial(_cross_times, scaled, on_term, left[:, place.rows])

        totals = self._stored.total(function_at)
        return np.asarray(totals["stored"] * self._factor + totals["term"] @ right)

    def to_features_prefetching(self, vectors: Floats) -> Floats:
        return self.to_features(vectors)

    def sparse_to_samples(self, vectors: Floats) -> Floats:
        return self.to_samples(vectors)

    def n_columns_within(self, n_bytes: int) -> int:
        """The fullest ones, of which an old and a new subset may be held at once."""
        if self._stored.is_held and 2 * BYTES_PER_STORED_CELL * self._stored.most_cells < n_bytes:
            return self.shape[1]
        sizes = np.cumsum(np.sort(self._stored.counts)[::-1])
        return int(np.searchsorted(2 * BYTES_PER_STORED_CELL * sizes, n_bytes))

    def subset(self, columns: Ints) -> "SparseMatrix":
        stored = self._stored.taken(1, columns).held_by_columns()
        return SparseMatrix(stored, self._factor[columns], self._term.cut(ALL, columns))

    def take(self, columns: Ints) -> InMemory:
        part = self.subset(columns)
        values = part._term.left.T @ part._term.right
        for place, chunk, _ in part._stored.pieces:
            values[place] += chunk.toarray() * part._factor[place.columns]
        return InMemory(values)

    def rows(self, rows: Ints) -> "SparseMatrix":
        return SparseMatrix(self._stored.taken(0, rows), self._factor, self._term.cut(rows, ALL))

    def columns(self, span: slice) -> "SparseMatrix":
        stored = self._stored.taken(1, np.arange(span.start, span.stop))
        return SparseMatrix(stored, self._factor[span], self._term.cut(ALL, span))

    def plus(self, term: LowRankTerm) -> "SparseMatrix":
        if term.where == "missing":
            return self
        left = np.vstack([self._term.left, term.left])
        right = np.vstack([self._term.right, term.right])
        return SparseMatrix(self._stored, self._factor, LowRankTerm(left, right))

    def mapped(self, kernel: Kernel, n_rows: int, *features: Array) -> Matrix:
        n, p = self.shape
        require(24 * n * p, "Making the sparse data dense", "Select fewer features")
        return self.take_all().mapped(kernel, n_rows, *features)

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
        def call_at(place: Place) -> _DenseCall:
            return _DenseCall(
                kernel=kernel,
                into=into,
                factor=self._factor[place.columns],
                term=self._term.cut(*place),
                samples=[array[..., place.rows] for array in samples],
                features=[array[..., place.columns] for array in features],
            )

        if into == "total":
            (total,) = self._stored.total(lambda place: partial(keyed, 0, call_at(place))).values()
            return np.asarray(total)
        return self._stored.along(int(into == "features"), call_at)


def _gram_times(
    vectors: Floats, on_term: Floats, factor: Floats, right: Floats, piece: Sparse
) -> Totals:
    """For a piece of whole columns: X't there, times its stored cells and its part of the term."""
    covariances = products.to_features(vectors, piece) * factor + on_term @ right
    of_stored = products.to_samples(covariances * factor, piece)
    return {"stored": of_stored, "term": covariances @ right.T}


def _cross_times(scaled: Floats, on_term: Floats, left: Floats, piece: Sparse) -> Totals:
    """For a piece of whole rows: Xb there, times its stored cells and its part of the term."""
    scores = products.to_samples(scaled, piece) + on_term @ left
    return {"stored": products.to_features(scores, piece), "term": scores @ left.T}


@dataclass(frozen=True)
class _DenseCall:
    """A kernel on one piece, which is made dense a few rows at a time."""

    kernel: Kernel
    into: Axis
    factor: Floats
    term: LowRankTerm
    samples: list[Array]
    features: list[Array]

    def __call__(self, piece: Sparse) -> Floats:
        piece = piece.tocsr()
        n, p = piece.shape
        parts: list[Floats] = []
        for rows in batches(n, DENSE_CELLS // p):
            tile = Tile(piece[rows].toarray() * self.factor).plus(self.term.cut(rows, ALL))
            part = self.kernel(tile, *(array[..., rows] for array in self.samples), *self.features)
            if parts and self.into != "samples":
                part = part + parts.pop()
            parts.append(part)
        return np.concatenate(parts, axis=-1)
