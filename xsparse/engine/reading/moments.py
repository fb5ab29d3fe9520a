"""Per-feature moments, and the centring and scaling that follow from them."""

from dataclasses import dataclass, fields, replace
from typing import Literal, Self

import numpy as np

from xsparse.arrays import EPS, Bools, Floats, Ints, ratio
from xsparse.caching import cached_property
from xsparse.engine.reading.source import Cells
from xsparse.engine.running.jit import jit


@jit
def _shifted_sums(values: Floats, out: Floats) -> None:
    """Sum about each column's first finite value, so a large mean costs no digits."""
    shift, count, total, total_squares, infinite = out[0], out[1], out[2], out[3], out[4]
    n, p = values.shape
    for j in range(p):
        for i in range(n):
            if np.isfinite(values[i, j]):
                shift[j] = values[i, j]
                break
    for i in range(n):
        row = values[i]
        for j in range(p):
            finite = abs(row[j]) < np.inf
            deviation = row[j] - shift[j] if finite else 0.0
            count[j] += finite
            total[j] += deviation
            total_squares[j] += deviation * deviation
            infinite[j] += abs(row[j]) == np.inf


@jit
def _weighted_sums(values: Floats, weights: Floats, out: Floats) -> None:
    """The same in two sweeps; a cell of weight zero or NaN plays no part."""
    shift, count, total, total_squares, infinite = out[0], out[1], out[2], out[3], out[4]
    mass, peak, invalid = out[5], out[6], out[7]
    for i in range(values.shape[0]):
        row, own = values[i], weights[i]
        for j in range(row.size):
            valid = 0 < own[j] < np.inf
            weight = np.float64(own[j]) ** 2 if valid and abs(row[j]) < np.inf else 0.0
            shift[j] = row[j] if weight > peak[j] else shift[j]
            peak[j] = max(peak[j], weight)
            count[j] += weight > 0
            mass[j] += weight
            infinite[j] += valid and abs(row[j]) == np.inf
            invalid[j] += own[j] < 0 or own[j] == np.inf
    for i in range(values.shape[0]):
        row, own = values[i], weights[i]
        for j in range(row.size):
            seen = 0 < own[j] < np.inf and abs(row[j]) < np.inf
            root = np.float64(own[j]) if seen else 0.0
            deviation = root * (row[j] - shift[j]) if seen else 0.0
            total[j] += root * deviation
            total_squares[j] += deviation * deviation


@jit
def weigh(raw: Floats, weights: Floats, unit: Floats, values: Floats) -> Floats:
    """Multiply `values` by each cell's squared weight times `unit`, and return those factors."""
    factors = np.empty(raw.shape)
    for i in range(raw.shape[0]):
        row, own, factor, target = raw[i], weights[i], factors[i], values[i]
        for j in range(row.size):
            seen = own[j] > 0 and abs(row[j]) < np.inf
            factor[j] = np.float64(own[j]) ** 2 * unit[j] if seen else 0.0
            target[j] = target[j] * factor[j] if seen else 0.0
    return factors


