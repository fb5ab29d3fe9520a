"""Singular vectors, and small matrices that stand in for a large one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xsparse.arrays import EPS, Floats, ratio, squares
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.running.options import budget, require
from xsparse.engine.running.progress import Progress
from xsparse.exceptions import ConvergenceWarning, warn

# Past this size a few products with the data are quicker than a full eigendecomposition.
LARGEST_GRAM = 3_000


class Svd(NamedTuple):
    """Leading singular triplets, with the vectors as rows; fewer if the rank is lower."""

    left: Floats
    values: Floats
    right: Floats


def spectrum(product: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of a Gram matrix that exceed rounding, falling, and their vectors."""
    values, vectors = np.linalg.eigh(product)
    real = np.flatnonzero(values > 8 * EPS * len(values) * values.max(initial=0))[::-1]
    return values[real], np.ascontiguousarray(vectors.T[real])


def _has_gram(matrix: Matrix) -> bool:
    n, p = matrix.shape
    whole = matrix.whole_columns if n <= p else matrix.whole_rows
    return whole and (min(n, p) <= LARGEST_GRAM or not matrix.in_memory)


def _short_spectrum(matrix: Matrix, rank: int) -> tuple[Floats, Floats]:
    """The spectrum of the smaller Gram matrix, with `rank` values that can be trusted."""
    wide = matrix.shape[0] <= matrix.shape[1]
    values, vectors = spectrum(matrix.gram if wide else matrix.cross)
    last = values[rank - 1] if rank <= values.size else 0.0
    first = values[0] if values.size else 0.0
    if matrix.single_precision and last < 1e-3 * first:
        matrix.sharpen()
        return _short_spectrum(matrix, rank)
    if isinstance(matrix, InMemory) and last < 1e-8 * first:  # squaring lost the small ones
        left, singular, right = np.linalg.svd(matrix.values, full_matrices=False)
        real = singular > 1e-11 * singular[0]
        return singular[real] ** 2, (left.T if wide else right)[real]
    return values, vectors


def leading_svd(matrix: Matrix, rank: int) -> Svd:
    """The first `rank` singular triplets, with missing cells as zeros."""
    if ("svd", rank) not in matrix.memo:
        found = _leading_svd(matrix, rank)
        matrix.memo["svd", rank] = found
    svd: Svd = matrix.memo["svd", rank]
    return svd


def _leading_svd(matrix: Matrix, rank: int) -> Svd:
    n, p = matrix.shape
    there, back = matrix.to_features, matrix.to_samples
    if n > p:
        there, back = back, there
    if _has_gram(matrix):
        values, vectors = _short_spectrum(matrix, rank)
    else:
        values, vectors = _lanczos(lambda v: back(there(v)), min(n, p), max(n, p), rank)
    short = vectors[:rank]
    if not len(short):
        return Svd(np.empty((0, n)), np.empty(0), np.empty((0, p)))
    long = there(short)
    values = np.sqrt(squares(long))
    long /= values[:, None]
    left, right = (short, long) if n <= p else (long, short)
    # A sign that follows from the data keeps later steps free of the order of rows and columns.
    sign = np.where((right * right * right).sum(axis=1, keepdims=True) < 0, -1, 1)
    return Svd(left * sign, values, right * sign)


def left_vectors(matrix: Matrix, rank: int) -> tuple[Floats, Floats]:
    """The leading singular values and left vectors, with no pass if XX' is at hand."""
    svd = leading_svd(reduce_columns(matrix), rank)
    return svd.values, svd.left


def reduce_rows(matrix: Matrix, rank: int = 1) -> Matrix:
    """A matrix with the same X'X: p x p at most if the data is tall, else X itself."""
    n, p = matrix.shape
    if n <= p or not _has_gram(matrix) or (matrix.in_memory and n < 2 * p):
        return matrix
    if ("columns", rank) not in matrix.memo:
        values, vectors = _short_spectrum(matrix, rank)
        root = np.sqrt(values)[:, None] * vectors
        matrix.memo["columns", rank] = InMemory(root * (np.diag(matrix.cross) > 0))
    small: Matrix = matrix.memo["columns", rank]
    return small


