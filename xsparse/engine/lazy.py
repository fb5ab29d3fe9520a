"""Products with new data, which stay lazy if the data is.

Each function applies a plain NumPy function to data in memory, or maps it over a dask array's
chunks. In the index strings for dask, i runs over samples and j over features.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, Labels, Raw, or_missing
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


def look_up(function: Callable[[Floats], Ints], scores: Raw, labels: Labels) -> Raw:
    """The label that `function` picks for each sample's scores, or NaN if those are NaN.

    The labels keep their type unless one may be missing, as on lazy data any may.
    """
    pick = partial(_codes, function)
    if not is_lazy(scores):
        return or_missing(labels, pick(scores))

    all_codes = np.append(np.arange(len(labels)), -1)
    labels_then_missing = or_missing(np.asarray(labels), all_codes)
    codes = scores.rechunk({1: -1}).map_blocks(pick, drop_axis=1, meta=np.empty(0, int))
    return codes.map_blocks(labels_then_missing.take, meta=labels_then_missing[:0])


def _codes(function: Callable[[Floats], Ints], scores: Floats) -> Ints:
    is_missing = np.isnan(scores).any(axis=1)
    return np.where(is_missing, -1, function(np.nan_to_num(scores)))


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