@dataclass(frozen=True)
class Moments:
    """Of each column: its finite cells, their mean and their squares about it.

    Cells count by their squared weights, whose sum is `mass` and whose largest is `peak`.
    Adding the moments of two sets of rows gives those of their union. `cross`, if there,
    is the centred cross-product of the columns.
    """

    count: Floats
    mass: Floats
    peak: Floats
    mean: Floats
    scatter: Floats
    infinite: Floats
    invalid_weights: Floats
    cross: Floats | None = None

    @classmethod
    def of(cls, cells: Cells) -> Self:
        sums = np.zeros((8, cells.values.shape[1]))
        shift, count, total, total_squares, infinite, mass, peak, invalid = sums
        if cells.weights is None:
            _shifted_sums(cells.values, sums)
            mass[:], peak[:] = count, count > 0
        else:
            _weighted_sums(cells.values, cells.weights, sums)
        offset = ratio(total, mass)
        shift += offset
        total_squares[:] = np.maximum(total_squares - total * offset, 0)
        # These are held for every feature of every fold, so they are kept small.
        small = (tally.astype(np.float32) for tally in (infinite, invalid))
        return cls(
            count.copy(), mass.copy(), peak.copy(), shift.copy(), total_squares.copy(), *small
        )

    @classmethod
    def side_by_side(cls, parts: list["Moments"]) -> "Moments":
        if len(parts) == 1:
            return parts[0]
        names = [field.name for field in fields(cls) if field.name != "cross"]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def __add__(self, other: "Moments") -> "Moments":
        mass, gap = self.mass + other.mass, other.mean - self.mean
        share = ratio(other.mass, mass)
        between = gap * np.sqrt(self.mass * share)
        cross = None
        if self.cross is not None and other.cross is not None:
            cross = self.cross + other.cross + np.outer(between, between)
        return Moments(
            self.count + other.count,
            mass,
            np.maximum(self.peak, other.peak),
            self.mean + gap * share,
            self.scatter + other.scatter + between**2,
            self.infinite + other.infinite,
            self.invalid_weights + other.invalid_weights,
            cross,
        )

    @cached_property
    def mean_weight(self) -> Floats:
        return ratio(self.mass, self.count)

    @cached_property
    def constant(self) -> Bools:
        """Columns that vary by no more than rounding."""
        return self.scatter <= (4 * EPS * self.mean) ** 2 * self.mass


@jit
def _standardize(values: Floats, center: Floats, factor: Floats, fill: Floats, out: Floats) -> None:
    for i in range(values.shape[0]):
        row, target = values[i], out[i]
        for j in range(row.size):
            target[j] = (row[j] - center[j]) * factor[j] if abs(row[j]) < np.inf else fill[j]


@dataclass(frozen=True)
class Scaling:
    """Maps x to (x - center) * factor, and a missing cell to `fill`.

    A factor of zero leaves a feature out.
    """

    center: Floats
    factor: Floats
    fill: Floats

    def __getitem__(self, columns: slice | Ints) -> "Scaling":
        return Scaling(self.center[columns], self.factor[columns], self.fill[columns])

    def times(self, weights: Floats) -> "Scaling":
        return replace(self, factor=self.factor * weights, fill=self.fill * weights)

    def apply(self, values: Floats, dtype: type = np.float64, *, in_place: bool = False) -> Floats:
        out: Floats = (
            values if in_place and values.dtype == dtype else np.empty(values.shape, dtype)
        )
        _standardize(values, self.center, self.factor, self.fill, out)
        return out


@dataclass(frozen=True)
class Recipe:
    """How to preprocess. With `fill`, a missing cell becomes its feature's mean.

    `gram` says whether the method can use the Gram matrix of wide data. A model with an
    `intercept` gets centred features in any case, as an offset would only cost it digits.
    """

    center: bool | Literal["global"] = True
    scale: bool | Literal["norm", "pareto"] = False
    block_scale: Literal["size", "norm", "mfa"] | None = None
    fill: bool = False
    gram: bool = True
    intercept: bool = False

    def scaling(self, moments: Moments, used: Bools, block: Ints) -> Scaling:
        """The scaling of features that lie in the numbered blocks, before block weights."""
        count, mean = moments.count, moments.mean
        if self.center == "global":
            cells = moments.mass * used
            center = ratio(np.bincount(block, cells * mean), np.bincount(block, cells))[block]
        else:
            center = mean if self.center else np.zeros_like(mean)

        scatter = ratio(moments.scatter, moments.mean_weight)
        if self.scale == "norm":
            spread = np.sqrt(scatter + count * (mean - center) ** 2)
        elif self.scale:
            spread = ratio(scatter, count - 1) ** (0.25 if self.scale == "pareto" else 0.5)
        else:
            spread = np.ones_like(mean)
        factor = ratio(used & ~self.left_out(moments), spread)
        return Scaling(center, factor, (mean - center) * factor * self.fill)

    @property
    def scale_power(self) -> float:
        """The power of its standard deviation that a feature is divided by."""
        if not self.scale or (self.scale == "norm" and self.center is not True):
            return 0
        return 0.5 if self.scale == "pareto" else 1

    def left_out(self, moments: Moments) -> Bools:
        """Features that carry nothing: without centring or scaling a constant still counts."""
        return moments.constant if self.center is True or self.scale else moments.count == 0
