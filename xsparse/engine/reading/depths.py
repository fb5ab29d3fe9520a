"""Noticing raw counts whose samples differ in depth, during the first read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Floats, Sparse, ratio
from xsparse.engine.reading.passes import Totals
from xsparse.engine.reading.source import Cells
from xsparse.engine.reading.tiling import Place

# Genotypes, ratings and a few counts of different things are whole numbers too.
LEAST_LARGEST_COUNT = 10
FEWEST_FEATURES = 10


@dataclass(frozen=True)
class _CountsOf:
    """In the totals of a pass, the key for some rows of a block."""

    block: int
    first_row: int


def count_cells(spans: Sequence[slice], place: Place, cells: Cells) -> Totals:
    """For each block in a tile, its rows' sums and numbers of cells; NaN if they are no counts."""
    totals: Totals = {}
    first = place.columns.start
    for k, span in enumerate(spans):
        values = cells.values[:, max(span.start - first, 0) : max(span.stop - first, 0)]
        if values.size and span.stop - span.start >= FEWEST_FEATURES:
            totals[_CountsOf(k, place.rows.start)] = _row_sums(values)
    return totals


def count_stored(spans: Sequence[slice], place: Place, piece: Sparse) -> Totals:
    """The same for a compressed piece of one block, which has no gaps."""
    k, span = next((k, span) for k, span in enumerate(spans) if place.columns.start < span.stop)
    if span.stop - span.start < FEWEST_FEATURES:
        return {}
    key = _CountsOf(k, place.rows.start)
    if not (_are_counts(piece.data[:200]) and _are_counts(piece.data)):
        return {key: np.full((3, 1), np.nan)}
    n, p = piece.shape
    n_large = (piece >= LEAST_LARGEST_COUNT) @ np.ones(p)
    return {key: np.array([piece @ np.ones(p), np.full(n, p), n_large])}


def _row_sums(values: Floats) -> Floats:
    """As three rows: the sum, the number of observed cells, and that of large counts."""
    # Most data is ruled out by a few of its cells.
    if not (_are_counts(values[:4, :50]) and _are_counts(values)):
        return np.full((3, 1), np.nan)
    is_observed = np.isfinite(values)
    sums = values.sum(axis=1, dtype=float, where=is_observed)
    return np.array([sums, is_observed.sum(axis=1), (values >= LEAST_LARGEST_COUNT).sum(axis=1)])


def _are_counts(values: Floats) -> bool:
    return not ((values < 0).any() or (values > np.floor(values)).any())


def depth_ratios(totals: Totals) -> dict[int, float]:
    """For each block of counts, how many times its deep samples exceed its shallow ones."""
    keys = [key for key in totals if isinstance(key, _CountsOf)]
    ratios = {}
    for block in sorted({key.block for key in keys}):
        sums, n_cells, n_large = np.hstack([totals[key] for key in keys if key.block == block])
        if n_large.sum() > 0:
            depths = ratio(sums, n_cells)[sums > 0]
            shallow, deep = np.percentile(depths, [2, 98])
            ratios[block] = float(deep / shallow)
    return ratios
