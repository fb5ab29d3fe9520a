"""New samples that stay sparse and lazy while they are scored."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from xsparse.arrays import Ints, Raw, Sparse, batches
from xsparse.engine.correcting.adjusting import Adjust
from xsparse.engine.correcting.correction import Correction
from xsparse.engine.reading.source import Cells, Source, is_lazy
from xsparse.engine.sparse.correcting import keeps_zeros, normalized_rows
from xsparse.engine.sparse.finding import sparse_pieces
from xsparse.engine.sparse.matrix import DENSE_CELLS
from xsparse.engine.sparse.selecting import take
from xsparse.engine.sparse.stored import compressed, is_finite


@dataclass(frozen=True, kw_only=True)
class SparseSource(Source):
    """One lazy block, whose values are also there as a dask array of compressed `chunks`."""

    chunks: Raw


def with_chunks(dense: Source, given: Raw, columns: Ints | None, correction: Correction) -> Source:
    """`dense` has these `columns` of the `given` block, corrected. Add its sparse form, if any."""
    n, p = dense.shape
    is_adjusted = any(correction.steps(Adjust))
    if dense.weights is not None or is_adjusted or not keeps_zeros(correction, n):
        return dense
    pieces = sparse_pieces(given, deferred=True) if is_lazy(given) else None
    if not pieces:
        return dense

    n_panels = len({piece.place.columns.start for piece in pieces})
    needs_totals = any(chain.needs for chain in correction.chains.values())
    if n_panels > 1 and (needs_totals or columns is not None):  # those take whole rows
        return dense
    import dask.array as da
    from dask.delayed import delayed

    chunks = []
    for (rows, span), chunk, _ in pieces:
        prepared = delayed(partial(_prepared, columns, correction.at(rows)))(chunk)
        width = span.stop - span.start if n_panels > 1 else p
        shape = rows.stop - rows.start, width
        chunks.append(da.from_delayed(prepared, shape, meta=np.empty((0, 0))))
    grid = [chunks[strip] for strip in batches(len(chunks), n_panels)]
    return SparseSource(dense.blocks, chunks=da.block(grid))


def _prepared(columns: Ints | None, correction: Correction, chunk: Raw) -> Sparse:
    from scipy.sparse import vstack

    piece = compressed(chunk)
    if columns is not None:
        piece = take(1, columns, piece)
    if not correction:
        return piece
    if is_finite(piece):
        return normalized_rows(correction, piece)

    def corrected(rows: slice, cells: Cells) -> Sparse:
        return compressed(correction.at(rows)(cells).values)

    return vstack(on_dense_rows(corrected, piece), format="csr")


def on_dense_rows(function: Callable[[slice, Cells], Raw], piece: Sparse) -> list[Raw]:
    """The function of some rows and their cells, which are made dense a few at a time."""
    by_rows = piece.tocsr()
    n, p = piece.shape
    parts = batches(n, DENSE_CELLS // p)
    return [function(rows, Source([by_rows[rows].toarray()]).cells()) for rows in parts]
