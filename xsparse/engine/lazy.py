"""Products with new data, which stay lazy if the data is.

Each function applies a plain NumPy function to data in memory, or maps it over a dask array's
chunks. In the index strings for dask, i runs over samples and j over features.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from xsparse.arrays import Bools, Floats, Labels, Raw, or_missing
from xsparse.engine.reading.scaling import Scaling, weigh
from xsparse.engine.reading.source import Cells, Source, densified, is_lazy
from xsparse.engine.reading.tiling import LARGEST_TILE, Sizes
from xsparse.engine.running.budget import memory_limit

Fill: TypeAlias = Callable[[Floats, Floats, Floats], Floats]


class _Projection(NamedTuple):
    """The arguments of `project` that run along the features. dask cuts them as one table."""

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
        return cls(
            Scaling(center, factor, fill), mean_weight, table[4 : 4 + rank], table[4 + rank :]
        )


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
    if not any(map(is_lazy, source.arrays)):
        _vet(name, source.cells())

    # Only the features that B uses need to be read.
    used = np.flatnonzero(sparse.any(axis=0))
    if not used.size:
        used = np.arange(1)
    table = _Projection(scaling, mean_weight, sparse, patterns).table()[:, used]
    arrays = source.arrays
    if used.size < sparse.shape[1]:
        arrays = [array[:, used] for array in arrays]

    function = partial(_project, block=name, rank=len(sparse))
    if not any(map(is_lazy, arrays)):
        return function(table, *arrays)[:, 0]
    import dask.array as da

    widths, operands = _aligned(arrays)
    by_chunk = da.blockwise(
        function, "ijqr",
        da.from_array(table, (-1, widths)), "kj",
        *operands,
        new_axes={"q": 1 + len(patterns), "r": len(sparse)},
        adjust_chunks={"j": 1},
        concatenate=True,
        meta=np.empty((0, 0, 0, 0)),
    )  # fmt: skip
    return by_chunk.sum(axis=1)


def _aligned(arrays: Sequence[Raw]) -> tuple[Sizes, list[Raw]]:
    """The widths of the first lazy array's chunks, and all arrays so chunked, as operands."""
    import dask.array as da

    heights, widths = next(filter(is_lazy, arrays)).chunks
    operands = []
    for array in arrays:
        operands += [da.asarray(array).rechunk((heights, widths)), "ij"]
    return widths, operands


def _project(table: Floats, piece: Raw, weights: Raw = None, *, block: object, rank: int) -> Floats:
    """`project` for one chunk, with a second axis of length one along which chunks are summed."""
    cells = Source([piece], weights).cells()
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
    return terms[:, None]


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
    """Whether each sample of one block has an observed cell among the `counted` features."""
    if not any(map(is_lazy, source.arrays)):
        return _has_data(counted, *source.arrays)[:, 0]
    import dask.array as da

    widths, operands = _aligned(source.arrays)
    by_chunk = da.blockwise(
        _has_data, "ij",
        da.from_array(counted, (widths,)), "j",
        *operands,
        adjust_chunks={"j": 1},
        meta=np.empty((0, 0), bool),
    )  # fmt: skip
    return by_chunk.any(axis=1)


def _has_data(counted: Bools, piece: Raw, weights: Raw = None) -> Bools:
    observed = Source([piece], weights).cells().observed
    return np.asarray((observed & counted).any(axis=1, keepdims=True))


def filled(fill: Fill, values: Raw, design: Floats, table: Floats, *, whole_columns: bool) -> Raw:
    """Apply `fill(values, design, table)`, where design @ table has the shape of the values."""
    if not is_lazy(values):
        return _filled(fill, values, design, table)
    import dask.array as da

    if whole_columns:
        values = values.rechunk({0: -1, 1: "auto"})
    heights, widths = values.chunks
    return da.blockwise(
        partial(_filled, fill), "ij",
        values, "ij",
        da.from_array(design, (heights, -1)), "ik",
        da.from_array(table, (-1, widths)), "kj",
        concatenate=True,
        meta=np.empty((0, 0)),
    )  # fmt: skip


def _filled(fill: Fill, piece: Raw, design: Floats, table: Floats) -> Floats:
    values = densified(piece)
    return fill(values, design, table) if np.isnan(values).any() else values


