"""Each feature's count, mean and sum of squares, which can be merged from those of its tiles."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from xsparse.arrays import EPS, Bools, Floats, ratio, scaled_both_ways, spans
from xsparse.caching import cached_property
from xsparse.engine.reading.source import Cells
from xsparse.engine.running.jit import jit

# The rows of the table that the compiled loops fill. Deviations are taken from a SHIFT that is one
# of the column's own values, so that a large mean costs no digits.
N_SUMS = 8
SHIFT, COUNT, DEVIATIONS, SQUARES, INFINITE, TOTAL_WEIGHT, LARGEST_WEIGHT, INVALID = range(N_SUMS)


@dataclass(frozen=True)
class Moments:
    """Of each column: the `count` of its finite cells, their mean and their squares about it.

    A cell's weight here is the square of the user's, as in the loss. Adding the moments of two
    sets of rows gives those of their union. `cross`, if there, is the centred cross-product of the
    columns.
    """

    count: Floats
    total_weight: Floats
    largest_weight: Floats
    mean: Floats
    sum_of_squares: Floats
    infinite: Floats
    invalid_weights: Floats
    cross: Floats | None = None

    @classmethod
    def of(cls, cells: Cells) -> Self:
        sums = np.zeros((N_SUMS, cells.values.shape[1]))
        if cells.weights is None:
            _sum_deviations(cells.values, sums)
            sums[TOTAL_WEIGHT] = sums[COUNT]
            sums[LARGEST_WEIGHT] = sums[COUNT] > 0
        else:
            _sum_weights(cells.values, cells.weights, sums)
            _sum_weighted_deviations(cells.values, cells.weights, sums)
        mean_deviation = ratio(sums[DEVIATIONS], sums[TOTAL_WEIGHT])

        # These are held for every feature of every fold, so they are small, and free the table.
        return cls(
            count=sums[COUNT].copy(),
            total_weight=sums[TOTAL_WEIGHT].copy(),
            largest_weight=sums[LARGEST_WEIGHT].copy(),
            mean=sums[SHIFT] + mean_deviation,
            sum_of_squares=np.maximum(sums[SQUARES] - sums[DEVIATIONS] * mean_deviation, 0),
            infinite=sums[INFINITE].astype(np.float32),
            invalid_weights=sums[INVALID].astype(np.float32),
        )

    @classmethod
    def of_blocks(cls, blocks: Sequence[Cells]) -> "Moments":
        """Those of blocks that lie side by side, which need not be joined for it."""
        return cls.side_by_side([cls.of(cells) for cells in blocks])

    @classmethod
    def with_cross(cls, blocks: Sequence[Cells], dtype: type) -> "Moments":
        """With the `cross`, multiplied in this precision. A missing cell counts as the mean."""
        moments = cls.of_blocks(blocks)
        # Near 1, squares cannot overflow or underflow in float32.
        sizes = moments.root_mean_square(moments.mean)
        factor = ratio(1, sizes)

        deviations: Floats = np.empty((len(blocks[0].values), sizes.size), dtype)
        block_spans = spans(cells.values.shape[1] for cells in blocks)
        for cells, span in zip(blocks, block_spans, strict=True):
            _deviate(cells.values, moments.mean[span], factor[span], deviations, span.start)

        return replace(moments, cross=scaled_both_ways(deviations.T @ deviations, sizes))

    @classmethod
    def side_by_side(cls, parts: list["Moments"]) -> "Moments":
        """The moments of all the parts' columns."""
        if len(parts) == 1:
            return parts[0]
        names = [field.name for field in fields(cls) if field.name != "cross"]
        joined = [np.concatenate([getattr(part, name) for part in parts]) for name in names]
        return cls(*joined)

    def __add__(self, other: "Moments") -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque (1979), which loses no digits."""
        return self._merged(other, 1)

    def without(self, other: "Moments") -> "Moments":
        """Less some rows with no weights, at the cost of their digits. Their `cross` is reused."""
        return self._merged(other, -1)

    def _merged(self, other: "Moments", sign: int) -> "Moments":
        total_weight = self.total_weight + sign * other.total_weight
        share = ratio(other.total_weight, total_weight)
        difference = other.mean - self.mean
        between = difference * np.sqrt(self.total_weight * share)

        cross = None
        if self.cross is not None and other.cross is not None:
            cross = np.empty(self.cross.shape) if sign > 0 else other.cross
            _pool(self.cross, other.cross, between, sign, cross)
        return Moments(
            count=self.count + sign * other.count,
            total_weight=total_weight,
            largest_weight=np.maximum(self.largest_weight, other.largest_weight),
            mean=self.mean + sign * difference * share,
            sum_of_squares=self.sum_of_squares + sign * (other.sum_of_squares + between**2),
            infinite=self.infinite + sign * other.infinite,
            invalid_weights=self.invalid_weights + sign * other.invalid_weights,
            cross=cross,
        )

    @cached_property
    def mean_weight(self) -> Floats:
        return ratio(self.total_weight, self.count)

    @cached_property
    def constant(self) -> Bools:
        """Columns that vary by no more than rounding."""
        return self.sum_of_squares <= (4 * EPS * self.mean) ** 2 * self.total_weight

    def root_mean_square(self, center: Floats) -> Floats:
        """Each column's typical distance from `center`."""
        variance = ratio(self.sum_of_squares, self.total_weight)
        return np.sqrt(variance + (self.mean - center) ** 2)


