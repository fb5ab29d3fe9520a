"""Each new sample's sums over the features of one block. They stay lazy if the block is.

A sum has a kernel for dense cells, and a shortcut for a sparse piece with no gaps. Both get a
table with a column for each feature, which dask cuts as it does the data.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Raw, Sparse, batches
from xsparse.engine.reading.scaling import Scaling, weigh
from xsparse.engine.reading.source import Cells, Source, densified, is_lazy
from xsparse.engine.reading.tiling import Sizes, cells_per_tile
from xsparse.engine.sparse.correcting import on_stored
from xsparse.engine.sparse.new_samples import SparseSource, on_dense_rows
from xsparse.engine.sparse.products import to_samples
from xsparse.engine.sparse.selecting import take
from xsparse.engine.sparse.stored import compressed, is_finite, is_sparse

LEAST_SHARE_LEFT = 0.01
"""A sum of squares that is found as a difference has lost two digits at this share of its terms."""


class _Sum(NamedTuple):
    """The kernels give (samples, *shape). `of_stored` gives None where it would lose digits.

    With `rows_in_use`, a sparse piece keeps only the features that those rows of the table use.
    """

    of_cells: Callable[[Floats, Cells], Floats]
    of_stored: Callable[[Floats, Sparse], Floats | None]
    shape: tuple[int, ...]
    rows_in_use: slice | None = None

    def of_chunk(self, table: Floats, chunk: Raw, weights: Raw = None) -> Floats:
        """With a second axis of length one, along which chunks are summed."""
        if weights is not None or not is_sparse(chunk):
            return self.of_cells(table, Source([chunk], weights).cells())[:, None]

        piece = compressed(chunk)
        if self.rows_in_use is not None:
            used = np.flatnonzero(table[self.rows_in_use].any(axis=0))
            piece = take(1, used, piece)
            table = table[:, used]
        sums = self.of_stored(table, piece) if is_finite(piece) else None
        if sums is None:
            sums = np.concatenate(
                on_dense_rows(lambda _, cells: self.of_cells(table, cells), piece)
            )
        return sums[:, None]

    def over(self, table: Floats, arrays: Sequence[Raw]) -> Raw:
        """The sums of some values and any weights. For dask, i is a sample and j a feature."""
        if not any(map(is_lazy, arrays)):
            return self.of_chunk(table, *arrays)[:, 0]
        import dask.array as da

        heights, widths = next(filter(is_lazy, arrays)).chunks
        if len(widths) == 1:  # other chunks would all be held, until their last rows are done
            heights = self._short_enough(heights)
        operands = [da.from_array(table, (-1, widths)), "kj"]
        for array in arrays:
            operands += [da.asarray(array).rechunk((heights, widths), method="tasks"), "ij"]
        new_axes = dict(zip("qr", self.shape, strict=False))
        index = "".join(["ij", *new_axes])
        by_chunk = da.blockwise(
            self.of_chunk,
            index,
            *operands,
            new_axes=new_axes,
            adjust_chunks={"j": 1},
            concatenate=True,
            meta=np.empty((0,) * len(index)),
        )
        return by_chunk.sum(axis=1)

    def _short_enough(self, heights: Sizes) -> Sizes:
        """Cut chunks whose sums would exceed a tile, as those of many components can."""
        most = cells_per_tile() // prod(self.shape)
        parts = (part for height in heights for part in batches(height, most))
        return tuple(part.stop - part.start for part in parts) or heights


def _arrays(source: Source) -> list[Raw]:
    return [source.chunks] if isinstance(source, SparseSource) else source.arrays


class _Projection(NamedTuple):
    """The arguments of `project` that run along the features. They make up its table."""

    scaling: Scaling
    mean_weight: Floats
    sparse: Floats
    patterns: Floats

    def table(self) -> Floats:
        scaling = self.scaling
        single_rows = [scaling.center, scaling.factor, scaling.fill, self.mean_weight]
        return np.vstack([*single_rows, self.sparse, self.patterns])

    @classmethod
    def from_table(cls, table: Floats, rank: int) -> "_Projection":
        center, factor, fill, mean_weight = table[:4].copy()
        sparse_rows = cls.sparse_rows(rank)
        patterns = table[sparse_rows.stop :]
        return cls(Scaling(center, factor, fill), mean_weight, table[sparse_rows], patterns)

    @staticmethod
    def sparse_rows(rank: int) -> slice:
        return slice(4, 4 + rank)


def project(
    name: object,
    source: Source,
    scaling: Scaling,
    sparse: Floats,
    patterns: Floats,
    mean_weight: Floats,
) -> Raw:
    """For each sample x of one block, x B' stacked on the sum of p_j b_j' over its missing cells.

    B is `sparse` (R, p) and P is `patterns` (Q, p), so the result is (samples, 1 + Q, R).
    With weights, x is weighted, and a cell is missing by what its squared weight lacks of
    its feature's `mean_weight`.
    """
    arrays = _arrays(source)
    if not any(map(is_lazy, arrays)):
        _vet(name, _stored_cells(source))
    table = _Projection(scaling, mean_weight, sparse, patterns).table()

    # Only the features that B uses need to be read. A sparse piece is cut once it has been.
    used = np.flatnonzero(sparse.any(axis=0))
    if not used.size:
        used = np.arange(1)
    if used.size < sparse.shape[1] and not isinstance(source, SparseSource):
        arrays = [array[:, used] for array in arrays]
        table = table[:, used]

    rank = len(sparse)
    terms = _Sum(
        of_cells=partial(_project, name, rank),
        of_stored=partial(_project_stored, rank),
        shape=(1 + len(patterns), rank),
        rows_in_use=_Projection.sparse_rows(rank),
    )
    return terms.over(table, arrays)


def _project(block: object, rank: int, table: Floats, cells: Cells) -> Floats:
    _vet(block, cells)
    projection = _Projection.from_table(table, rank)
    mean_weight = projection.mean_weight

    values = projection.scaling.apply(cells.values)
    if cells.weights is None:
        values = values * mean_weight
        missing = np.isnan(cells.values) * mean_weight
    else:
        cell_weights = weigh(cells.values, cells.weights, np.ones(mean_weight.size), values)
        missing = mean_weight - cell_weights

    terms = np.zeros((len(values), 1 + len(projection.patterns), rank))
    terms[:, 0] = values @ projection.sparse.T
    incomplete = np.flatnonzero(missing.any(axis=1))
    if incomplete.size:
        for q, pattern in enumerate(projection.patterns, start=1):
            terms[incomplete, q] = missing[incomplete] @ (pattern * projection.sparse).T
    return terms


def _project_stored(rank: int, table: Floats, piece: Sparse) -> Floats:
    scaling, mean_weight, sparse, patterns = _Projection.from_table(table, rank)
    vectors = sparse * scaling.factor * mean_weight
    terms = np.zeros((piece.shape[0], 1 + len(patterns), rank))
    terms[:, 0] = to_samples(vectors, piece).T - vectors @ scaling.center
    return terms


def _stored_cells(source: Source) -> Cells:
    """The cells of a block in memory; or only those that it stores, if it is sparse."""
    (block,) = source.blocks
    if is_sparse(block) and source.weights is None:
        return Cells(compressed(block).data)
    return source.cells()


def _vet(block: object, cells: Cells) -> None:
    is_infinite = np.isinf(cells.values)
    if cells.weights is not None:
        if ((cells.weights < 0) | np.isinf(cells.weights)).any():
            raise ValueError(
                "The new data has negative or infinite weights. Use 0 to leave a cell out."
            )
        is_infinite &= cells.weights > 0
    if is_infinite.any():
        raise ValueError(
            f"Block {block!r} of the new data has infinite values. Replace them, or mark them "
            "as missing with .where(np.isfinite)."
        )


def has_data(source: Source, counted: Bools) -> Raw:
    """Whether each sample has an observed cell among the `counted` features."""
    table = counted[None].astype(float)
    return _Sum(_has_data, _stored_has_data, ()).over(table, _arrays(source)) > 0


def _has_data(counted: Floats, cells: Cells) -> Floats:
    return np.asarray((cells.observed & (counted != 0)).any(axis=1), float)


def _stored_has_data(counted: Floats, piece: Sparse) -> Floats:
    return np.full(piece.shape[0], counted.any(), float)


def squares(source: Source, scaling: Scaling) -> Raw:
    """Each sample's weighted sum of squares and its count of cells, as (n, 2)."""
    table = np.vstack([scaling.center, scaling.factor])
    return _Sum(_squares, _stored_squares, (2,)).over(table, _arrays(source))


