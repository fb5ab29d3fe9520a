"""Array types, and the few helpers that every layer uses."""

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
"""A NumPy array of any type."""
Sparse: TypeAlias = Any
"""A sparse array of SciPy, which is untyped."""

Raw: TypeAlias = Any
"""A NumPy or dask array as the user stored it."""
Labels: TypeAlias = Any
"""A NumPy or pandas array of labels."""

EPS = float(np.finfo(float).eps)

# Up to these sizes, reading a matrix from the cache once per vector beats repacking it.
FEW_VECTORS = 3
CACHED_CELLS = 2_000_000


def spans(sizes: Iterable[int]) -> list[slice]:
    """Consecutive slices of the given sizes."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def batches(length: int, size: int) -> list[slice]:
    """Slices of at most `size` items, and at least one, that cover `length`."""
    size = max(1, size)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """The quotient, and zero where the denominator is zero."""
    is_nonzero = np.not_equal(denominator, 0)
    if np.count_nonzero(is_nonzero) == is_nonzero.size:  # A masked division is far slower.
        return np.asarray(np.divide(numerator, denominator, order="C"), float)
    out = np.zeros(np.broadcast(numerator, denominator).shape)
    np.divide(numerator, denominator, out=out, where=is_nonzero)
    return out


def scaled_both_ways(square: Floats, factors: Floats) -> Floats:
    """The matrix with both its rows and its columns times the factors."""
    scaled = square * factors
    scaled *= factors[:, None]
    return scaled


def times(vectors: Floats, matrix: Floats) -> Floats:
    """The product. A few vectors go one by one, because for several BLAS repacks the matrix."""
    are_few = vectors.ndim == 2 and 1 < len(vectors) <= FEW_VECTORS
    if are_few and matrix.size <= CACHED_CELLS:
        return np.asarray((vectors[:, None] @ matrix)[:, 0])
    return vectors @ matrix


def squares(vectors: Floats) -> Floats:
    """The sum of squares along the last axis."""
    return np.asarray(np.einsum("...i,...i->...", vectors, vectors))


def normalized(vectors: Floats) -> Floats:
    """The vectors at unit length; one that is zero stays so."""
    return ratio(vectors, np.sqrt(squares(vectors))[..., None])


def project_out(vectors: Floats, basis: Floats) -> Floats:
    """What is left of the vectors beside the orthonormal rows of `basis`."""
    return vectors - vectors @ basis.mT @ basis


def orthonormal(vectors: Floats) -> Floats:
    """An orthonormal basis of the span of vectors whose lengths are near 1 or negligible."""
    _, singular_values, directions = np.linalg.svd(vectors, full_matrices=False)
    return np.asarray(directions[singular_values > 1e-8])


def beyond(vectors: Floats, basis: Floats) -> Floats:
    """An orthonormal basis of what such vectors add to the orthonormal `basis`."""
    return orthonormal(project_out(vectors, basis))


def spread_over(values: ArrayLike, rows: Ints, n: int, axis: int) -> Floats:
    """Values that belong to some of n rows along an axis, with NaN put in for the other rows."""
    rows_first = np.moveaxis(np.asarray(values), axis, 0)
    spread = np.full((n, *rows_first.shape[1:]), np.nan)
    spread[rows] = rows_first
    return np.moveaxis(spread, 0, axis)


def or_missing(labels: Labels, codes: Ints) -> Labels:
    """The labels at the codes, where -1 gives a missing one, in a type that can hold that."""
    if (codes >= 0).all():
        return labels[codes]
    if not isinstance(labels, np.ndarray):  # a pandas array has its own missing value
        return labels.take(codes, allow_fill=True)
    if labels.dtype.kind in "mM":
        return np.append(labels, np.array("NaT", labels.dtype))[codes]
    holds_nan = float if labels.dtype.kind in "iuf" else object
    return np.append(labels.astype(holds_nan), np.nan)[codes]
