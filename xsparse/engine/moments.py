"""Per-feature moments, and the centring and scaling that follow from them."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from xsparse.arrays import EPS, Bools, Floats, Ints, ratio
from xsparse.engine.jit import jit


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


@dataclass(frozen=True)
class Moments:
    """Of each column: its finite cells, their mean and their squares about it.

    Adding the moments of two sets of rows gives those of their union. `cross`, if there,
    is the centred cross-product of the columns.
    """

    count: Floats
    mean: Floats
    scatter: Floats
    infinite: Floats
    cross: Floats | None = None

    @classmethod
    def of(cls, values: Floats) -> Self:
        sums = np.zeros((5, values.shape[1]))
        _shifted_sums(values, sums)
        shift, count, total, total_squares, infinite = sums
        offset = ratio(total, count)
        return cls(count, shift + offset, np.maximum(total_squares - total * offset, 0), infinite)

    @classmethod
    def side_by_side(cls, parts: list["Moments"]) -> "Moments":
        if len(parts) == 1:
            return parts[0]
        fields = zip(*((m.count, m.mean, m.scatter, m.infinite) for m in parts), strict=True)
        return cls(*map(np.concatenate, fields))

    def __add__(self, other: "Moments") -> "Moments":
        count, gap = self.count + other.count, other.mean - self.mean
        share = ratio(other.count, count)
        between = gap * np.sqrt(self.count * share)
        cross = None
        if self.cross is not None and other.cross is not None:
            cross = self.cross + other.cross + np.outer(between, between)
        scatter = self.scatter + other.scatter + between**2
        infinite = self.infinite + other.infinite
        return Moments(count, self.mean + gap * share, scatter, infinite, cross)

    @property
    def constant(self) -> Bools:
        """Columns that vary by no more than rounding."""
        return np.sqrt(ratio(self.scatter, self.count)) <= 4 * EPS * np.abs(self.mean)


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

    def apply(self, values: Floats, dtype: type = np.float64) -> Floats:
        out: Floats = np.empty(values.shape, dtype)
        _standardize(values, self.center, self.factor, self.fill, out)
        return out


@dataclass(frozen=True)
class Recipe:
    """How to preprocess. With `fill`, a missing cell becomes its feature's mean."""

    center: bool | Literal["global"] = True
    scale: bool | Literal["norm", "pareto"] = False
    block_scale: Literal["size", "norm", "mfa"] | None = None
    fill: bool = False

    def scaling(self, moments: Moments, used: Bools, block: Ints) -> Scaling:
        """The scaling of features that lie in the numbered blocks, before block weights."""
        count, mean = moments.count, moments.mean
        if self.center == "global":
            cells = count * used
            center = ratio(np.bincount(block, cells * mean), np.bincount(block, cells))[block]
        else:
            center = mean if self.center else np.zeros_like(mean)

        if self.scale == "norm":
            spread = np.sqrt(moments.scatter + count * (mean - center) ** 2)
        elif self.scale:
            spread = ratio(moments.scatter, count - 1) ** (0.25 if self.scale == "pareto" else 0.5)
        else:
            spread = np.ones_like(mean)
        factor = ratio(used & ~self.left_out(moments), spread)
        return Scaling(center, factor, (mean - center) * factor * self.fill)

    def left_out(self, moments: Moments) -> Bools:
        """Features that carry nothing: without centring or scaling a constant still counts."""
        return moments.constant if self.center is True or self.scale else moments.count == 0
