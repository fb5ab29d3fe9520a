"""Which blocks are sparse underneath, and when that is worth using.

xarray needs chunks that act as NumPy's do, so `from_anndata` gives a dask array of dense ones. The
sparse matrix is still in that array's graph, unless the array has been changed since.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Raw, Sparse, spans
from xsparse.caching import cached_property
from xsparse.engine.reading.source import Source, densified, is_lazy
from xsparse.engine.reading.tiling import Place, Tiling
from xsparse.engine.running.budget import budget
from xsparse.engine.sparse.stored import (
    CELLS_PER_PIECE,
    Piece,
    Stored,
    compressed,
    is_finite,
    is_sparse,
)

DENSE_PREFIX = "densified-"
"""A dask array whose name starts so has the chunks of the rest of its name, made dense."""


class SparseOrigin(ABC):
    """What a dask array was made from, if that knows its sparse pieces."""

    @abstractmethod
    def pieces(self, *, deferred: bool) -> list[Piece] | None:
        """None if it is dense after all."""


@dataclass(frozen=True, kw_only=True)
class SparseTiling(Tiling):
    """The dense tiles are there for what the stored cells cannot do."""

    all_rows: Stored

    @cached_property
    def stored(self) -> Stored:
        rows = self.source.rows
        return self.all_rows if rows is None else self.all_rows.taken(0, rows)


def sparse_tiling(source: Source) -> SparseTiling | None:
    """None unless some block is sparse, the others are small, and none is known to have gaps."""
    found = [sparse_pieces(block) for block in source.blocks]
    n_dense = sum(block.size for block, own in zip(source.blocks, found, strict=True) if not own)
    if not any(found) or source.weights is not None or 48 * n_dense > budget():
        return None

    pieces = []
    for block, own, span in zip(source.blocks, found, source.spans, strict=True):
        for (rows, columns), chunk, _ in own or pieces_in_memory(compressed(densified(block))):
            shifted = slice(span.start + columns.start, span.start + columns.stop)
            pieces.append(Piece(Place(rows, shifted), chunk))
    stored = Stored(pieces, source.shape)
    if stored.is_held and not all(is_finite(piece.chunk) for piece in pieces):
        return None
    dense = Tiling.of(source, "free")
    return SparseTiling(dense.source, dense.layout, dense.tiles, all_rows=stored)


def sparse_pieces(block: Raw, *, deferred: bool = False) -> list[Piece] | None:
    """Those of one block, row after row, or None if it is dense.

    The `deferred` pieces of a lazy block are cut when they are computed. By then its owner may
    have compacted it in place, which would spoil a piece that was cut now.
    """
    if not is_lazy(block):
        return pieces_in_memory(compressed(block)) if is_sparse(block) else None
    import dask.array as da

    origin = block.dask.get(f"original-{block.name}")
    if isinstance(origin, SparseOrigin):
        return origin.pieces(deferred=deferred)

    inner_name = block.name.removeprefix(DENSE_PREFIX)
    if inner_name != block.name and (inner_name, 0, 0) in block.dask:
        block = da.Array(block.dask, inner_name, block.chunks, block.dtype)
    elif not is_sparse(block._meta):
        return None
    heights, widths = map(spans, block.chunks)
    places = (Place(rows, columns) for rows in heights for columns in widths)
    chunks = zip(places, block.to_delayed().flat, strict=True)
    return [Piece(place, chunk) for place, chunk in chunks if place.n_cells]


def strips(pointers: np.ndarray, shape: tuple[int, int], *, by_rows: bool) -> list[Place]:
    """Runs of compressed rows or columns, with about as many stored cells each."""
    targets = np.arange(CELLS_PER_PIECE, pointers[-1], CELLS_PER_PIECE)
    edges = np.unique([0, *np.searchsorted(pointers, targets), pointers.size - 1])
    n, p = shape
    runs = spans(np.diff(edges).tolist())
    return [Place(run, slice(0, p)) if by_rows else Place(slice(0, n), run) for run in runs]


def pieces_in_memory(matrix: Raw, *, deferred: bool = False) -> list[Piece]:
    """The strips of a compressed matrix, which share its memory."""
    places = strips(matrix.indptr, matrix.shape, by_rows=matrix.format == "csr")
    if not deferred:
        return [Piece(place, _strip(matrix, *place)) for place in places]
    from dask.delayed import delayed

    whole = delayed(matrix, traverse=False)
    return [Piece(place, delayed(_strip)(whole, *place)) for place in places]


def _strip(matrix: Sparse, rows: slice, columns: slice) -> Sparse:
    run = rows if matrix.format == "csr" else columns
    pointers = matrix.indptr[run.start : run.stop + 1]
    cells = slice(pointers[0], pointers[-1])
    arrays = _view(matrix.data, cells), _view(matrix.indices, cells), pointers - pointers[0]
    return type(matrix)(arrays, (rows.stop - rows.start, columns.stop - columns.start))


def _view(array: np.ndarray, cells: slice) -> np.ndarray:
    """SciPy copies what it can tell is a small part of an array. It cannot tell this."""
    return np.frombuffer(np.ascontiguousarray(array[cells]).data, array.dtype)