# The loops below choose with conditional expressions, which the compiler can vectorise.


@jit
def _deviate(values: Floats, mean: Floats, factor: Floats, deviations: Floats, start: int) -> None:
    """Fill the columns of `deviations` from `start` on."""
    for i in range(values.shape[0]):
        row = values[i]
        scaled = deviations[i][start:]
        for j in range(row.size):
            scaled[j] = (row[j] - mean[j]) * factor[j] if abs(row[j]) < np.inf else 0.0


@jit
def _pool(first: Floats, second: Floats, between: Floats, sign: int, pooled: Floats) -> None:
    """The first cross-product, plus or minus the second and the outer product of `between`."""
    for i in range(between.size):
        for j in range(between.size):
            pooled[i, j] = first[i, j] + sign * (second[i, j] + between[i] * between[j])


@jit
def _sum_deviations(values: Floats, sums: Floats) -> None:
    """The sums without weights. The shift is each column's first finite value."""
    n, p = values.shape
    shift = sums[SHIFT]
    for j in range(p):
        for i in range(n):
            if np.isfinite(values[i, j]):
                shift[j] = values[i, j]
                break

    count = sums[COUNT]
    deviations = sums[DEVIATIONS]
    squares = sums[SQUARES]
    infinite = sums[INFINITE]
    for i in range(n):
        row = values[i]
        for j in range(p):
            is_finite = abs(row[j]) < np.inf
            deviation = row[j] - shift[j] if is_finite else 0.0
            count[j] += is_finite
            deviations[j] += deviation
            squares[j] += deviation * deviation
            infinite[j] += abs(row[j]) == np.inf


@jit
def _sum_weights(values: Floats, weights: Floats, sums: Floats) -> None:
    """The shift is the heaviest cell's value. A cell of weight zero or NaN plays no part."""
    shift = sums[SHIFT]
    count = sums[COUNT]
    total_weight = sums[TOTAL_WEIGHT]
    largest_weight = sums[LARGEST_WEIGHT]
    infinite = sums[INFINITE]
    invalid = sums[INVALID]
    for i in range(values.shape[0]):
        row = values[i]
        given = weights[i]
        for j in range(row.size):
            has_weight = 0 < given[j] < np.inf
            weight = np.float64(given[j]) ** 2 if has_weight and abs(row[j]) < np.inf else 0.0
            shift[j] = row[j] if weight > largest_weight[j] else shift[j]
            largest_weight[j] = max(largest_weight[j], weight)
            count[j] += weight > 0
            total_weight[j] += weight
            infinite[j] += has_weight and abs(row[j]) == np.inf
            invalid[j] += given[j] < 0 or given[j] == np.inf


@jit
def _sum_weighted_deviations(values: Floats, weights: Floats, sums: Floats) -> None:
    shift = sums[SHIFT]
    deviations = sums[DEVIATIONS]
    squares = sums[SQUARES]
    for i in range(values.shape[0]):
        row = values[i]
        given = weights[i]
        for j in range(row.size):
            is_observed = 0 < given[j] < np.inf and abs(row[j]) < np.inf
            root_weight = np.float64(given[j]) if is_observed else 0.0
            deviation = root_weight * (row[j] - shift[j]) if is_observed else 0.0
            deviations[j] += root_weight * deviation
            squares[j] += deviation * deviation
