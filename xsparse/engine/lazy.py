"""Products with new data, which stay lazy if the data is."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, Raw, or_missing
from xsparse.engine.reading.moments import Scaling, weigh
from xsparse.engine.reading.source import Cells, Source, densified, is_lazy
from xsparse.engine.reading.tiling import LARGEST_TILE
from xsparse.engine.running.options import memory_limit


def project(
    name: object, source: Source, scaling: Scaling, sparse: Floats, others: Floats, usual: Floats
) -> Raw:
    """For each sample x of one block, x B' stacked on the sum of p_j b_j' over its missing cells.

    B is `sparse` (R, p) and P is `others` (Q, p), so the result is (samples, 1 + Q, R).
    With weights, x is weighted, and a cell is missing by what its squared weight lacks of
    the `usual` one.
    """
    if not any(map(is_lazy, source.arrays)):
        _vet(name, source.cells())
    used = np.flatnonzero(sparse.any(axis=0))
    used = used if used.size else np.arange(1)
    table = np.vstack([scaling.center, scaling.factor, scaling.fill, usual, sparse, others])[
        :, used
    ]
    arrays = [a if used.size == a.shape[1] else a[:, used] for a in source.arrays]
    if not any(map(is_lazy, arrays)):
        return _project(table, *arrays, block=name, rank=len(sparse))[:, 0]
    import dask.array as da

    chunks = next(filter(is_lazy, arrays)).chunks
    operands = [part for a in arrays for part in (da.asarray(a).rechunk(chunks), "ij")]
    return da.blockwise(
        _project, "ijqr",
        da.from_array(table, (-1, chunks[1])), "kj",
        *operands,
        block=name,
        rank=len(sparse),
        new_axes={"q": 1 + len(others), "r": len(sparse)},
        adjust_chunks={"j": 1},
        concatenate=True,
        meta=np.empty((0, 0, 0, 0)),
    ).sum(axis=1)  # fmt: skip


def _project(table: Floats, piece: Any, weights: Any = None, *, block: object, rank: int) -> Floats:
    cells = Source([piece], weights).cells()
    _vet(block, cells)
    (center, factor, fill, usual), sparse, others = np.split(table, [4, 4 + rank])
    values = Scaling(center.copy(), factor.copy(), fill.copy()).apply(cells.values)
    if cells.weights is None:
        values, missing = values * usual, np.isnan(cells.values) * usual
    else:
        missing = usual - weigh(cells.values, cells.weights, np.ones(usual.size), values)
    out = np.zeros((len(values), 1, 1 + len(others), rank))
    out[:, 0, 0] = values @ sparse.T
    if (rows := np.flatnonzero(missing.any(axis=1))).size:
        for q, other in enumerate(others):
            out[rows, 0, 1 + q] = missing[rows] @ (other * sparse).T
    return out


def _vet(block: object, cells: Cells) -> None:
    if cells.weights is not None and ((cells.weights < 0) | np.isinf(cells.weights)).any():
        raise ValueError(
            "The new data has negative or infinite weights. Use 0 to leave a cell out."
        )
    if (np.isinf(cells.values) & (cells.weights is None or cells.weights > 0)).any():
        raise ValueError(
            f"Block {block!r} of the new data has infinite values. Replace them, or mark them "
            "as missing with .where(np.isfinite)."
        )


def has_data(source: Source, counted: Bools) -> Raw:
    """Whether each sample of one block has an observed cell among the `counted` features."""
    if not any(map(is_lazy, source.arrays)):
        return _has_data(counted, *source.arrays)[:, 0]
    import dask.array as da

    chunks = next(filter(is_lazy, source.arrays)).chunks
    operands = [part for a in source.arrays for part in (da.asarray(a).rechunk(chunks), "ij")]
    flags = da.from_array(counted, chunks[1:])
    options: dict[str, Any] = {"adjust_chunks": {"j": 1}, "meta": np.empty((0, 0), bool)}
    return da.blockwise(_has_data, "ij", flags, "j", *operands, **options).any(axis=1)


def _has_data(counted: Bools, piece: Any, weights: Any = None) -> Bools:
    seen = Source([piece], weights).cells().seen
    return np.asarray((seen & counted).any(axis=1, keepdims=True))


def filled(
    fill: Callable[[Floats, Floats, Floats], Floats],
    values: Raw,
    design: Floats,
    table: Floats,
    *,
    whole_columns: bool,
) -> Raw:
    """Apply `fill(values, design, table)`, where design @ table has the shape of the values."""
    if not is_lazy(values):
        return _filled(fill, values, design, table)
    import dask.array as da

    if whole_columns:
        values = values.rechunk({0: -1, 1: "auto"})
    return da.blockwise(
        partial(_filled, fill), "ij",
        values, "ij",
        da.from_array(design, (values.chunks[0], -1)), "ik",
        da.from_array(table, (-1, values.chunks[1])), "kj",
        concatenate=True,
        meta=np.empty((0, 0)),
    )  # fmt: skip


def _filled(fill: Callable[..., Floats], piece: Any, design: Floats, table: Floats) -> Floats:
    values = densified(piece)
    return fill(values, design, table) if np.isnan(values).any() else values


def by_sample(function: Callable[[Floats], Floats], terms: Raw, rank: int) -> Raw:
    """Apply a function that turns each sample's terms into `rank` scores."""
    if not is_lazy(terms):
        return function(terms)
    return terms.map_blocks(
        function, drop_axis=1, chunks=(terms.chunks[0], rank), meta=np.empty((0, 0))
    )


def look_up(function: Callable[[Floats], Ints], scores: Raw, labels: Any) -> Raw:
    """The label that `function` picks for each sample's scores, or NaN if those are NaN.

    The labels keep their type unless one may be missing, as on lazy data any may.
    """
    pick = partial(_codes, function)
    if not is_lazy(scores):
        return or_missing(labels, pick(scores))
    plain = or_missing(np.asarray(labels), np.append(np.arange(len(labels)), -1))
    codes = scores.rechunk({1: -1}).map_blocks(pick, drop_axis=1, meta=np.empty(0, int))
    return codes.map_blocks(plain.take, meta=plain[:0])


def _codes(function: Callable[[Floats], Ints], scores: Floats) -> Ints:
    return np.where(np.isnan(scores).any(axis=1), -1, function(np.nan_to_num(scores)))


def outer(scores: Raw, patterns: Floats, offset: Floats, shape: tuple[int, ...]) -> Raw:
    """Scores patterns + offset, with the features in `shape`; lazy if it would be too large."""
    n, rank = scores.shape
    if not is_lazy(scores) and 8 * n * offset.size <= memory_limit():
        return (scores @ patterns + offset).reshape(n, *shape)
    if not shape:
        return scores @ patterns[:, 0] + offset[0]
    import dask.array as da

    scores = da.asarray(scores).rechunk((min(n, max(1000, LARGEST_TILE // offset.size)), -1))
    height = scores.chunksize[0]
    chunks = max(1, LARGEST_TILE * shape[0] // (height * offset.size)), *shape[1:]
    product = da.tensordot(scores, da.from_array(patterns.reshape(rank, *shape), (-1, *chunks)), 1)
    return product + da.from_array(offset.reshape(shape), chunks)


def count_missing(raw: Raw) -> int:
    """The missing cells of data in memory; lazy data is not read for it."""
    return 0 if is_lazy(raw) else int(np.isnan(densified(raw)).sum())