def _squares(table: Floats, cells: Cells) -> Floats:
    center, factor = table
    is_counted = cells.observed & (factor != 0)
    values = Scaling(center.copy(), factor.copy(), np.zeros(center.size)).apply(cells.values)
    if cells.weights is not None:
        values *= np.where(is_counted, cells.weights, 0)
    return np.column_stack([(values**2).sum(axis=1), is_counted.sum(axis=1)])


def _stored_squares(table: Floats, piece: Sparse) -> Floats | None:
    """A stored x adds f^2 x (x - 2 c) to the f^2 c^2 of a zero, for the centre c and factor f."""
    center, factor = table
    of_zeros = factor**2 @ center**2
    squared = on_stored(lambda values: np.square(values, out=values), piece)
    (of_squares,) = to_samples(factor[None] ** 2, squared)
    (of_products,) = to_samples(factor[None] ** 2 * center, piece)

    sums = of_zeros + of_squares - 2 * of_products
    if (sums < LEAST_SHARE_LEFT * of_zeros).any():
        return None
    return np.column_stack([sums, np.full(sums.size, np.count_nonzero(factor))])


def count_missing(source: Source) -> int:
    """The missing cells of data in memory; lazy data is not read for it."""
    (block,) = source.blocks
    if is_lazy(block):
        return 0
    return int(np.isnan(compressed(block).data if is_sparse(block) else densified(block)).sum())