def by_sample(function: Callable[[Floats], Floats], terms: Raw, rank: int) -> Raw:
    """Apply a function that turns each sample's terms into `rank` scores."""
    if not is_lazy(terms):
        return function(terms)
    chunks = terms.chunks[0], rank
    return terms.map_blocks(function, drop_axis=1, chunks=chunks, meta=np.empty((0, 0)))


def by_rows(function: Callable[[Floats], Floats], scores: Raw, shape: tuple[int, ...]) -> Raw:
    """Apply a function of (sides, samples, components) scores, whose `shape` has -1 for samples."""
    if not is_lazy(scores):
        return function(scores)
    import dask.array as da

    sizes = dict(zip("ab", (size for size in shape if size != -1), strict=False))
    others = iter(sizes)
    index = "".join("i" if size == -1 else next(others) for size in shape)
    meta = np.empty((0,) * len(shape))
    return da.blockwise(function, index, scores, "kir", new_axes=sizes, concatenate=True, meta=meta)


def label_of_highest(scores: Raw, labels: Labels) -> Raw:
    """The label of the highest score along the last axis, or NaN if the scores are NaN.

    The labels keep their type unless one may be missing, as on lazy data any may.
    """
    is_nan = np.isnan(scores)
    codes: Raw = np.where(is_nan.any(axis=-1), -1, np.where(is_nan, 0, scores).argmax(axis=-1))
    if not is_lazy(scores):  # an array of pandas can have only one dim
        return or_missing(labels if codes.ndim == 1 else np.asarray(labels), codes)

    all_codes = np.append(np.arange(len(labels)), -1)
    labels_then_missing = or_missing(np.asarray(labels), all_codes)
    meta = labels_then_missing[:0].reshape((0,) * codes.ndim)
    return codes.map_blocks(labels_then_missing.take, meta=meta)


def squares(source: Source, scaling: Scaling) -> Raw:
    """Each sample's weighted sum of squares and its count of cells in one block, as (n, 2)."""
    table = np.vstack([scaling.center, scaling.factor])
    if not any(map(is_lazy, source.arrays)):
        return _squares(table, *source.arrays)[:, 0]
    import dask.array as da

    widths, operands = _aligned(source.arrays)
    by_chunk = da.blockwise(
        _squares, "ijq",
        da.from_array(table, (-1, widths)), "kj",
        *operands,
        new_axes={"q": 2},
        adjust_chunks={"j": 1},
        concatenate=True,
        meta=np.empty((0, 0, 0)),
    )  # fmt: skip
    return by_chunk.sum(axis=1)


def _squares(table: Floats, piece: Raw, weights: Raw = None) -> Floats:
    cells = Source([piece], weights).cells()
    center, factor = table
    is_counted = cells.observed & (factor != 0)
    values = Scaling(center.copy(), factor.copy(), np.zeros(center.size)).apply(cells.values)
    if cells.weights is not None:
        values *= np.where(is_counted, cells.weights, 0)
    return np.column_stack([(values**2).sum(axis=1), is_counted.sum(axis=1)])[:, None]


def outer(scores: Raw, patterns: Floats, offset: Floats, shape: tuple[int, ...]) -> Raw:
    """Scores patterns + offset, with the features in `shape`; lazy if it would be too large."""
    n, rank = scores.shape
    p = offset.size
    if not is_lazy(scores) and 8 * n * p <= memory_limit():
        return (scores @ patterns + offset).reshape(n, *shape)
    if not shape:
        return scores @ patterns[:, 0] + offset[0]
    import dask.array as da

    # Chunks of about one tile, which are cut along the first dim of the features only.
    height = min(n, max(1000, LARGEST_TILE // p))
    width = max(1, LARGEST_TILE * shape[0] // (height * p))
    feature_chunks = (width, *shape[1:])

    lazy_scores = da.asarray(scores).rechunk((height, -1))
    lazy_patterns = da.from_array(patterns.reshape(rank, *shape), (-1, *feature_chunks))
    lazy_offset = da.from_array(offset.reshape(shape), feature_chunks)
    return da.tensordot(lazy_scores, lazy_patterns, 1) + lazy_offset


def count_missing(raw: Raw) -> int:
    """The missing cells of data in memory; lazy data is not read for it."""
    return 0 if is_lazy(raw) else int(np.isnan(densified(raw)).sum())
