"""Products with new data, which stay lazy if the data is."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xsparse.arrays import Floats, Raw
from xsparse.engine.moments import Scaling
from xsparse.engine.options import memory_limit
from xsparse.engine.tiling import LARGEST_TILE, densified, is_lazy, joined


def project(name: object, raw: Raw, scaling: Scaling, sparse: Floats, loadings: Floats) -> Raw:
    """For each sample x of a block, x B' stacked on the sum of p_j b_j' over its missing cells.

    B is `sparse` and P is `loadings`. The result is (samples, 1 + R, R).
    """
    if not is_lazy(raw):
        _refuse_infinite(name, densified(raw))
    used = np.flatnonzero(sparse.any(axis=0))
    used = used if used.size else np.arange(1)
    table = np.vstack([scaling.center, scaling.factor, scaling.fill, sparse, loadings])[:, used]
    raw = raw if used.size == raw.shape[1] else raw[:, used]
    if not is_lazy(raw):
        return _project(raw, table, name)[:, 0]
    import dask.array as da

    return da.blockwise(
        _project, "ijrs",
        raw, "ij",
        da.from_array(table, (-1, raw.chunks[1])), "kj",
        block=name,
        new_axes={"r": 1 + len(sparse), "s": len(sparse)},
        adjust_chunks={"j": 1},
        concatenate=True,
        meta=np.empty((0, 0, 0, 0)),
    ).sum(axis=1)  # fmt: skip


def _project(piece: Any, table: Floats, block: object) -> Floats:
    raw = joined([piece])
    _refuse_infinite(block, raw)
    sparse, loadings = np.split(table[3:], 2)
    out = np.zeros((len(raw), 1, 1 + len(sparse), len(sparse)))
    out[:, 0, 0] = Scaling(*map(np.ascontiguousarray, table[:3])).apply(raw) @ sparse.T
    missing = np.isnan(raw)
    if (rows := np.flatnonzero(missing.any(axis=1))).size:
        for r, loading in enumerate(loadings):
            out[rows, 0, 1 + r] = missing[rows] @ (loading * sparse).T
    return out


def _refuse_infinite(block: object, values: Floats) -> None:
    if np.isinf(values).any():
        raise ValueError(
            f"Block {block!r} of the new data has infinite values. Replace them, or mark them "
            "as missing with .where(np.isfinite)."
        )


def by_sample(function: Callable[[Floats], Floats], terms: Raw) -> Raw:
    """Apply a function that turns each sample's (1 + R, R) terms into R scores."""
    if not is_lazy(terms):
        return function(terms)
    return terms.map_blocks(function, drop_axis=1, meta=np.empty((0, 0)))


def outer(scores: Raw, patterns: Floats, offset: Floats, shape: tuple[int, ...]) -> Raw:
    """Scores patterns + offset, with the features in `shape`; lazy if it would be too large."""
    n, rank = scores.shape
    if not is_lazy(scores) and 8 * n * offset.size <= memory_limit():
        return (scores @ patterns + offset).reshape(n, *shape)
    import dask.array as da

    scores = da.asarray(scores).rechunk((min(n, max(1000, LARGEST_TILE // offset.size)), -1))
    height = scores.chunksize[0]
    chunks = max(1, LARGEST_TILE * shape[0] // (height * offset.size)), *shape[1:]
    product = da.tensordot(scores, da.from_array(patterns.reshape(rank, *shape), (-1, *chunks)), 1)
    return product + da.from_array(offset.reshape(shape), chunks)


def count_missing(raw: Raw) -> int:
    """The missing cells of data in memory; lazy data is not read for it."""
    return 0 if is_lazy(raw) else int(np.isnan(densified(raw)).sum())
