"""The products of one compressed piece S with vectors, which are rows.

SciPy would copy the piece into double precision for each product, and would not skip a vector's
zeros. For one vector these loops take about half its time, and several go in `bundles`.
"""

import numpy as np

from xsparse.arrays import Array, Floats, Sparse, batches
from xsparse.engine.running.jit import jit


def to_features(vectors: Floats, piece: Sparse) -> Floats:
    """S't for each vector t."""
    return _times(vectors, piece, piece.shape[1], is_along_lines=piece.format == "csr")


def to_samples(vectors: Floats, piece: Sparse) -> Floats:
    """Sb for each vector b."""
    return _times(vectors, piece, piece.shape[0], is_along_lines=piece.format == "csc")


def _times(vectors: Floats, piece: Sparse, size: int, *, is_along_lines: bool) -> Floats:
    """A line is a compressed row or column. The vectors have an entry for each, or run across."""
    from xsparse.engine.sparse import bundles

    indices = piece.indices.view(f"u{piece.indices.itemsize}")  # these need no test for a sign
    cells = piece.indptr, indices, piece.data
    result = np.zeros((len(vectors), size))
    for rows in batches(len(vectors), bundles.WIDE):
        if rows.stop - rows.start > 1:
            bundles.times(cells, vectors[rows], result[rows], is_along_lines=is_along_lines)
        else:
            loop = _add_lines if is_along_lines else _dot_lines
            loop(*cells, np.ascontiguousarray(vectors[rows.start]), result[rows.start])
    return result


@jit
def _add_lines(pointers: Array, indices: Array, values: Array, vector: Floats, out: Floats) -> None:
    for i in range(pointers.size - 1):
        places = indices[pointers[i] : pointers[i + 1]]
        line = values[pointers[i] : pointers[i + 1]]
        weight = vector[i]
        if weight != 0:
            for k in range(line.size):
                out[places[k]] += weight * line[k]


@jit
def _dot_lines(pointers: Array, indices: Array, values: Array, vector: Floats, out: Floats) -> None:
    for i in range(pointers.size - 1):
        places = indices[pointers[i] : pointers[i + 1]]
        line = values[pointers[i] : pointers[i + 1]]
        total = 0.0
        for k in range(line.size):
            total += vector[places[k]] * line[k]
        out[i] = total
