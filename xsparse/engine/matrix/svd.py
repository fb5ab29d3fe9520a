"""Leading singular vectors: from the Gram matrix of the short side, or else by Lanczos passes."""

import numpy as np

from xsparse.arrays import Floats, squares
from xsparse.engine.matrix.base import InMemory, Matrix, Svd
from xsparse.engine.matrix.eigen import Spectrum, lanczos, spectrum

# Past this size a few products with the data are quicker than a full eigendecomposition.
LARGEST_GRAM = 3_000
# A sparse iteration moves much further than this from its start in its first step.
START_ANGLE = 1e-3
# A sparse product takes four vectors in the time of one.
NARROW_BLOCK = 4


def has_gram(matrix: Matrix) -> bool:
    """Whether the smaller of XX' and X'X is the way to the singular vectors."""
    n, p = matrix.shape
    short_side_is_whole = matrix.whole_columns if n <= p else matrix.whole_rows
    return short_side_is_whole and (min(n, p) <= LARGEST_GRAM or not matrix.in_memory)


def gram_spectrum(matrix: Matrix, rank: int) -> Spectrum:
    """The spectrum of the smaller of XX' and X'X, with `rank` values that can be trusted."""
    n, p = matrix.shape
    found = spectrum(matrix.gram if n <= p else matrix.cross)
    first = found.values[0] if found.values.size else 0.0
    last = found.values[rank - 1] if rank <= found.values.size else 0.0

    if matrix.single_precision and needs_double(found.values, rank):
        matrix.use_double_precision()
        return gram_spectrum(matrix, rank)

    if isinstance(matrix, InMemory) and last < 1e-8 * first:  # squaring lost the small ones
        left, singular_values, right = np.linalg.svd(matrix.values, full_matrices=False)
        real = singular_values > 1e-11 * singular_values[0]
        vectors = left.T if n <= p else right
        return Spectrum(singular_values[real] ** 2, vectors[real])
    return found


def needs_double(values: Floats, rank: int) -> bool:
    """Whether float32 leaves too few digits in `rank` of a Gram matrix's falling eigenvalues."""
    return bool(values.size) and (values.size < rank or bool(values[rank - 1] < 1e-3 * values[0]))


def leading_svd(matrix: Matrix, rank: int, *, as_start: bool = False) -> Svd:
    """The first `rank` singular triplets, with missing cells as zeros.

    `as_start` allows them fewer digits, where those would cost passes.
    """
    angle = START_ANGLE if as_start and not has_gram(matrix) else 0
    if (rank, angle) not in matrix.derived.svds:
        svd = _leading_svd(matrix, rank, angle)
        matrix.derived.svds[rank, angle] = svd
    return matrix.derived.svds[rank, angle]


def _leading_svd(matrix: Matrix, rank: int, angle: float) -> Svd:
    n, p = matrix.shape
    is_left = n <= p
    if has_gram(matrix):
        found = gram_spectrum(matrix, rank)
    else:
        # Lanczos works on the short side, unless the other is as good and takes half the passes.
        if matrix.tiles_span(0) != matrix.tiles_span(1) and max(n, p) <= 2 * min(n, p):
            is_left = matrix.tiles_span(0)
        apply = matrix.gram_times if is_left else matrix.cross_times
        width = _block_width(matrix, rank, is_start=angle > 0)
        found = lanczos(apply, n if is_left else p, max(n, p), rank, width=width, angle=angle)
    vectors = found.vectors[:rank]
    if not len(vectors):
        return Svd(np.empty((0, n)), np.empty(0), np.empty((0, p)))

    others = matrix.to_features(vectors) if is_left else matrix.to_samples(vectors)
    values = np.sqrt(squares(others))
    others /= values[:, None]
    left = vectors if is_left else others
    right = others if is_left else vectors

    # A sign that follows from the data keeps later steps free of the order of rows and columns.
    skewness = (right * right * right).sum(axis=1, keepdims=True)
    sign = np.where(skewness < 0, -1, 1)
    return Svd(left * sign, values, right * sign)


def _block_width(matrix: Matrix, rank: int, *, is_start: bool) -> int | None:
    is_sparse = not matrix.n_dense_cells
    if matrix.reads_data and not is_sparse:  # a read costs as much as dozens of vectors
        return None
    # Only a start may miss a copy of a repeated value.
    return NARROW_BLOCK if is_start and is_sparse and not matrix.reads_data else rank + 2


def cross_svd(x: Matrix, y: Matrix, rank: int) -> Svd:
    """The leading singular values of X'Y, with the scores Xu as `left` and Yv as `right`.

    Only XX' and YY' matter, so reduced matrices will do, and X'Y of wide blocks is never formed.
    """
    is_small = min(x.shape[1], y.shape[1]) <= LARGEST_GRAM
    if isinstance(x, InMemory) and isinstance(y, InMemory) and is_small:
        svd = leading_svd(InMemory(x.values.T @ y.values), rank)
    else:
        svd = _implicit_cross_svd(x, y, rank)

    largest_possible = np.sqrt(x.column_squares.sum() * y.column_squares.sum())
    real = svd.values > 1e-12 * largest_possible
    x_scores = x.to_samples(svd.left)
    y_scores = y.to_samples(svd.right)
    return Svd(x_scores[real], svd.values[real], y_scores[real])


def _implicit_cross_svd(x: Matrix, y: Matrix, rank: int) -> Svd:
    """The leading singular triplets of X'Y, from products with X and Y alone."""

    def y_to_x(vectors: Floats) -> Floats:
        return x.to_features(y.to_samples(vectors))

    def y_to_y(vectors: Floats) -> Floats:
        return y.to_features(x.to_samples(y_to_x(vectors)))

    right = lanczos(y_to_y, y.shape[1], max(x.shape), rank).vectors[:rank]
    left = y_to_x(right)
    values = np.sqrt(squares(left))
    left /= values[:, None]
    return Svd(left, values, right)
