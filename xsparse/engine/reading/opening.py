"""Data that is opened once: loaded if it fits in memory, or else cut into tiles."""

from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio
from xsparse.engine.reading.passes import TileFunction, Totals
from xsparse.engine.reading.source import Cells, Hidden, Source, is_lazy
from xsparse.engine.reading.tiling import Place, Tiling
from xsparse.engine.running.budget import budget, memory_limit
from xsparse.engine.running.cluster import active_client
from xsparse.engine.sparse.finding import sparse_tiling

OpenData: TypeAlias = Source | Tiling

# Loaded data needs room for the raw copy, the preprocessed one and the mask of missing cells.
BYTES_PER_LOADED_CELL = 24
# Summing a Gram matrix holds one per level of the tree and per thread.
BYTES_PER_GRAM_CELL = 96
# On a cluster, data of more cells than this stays on the workers whatever the limit.
LARGEST_FOR_A_CLIENT = 10_000_000
# Up to this short side, one dense Gram matrix is quicker than many sparse products.
LONGEST_DENSE_SIDE = 1_000


def opened(source: Source, *, may_stay_sparse: bool = False) -> OpenData:
    """The data in memory if it can be kept, or else in the tiles that suit its shape."""
    n, p = source.shape
    has_room_for_gram = BYTES_PER_GRAM_CELL * min(n, p) ** 2 <= budget()
    is_large_both_ways = not has_room_for_gram or min(n, p) > LONGEST_DENSE_SIDE
    if may_stay_sparse and is_large_both_ways and (sparse := sparse_tiling(source)):
        return sparse

    bytes_per_cell = BYTES_PER_LOADED_CELL + (0 if source.weights is None else 8)
    is_large_and_lazy = n * p > LARGEST_FOR_A_CLIENT and any(map(is_lazy, source.blocks))
    stays_on_workers = is_large_and_lazy and active_client() is not None
    if bytes_per_cell * n * p <= memory_limit() and not stays_on_workers:
        return source.loaded()

    # A Gram matrix needs tiles that keep the short side whole.
    if not has_room_for_gram:
        return Tiling.of(source, "free")
    return Tiling.of(source, "columns" if n <= p else "rows")


def source_of(data: OpenData) -> Source:
    """The blocks themselves."""
    return data if isinstance(data, Source) else data.source


def resampled(data: OpenData, rows: Ints | None = None, hidden: Hidden | None = None) -> OpenData:
    """Some of the rows, or all but some cells."""
    if isinstance(data, Source):
        return replace(data, rows=rows, hidden=hidden)
    return data.resampled(rows, hidden)


def observed_shares(data: OpenData, counted: Bools) -> Floats:
    """By block and sample, the share of the `counted` features that is observed."""
    source = source_of(data)
    n_blocks = len(source.blocks)
    n_samples = source.shape[0]
    members = (source.feature_block == np.arange(n_blocks)[:, None]) & counted

    def function_at(place: Place) -> TileFunction:
        return partial(_count_observed, members[:, place.columns], place.rows)

    if isinstance(data, Source):
        by_rows = _count_observed(members, slice(0, n_samples), data.cells())
    else:
        by_rows = data.total(function_at)

    counts = np.zeros((n_blocks, n_samples))
    for (start, stop), part in by_rows.items():
        counts[:, start:stop] += part
    return ratio(counts, members.sum(axis=1, keepdims=True))


def _count_observed(members: Bools, rows: slice, cells: Cells) -> Totals:
    observed = cells.observed
    counts = np.array([observed[:, columns].sum(axis=1) for columns in members])
    return {(rows.start, rows.stop): counts}
