"""The products of a raw tile with a few vectors, without a preprocessed copy of it.

Copying a tile's rows, and again to scale them, takes far longer than such a product. Here the
scaling is folded into the vectors or their products, and each cell is centred as it is read, so
that a large mean costs no digits. The folds of a validation then all work on the same chunk.
"""

import numpy as np

from xsparse.arrays import Floats, Ints, Raw, ratio
from xsparse.engine.reading.scaling import Scaling
from xsparse.engine.reading.source import Source, joined
from xsparse.engine.running.jit import jit

MOST_VECTORS = 8
"""With more, the copy pays for itself, as BLAS can then take the product."""


def to_features(tile: Source, scaling: Scaling, vectors: Floats) -> Floats:
    """X't for each vector t over the tile's own rows."""
    by_block = []
    for block, span in zip(tile.blocks, tile.spans, strict=True):
        sums = np.zeros((len(vectors), block.shape[1]))
        _add_rows(*_raw(block, tile.rows, scaling[span]), np.ascontiguousarray(vectors), sums)
        by_block.append(sums)
    return np.asarray(np.hstack(by_block) * scaling.factor)


def to_samples(tile: Source, scaling: Scaling, vectors: Floats) -> Floats:
    """Xb for each vector b over the tile's columns. It skips the blocks in which b is zero."""
    products = np.zeros((len(vectors), tile.shape[0]))
    for block, span in zip(tile.blocks, tile.spans, strict=True):
        used = np.flatnonzero(vectors[:, span].any(axis=1))
        if used.size:
            scaled = vectors[used, span] * scaling.factor[span]
            _dot_rows(*_raw(block, tile.rows, scaling[span]), scaled, used, products)
    return products


def are_few(tile: Source, vectors: Floats, *, over_features: bool) -> bool:
    """Whether no block is multiplied by more than `MOST_VECTORS`."""
    if not over_features:
        return len(vectors) <= MOST_VECTORS
    return all(vectors[:, span].any(axis=1).sum() <= MOST_VECTORS for span in tile.spans)


def _raw(block: Raw, rows: Ints | None, scaling: Scaling) -> tuple[Floats, Ints, Floats, Floats]:
    """The values, the rows that count, and each column's centre and unscaled fill."""
    values = joined([block])
    rows = np.arange(len(values)) if rows is None else rows
    return values, rows, scaling.center, ratio(scaling.fill, scaling.factor)


@jit
def _center(row: Floats, center: Floats, fill: Floats, centered: Floats) -> None:
    for j in range(row.size):
        centered[j] = row[j] - center[j] if abs(row[j]) < np.inf else fill[j]


@jit
def _add_rows(
    values: Floats, rows: Ints, center: Floats, fill: Floats, vectors: Floats, sums: Floats
) -> None:
    centered = np.empty(center.size)
    for i in range(rows.size):
        _center(values[rows[i]], center, fill, centered)
        for r in range(len(vectors)):
            weight = vectors[r, i]
            of_vector = sums[r]
            for j in range(centered.size):
                of_vector[j] += weight * centered[j]


@jit
def _dot_rows(
    values: Floats,
    rows: Ints,
    center: Floats,
    fill: Floats,
    vectors: Floats,
    numbers: Ints,
    products: Floats,
) -> None:
    """Add each vector's products to the row of `products` that has its number."""
    centered = np.empty(center.size)
    for i in range(rows.size):
        _center(values[rows[i]], center, fill, centered)
        for r in range(len(vectors)):
            vector = vectors[r]
            total = 0.0
            for j in range(centered.size):
                total += vector[j] * centered[j]
            products[numbers[r], i] += total
