"""The products of one compressed piece S with vectors, which are rows.

SciPy multiplies several vectors. For one alone, its copy of the piece in double precision would
take as long as the product, and it would not skip the vector's zeros.
"""

import numpy as np

from xsparse.arrays import Array, Floats, Sparse
from xsparse.engine.running.jit import jit


def to_features(vectors: Floats, piece: Sparse) -> Floats:
    """S't for each vector t."""
    if len(vectors) > 1:
        return np.asarray((piece.T @ vectors.T).T)
    return _by_one(vectors[0], piece, piece.shape[1], is_along_lines=piece.format == "csr")


def to_samples(vectors: Floats, piece: Sparse) -> Floats:
    """Sb for each vector b."""
    if len(vectors) > 1:
        return np.asarray((piece @ vectors.T).T)
    return _by_one(vectors[0], piece, piece.shape[0], is_along_lines=piece.format == "csc")


def _by_one(vector: Floats, piece: Sparse, size: int, *, is_along_lines: bool) -> Floats:
    """A line is a compressed row or column. The vector has an entry for each, or runs across."""
    indices = piece.indices.view(f"u{piece.indices.itemsize}")  # these need no test for a sign
    result = np.zeros(size)
    loop = _add_lines if is_along_lines else _dot_lines
    loop(piece.indptr, indices, piece.data, np.ascontiguousarray(vector), result)
    return result[None]


@jit
def _add_lines(pointers: Array, indices: Array, values: Array, vector: Floats, out: Floats) -> None:
    for i in range(vector.size):
        if vector[i] != 0:
            weight = vector[i]
            places = indices[pointers[i] : pointers[i + 1]]
            line = values[pointers[i] : pointers[i + 1]]
            for k in range(line.size):
                out[places[k]] += weight * line[k]


@jit
def _dot_lines(pointers: Array, indices: Array, values: Array, vector: Floats, out: Floats) -> None:
    for i in range(out.size):
        places = indices[pointers[i] : pointers[i + 1]]
        line = values[pointers[i] : pointers[i + 1]]
        total = 0.0
        for k in range(line.size):
            total += vector[places[k]] * line[k]
        out[i] = total
