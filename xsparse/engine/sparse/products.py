"""The products of one compressed piece S with vectors, which are rows.

SciPy would copy the piece into double precision for each product, and would not skip a vector's
zeros. These loops take about half its time.
"""

import numpy as np

from xsparse.arrays import Array, Floats, Sparse
from xsparse.engine.running.jit import jit

FEW = 5
"""Up to so many vectors go one by one. More go together, each cell times all their entries."""


def to_features(vectors: Floats, piece: Sparse) -> Floats:
    """S't for each vector t."""
    return _times(vectors, piece, piece.shape[1], is_along_lines=piece.format == "csr")


def to_samples(vectors: Floats, piece: Sparse) -> Floats:
    """Sb for each vector b."""
    return _times(vectors, piece, piece.shape[0], is_along_lines=piece.format == "csc")


def laid_out(vectors: Floats) -> Floats:
    """The vectors as the loops want them, so that they are not turned for each piece."""
    return np.ascontiguousarray(vectors) if len(vectors) <= FEW else np.asfortranarray(vectors)


def _times(vectors: Floats, piece: Sparse, size: int, *, is_along_lines: bool) -> Floats:
    """A line is a compressed row or column. The vectors have an entry for each, or run across."""
    indices = piece.indices.view(f"u{piece.indices.itemsize}")  # these need no test for a sign
    cells = piece.indptr, indices, piece.data
    vectors = laid_out(vectors)
    if len(vectors) <= FEW:
        result = np.zeros((len(vectors), size))
        loop = _add_lines if is_along_lines else _dot_lines
        loop(*cells, vectors, result)
        return result

    result = np.zeros((size, len(vectors)))
    joint_loop = _add_lines_together if is_along_lines else _dot_lines_together
    joint_loop(*cells, vectors.T, result)
    return result.T


@jit
def _add_lines(pointers: Array, indices: Array, values: Array, rows: Floats, out: Floats) -> None:
    for i in range(pointers.size - 1):
        places = indices[pointers[i] : pointers[i + 1]]
        line = values[pointers[i] : pointers[i + 1]]
        for r in range(len(rows)):
            weight = rows[r, i]
            sums = out[r]
            if weight != 0:
                for k in range(line.size):
                    sums[places[k]] += weight * line[k]


@jit
def _dot_lines(pointers: Array, indices: Array, values: Array, rows: Floats, out: Floats) -> None:
    for i in range(pointers.size - 1):
        places = indices[pointers[i] : pointers[i + 1]]
        line = values[pointers[i] : pointers[i + 1]]
        for r in range(len(rows)):
            vector = rows[r]
            total = 0.0
            for k in range(line.size):
                total += vector[places[k]] * line[k]
            out[r, i] = total


@jit
def _add_lines_together(
    pointers: Array, indices: Array, values: Array, columns: Floats, out: Floats
) -> None:
    for i in range(pointers.size - 1):
        places = indices[pointers[i] : pointers[i + 1]]
        line = values[pointers[i] : pointers[i + 1]]
        weights = columns[i]
        for k in range(line.size):
            sums = out[places[k]]
            value = line[k]
            for r in range(weights.size):
                sums[r] += value * weights[r]


@jit
def _dot_lines_together(
    pointers: Array, indices: Array, values: Array, columns: Floats, out: Floats
) -> None:
    for i in range(pointers.size - 1):
        places = indices[pointers[i] : pointers[i + 1]]
        line = values[pointers[i] : pointers[i + 1]]
        sums = out[i]
        for k in range(line.size):
            entries = columns[places[k]]
            value = line[k]
            for r in range(sums.size):
                sums[r] += value * entries[r]
