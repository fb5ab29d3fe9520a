"""Some rows or columns of one compressed piece.

To select across its lines, such as the columns of compressed rows, every stored cell must be looked
at. SciPy does that twice, with a branch for each cell, and takes three times as long as this loop.
"""

import numpy as np

from xsparse.arrays import Array, Ints, Sparse
from xsparse.engine.running.jit import jit


def take(axis: int, positions: Ints, piece: Sparse) -> Sparse:
    """The rows (0) or columns (1) at the `positions`."""
    takes_lines = (piece.format == "csr") == (axis == 0)
    rise_strictly = (np.diff(positions) > 0).all()
    if takes_lines or not rise_strictly:
        return piece[:, positions] if axis else piece[positions]

    new_index = np.full(piece.shape[axis], -1, piece.indices.dtype)
    new_index[positions] = np.arange(positions.size)
    cells = _kept_cells(piece.indptr, piece.indices, piece.data, new_index)
    n, p = piece.shape
    return type(piece)(cells, (n, positions.size) if axis else (positions.size, p))


@jit
def _kept_cells(
    pointers: Array, indices: Array, values: Array, new_index: Array
) -> tuple[Array, Array, Array]:
    """The values, indices and pointers of the cells whose `new_index` is not negative."""
    kept_values = np.empty_like(values)
    kept_indices = np.empty_like(indices)
    kept_pointers = np.zeros_like(pointers)
    n_kept = np.uint64(0)
    for i in range(pointers.size - 1):
        places = indices[pointers[i] : pointers[i + 1]]
        line = values[pointers[i] : pointers[i + 1]]
        # Each cell is written, and overwritten if it is not kept. A branch would be mispredicted.
        for k in range(line.size):
            place = new_index[np.uint64(places[k])]
            kept_values[n_kept] = line[k]
            kept_indices[n_kept] = place
            n_kept += np.uint64(place >= 0)
        kept_pointers[i + 1] = n_kept
    return kept_values[:n_kept].copy(), kept_indices[:n_kept].copy(), kept_pointers
