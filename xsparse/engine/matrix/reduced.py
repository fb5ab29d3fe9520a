"""Reduced matrices: small ones that give the same results as a large one.

Loadings of complete data depend on X'X alone, and dense scores on XX' alone. So a root of the
smaller of those two can take the place of X, and costs no pass after the first.
"""

import numpy as np

from xsparse.arrays import EPS, Floats, Ints, scaled_both_ways
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import InMemory, Matrix, fits_in_memory
from xsparse.engine.matrix.eigen import spectrum
from xsparse.engine.matrix.svd import gram_spectrum, has_gram, leading_svd
from xsparse.engine.matrix.tile import Tile
from xsparse.engine.running.budget import require


def reduce_rows(matrix: Matrix, rank: int = 1) -> Matrix:
    """A matrix with the same X'X: p x p at most if the data is tall, else X itself."""
    n, p = matrix.shape
    gains_little = n <= p or (matrix.in_memory and n < 2 * p)
    if gains_little or not has_gram(matrix):
        return matrix

    if rank not in matrix.derived.fewer_rows_by_rank:
        values, vectors = gram_spectrum(matrix, rank)
        root = np.sqrt(values)[:, None] * vectors
        takes_part = np.diag(matrix.cross) > 0  # the other columns must be exact zeros
        matrix.derived.fewer_rows_by_rank[rank] = InMemory(root * takes_part)
    return matrix.derived.fewer_rows_by_rank[rank]


class Root(InMemory):
    """A square matrix with this X'X, and its columns then times the `factors`.

    Its cells are found only when they are needed, which they are not for `cross_times`.
    """

    has_missing = False

    def __init__(self, cross: Floats, factors: Floats):
        self._unscaled = cross
        self._factors = factors * (np.diag(cross) > 0)
        self.shape = (factors.size, factors.size)

    def cross_times(self, vectors: Floats) -> Floats:
        return (vectors * self._factors) @ self._unscaled * self._factors

    @cached_property
    def tile(self) -> Tile:  # type: ignore[override]
        return Tile(self.values)

    @cached_property
    def values(self) -> Floats:  # type: ignore[override]
        """Cholesky's method takes a tenth of the time of `eigh`, and is blind to the scales."""
        # Columns may depend on each other. A ridge of the size of rounding lets it go through.
        diagonal = np.diag(self._unscaled)
        ridged = self._unscaled.copy()
        np.fill_diagonal(ridged, np.where(diagonal > 0, diagonal * (1 + 16 * EPS * len(ridged)), 1))
        try:
            root = np.linalg.cholesky(ridged, upper=True)
        except np.linalg.LinAlgError:
            norms = np.sqrt(np.diag(ridged))
            values, vectors = spectrum(scaled_both_ways(ridged, 1 / norms))
            root = np.zeros(self.shape)
            root[: len(values)] = np.sqrt(values)[:, None] * vectors * norms
        root *= self._factors
        return root


def reduce_columns(matrix: Matrix) -> Matrix:
    """A matrix with the same XX': n x n at most if the data is wide, else X itself."""
    n, p = matrix.shape
    if n > p or not has_gram(matrix):
        return matrix

    if matrix.derived.fewer_columns is None:
        values, vectors = spectrum(matrix.gram)
        root = np.ascontiguousarray(vectors.T * np.sqrt(values))
        matrix.derived.fewer_columns = InMemory(root)
    return matrix.derived.fewer_columns


def left_vectors(matrix: Matrix, rank: int) -> tuple[Floats, Floats]:
    """The leading singular values and left vectors, with no pass if XX' is at hand."""
    svd = leading_svd(reduce_columns(matrix), rank)
    return svd.values, svd.left


def blocks_of(matrix: Matrix, spans: list[slice]) -> list[Matrix]:
    """The parts of the matrix; those with fewer features than samples are loaded if they fit."""
    blocks = []
    for span in spans:
        block = matrix.part(span)
        n, p = block.shape
        if not block.in_memory and p < n and block.is_worth_loading:
            if block.derived.loaded is None:
                block.derived.loaded = block.take_all()
            block = block.derived.loaded
        blocks.append(block)
    return blocks


def narrowed(matrix: Matrix, columns: Ints) -> tuple[Matrix, Ints | slice]:
    """Those columns in memory if they are few enough, or else all; and which it is."""
    n, p = matrix.shape
    if columns.size < p and (matrix.in_memory or fits_in_memory(n, columns.size)):
        return matrix.subset(columns), columns
    return matrix, slice(None)


def loaded_if_small(matrix: Matrix) -> Matrix:
    """The matrix in memory if that leaves room to work, or else as it is."""
    if matrix.in_memory or not matrix.is_worth_loading:
        return matrix
    return matrix.take_all()


def reduced_array(matrix: Matrix, purpose: str) -> Floats:
    """An array with the same X'X, or else an error that says the `purpose` needs too much."""
    reduced = reduce_rows(matrix, min(matrix.shape))
    if isinstance(reduced, InMemory):
        return reduced.values
    n, p = reduced.shape
    require(16 * n * p, purpose, "Select fewer features")
    return reduced.take_all().values
