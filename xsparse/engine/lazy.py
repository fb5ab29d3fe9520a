"""What is done with new samples and their scores, which stay lazy if the data is.

Each function applies a plain NumPy function to data in memory, or maps it over a dask array's
chunks. In the index strings for dask, i runs over samples and j over features.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from xsparse.arrays import Floats, Labels, Raw, or_missing
from xsparse.engine.reading.source import densified, is_lazy
from xsparse.engine.reading.tiling import LARGEST_TILE
from xsparse.engine.running.budget import memory_limit

Fill: TypeAlias = Callable[[Floats, Floats, Floats], Floats]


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