def reduce_columns(matrix: Matrix) -> Matrix:
    """A matrix with the same XX': n x n at most if the data is wide, else X itself."""
    n, p = matrix.shape
    if n > p or not _has_gram(matrix):
        return matrix
    if "rows" not in matrix.memo:
        values, vectors = spectrum(matrix.gram)
        matrix.memo["rows"] = InMemory(np.ascontiguousarray(vectors.T * np.sqrt(values)))
    small: Matrix = matrix.memo["rows"]
    return small


def cross_svd(first: Matrix, second: Matrix, rank: int) -> Svd:
    """The leading singular values of X'Y, with Xu as `left` and Yv as `right`.

    Only XX' and YY' matter, so row stand-ins will do, and X'Y of wide blocks is never formed.
    """
    small = min(first.shape[1], second.shape[1]) <= LARGEST_GRAM
    if isinstance(first, InMemory) and isinstance(second, InMemory) and small:
        u, values, v = leading_svd(InMemory(first.values.T @ second.values), rank)
    else:

        def there(vectors: Floats) -> Floats:
            return first.to_features(second.to_samples(vectors))

        def apply(vectors: Floats) -> Floats:
            return second.to_features(first.to_samples(there(vectors)))

        v = _lanczos(apply, second.shape[1], max(first.shape), rank)[1][:rank]
        values = np.sqrt(squares(u := there(v)))
        u /= values[:, None]
    bound = np.sqrt(first.column_squares.sum() * second.column_squares.sum())
    real = values > 1e-12 * bound
    return Svd(first.to_samples(u)[real], values[real], second.to_samples(v)[real])


def blocks_of(matrix: Matrix, spans: list[slice]) -> list[Matrix]:
    """The parts of the matrix; those with fewer features than samples are kept if they fit."""
    parts = []
    for span in spans:
        part = matrix.part(span)
        n, p = part.shape
        if not part.in_memory and p < n and 48 * n * p <= budget():
            if "kept" not in part.memo:
                part.memo["kept"] = part.take(np.arange(p))
            part = part.memo["kept"]
        parts.append(part)
    return parts


def held(matrix: Matrix) -> Matrix:
    """The matrix in memory if that leaves room to work, or else as it is."""
    n, p = matrix.shape
    return matrix if matrix.in_memory or 48 * n * p > budget() else matrix.take(np.arange(p))


def kept(matrix: Matrix, what: str) -> Floats:
    """All of X, or of what stands in for its columns, as an array."""
    matrix = reduce_rows(matrix, min(matrix.shape))
    if isinstance(matrix, InMemory):
        return matrix.values
    require(16 * matrix.shape[0] * matrix.shape[1], what, "Select fewer features")
    return matrix.take(np.arange(matrix.shape[1])).values


def _lanczos(
    apply: Callable[[Floats], Floats], size: int, long: int, rank: int
) -> tuple[Floats, Floats]:
    """Leading eigenpairs of a Gram operator, by block Lanczos with thick restarts."""
    # A pass costs much the same for one vector as for dozens, and a wide block needs fewer.
    width = min(size, max(rank + 2, min(rank + 30, budget() // (64 * long))))
    most = max(3 * width, min(20 * width, budget() // (64 * size)))
    basis = images = np.empty((0, size))
    fresh: Floats = np.random.default_rng(0).normal(size=(width, size))
    with Progress("Singular vectors") as bar:
        for _ in range(500):
            fresh = _orthonormal(_orthonormal(fresh, basis), basis)
            basis, images = np.vstack([basis, fresh]), np.vstack([images, apply(fresh)])
            values, mixes = spectrum(basis @ images.T)
            vectors, mapped = mixes[: 2 * width] @ basis, mixes[: 2 * width] @ images
            fresh = (mapped - values[: 2 * width, None] * vectors)[:width]
            error = np.sqrt(squares(fresh[:rank]))
            if len(basis) >= size or (error <= 1e-10 * values[:rank] + 1e-14 * values[:1]).all():
                break
            if len(basis) + width > most:
                basis, images = vectors, mapped
            bar.advance()
        else:
            warn("The leading singular vectors did not converge.", ConvergenceWarning)
    return values, vectors


def _orthonormal(vectors: Floats, basis: Floats) -> Floats:
    """An orthonormal basis for what `vectors` add to `basis`."""
    vectors = ratio(vectors, np.sqrt(squares(vectors))[:, None])
    _, size, directions = np.linalg.svd(vectors - vectors @ basis.T @ basis, full_matrices=False)
    return np.asarray(directions[size > 1e-8])
