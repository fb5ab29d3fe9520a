"""Centring, scaling and weighting. A `Recipe` says how, and with moments it gives a `Scaling`."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio
from xsparse.engine.reading.moments import Moments
from xsparse.engine.running.jit import jit


@dataclass(frozen=True)
class Scaling:
    """Maps x to (x - center) * factor, and a missing cell to `fill`.

    A factor of zero leaves a feature out.
    """

    center: Floats
    factor: Floats
    fill: Floats

    @classmethod
    def identity(cls, n_features: int) -> "Scaling":
        return cls(np.zeros(n_features), np.ones(n_features), np.zeros(n_features))

    def __getitem__(self, columns: slice | Ints) -> "Scaling":
        return Scaling(self.center[columns], self.factor[columns], self.fill[columns])

    def times(self, weights: Floats | float) -> "Scaling":
        return replace(self, factor=self.factor * weights, fill=self.fill * weights)

    def apply(self, values: Floats, dtype: type = np.float64, *, in_place: bool = False) -> Floats:
        """The scaled values. With `in_place`, they may overwrite the given ones."""
        if in_place and values.dtype == dtype:
            _standardize_in_place(values, self.center, self.factor, self.fill)
            return values
        scaled: Floats = np.empty(values.shape, dtype)
        _standardize(values, self.center, self.factor, self.fill, scaled)
        return scaled

    def observed(self, values: Floats) -> Bools:
        """The cells that are there, and those of left-out features, which count as zeros."""
        return np.asarray(~np.isnan(values) | (self.factor == 0))


@dataclass(frozen=True)
class Recipe:
    """How to preprocess. With `fill`, a missing cell becomes its feature's mean.

    `gram` says whether the XX' of wide data is of use, and `cross` whether the X'X of tall data is.
    A model with an `intercept` gets centred features in any case, as an offset would only cost it
    digits.
    """

    center: bool | Literal["global"] = True
    scale: bool | Literal["norm", "pareto"] = False
    block_scale: Literal["size", "norm", "mfa"] | None = None
    fill: bool = False
    gram: bool = True
    cross: bool = True
    intercept: bool = False

    def scaling(self, moments: Moments, used: Bools, block: Ints) -> Scaling:
        """The scaling of features that lie in the numbered blocks, before block weights."""
        center = self._center(moments, used, block)
        takes_part = used & ~self.left_out(moments)
        factor = ratio(takes_part, self._spread(moments, center))
        fill = (moments.mean - center) * factor * self.fill
        return Scaling(center, factor, fill)

    def _center(self, moments: Moments, used: Bools, block: Ints) -> Floats:
        if self.center == "global":
            weight = moments.total_weight * used
            block_sums = np.bincount(block, weight * moments.mean)
            return ratio(block_sums, np.bincount(block, weight))[block]
        return moments.mean if self.center else np.zeros_like(moments.mean)

    def _spread(self, moments: Moments, center: Floats) -> Floats:
        """What each feature is divided by."""
        if not self.scale:
            return np.ones_like(center)
        sum_of_squares = ratio(moments.sum_of_squares, moments.mean_weight)
        if self.scale == "norm":
            return np.sqrt(sum_of_squares + moments.count * (moments.mean - center) ** 2)
        variance = ratio(sum_of_squares, moments.count - 1)
        return variance ** (0.25 if self.scale == "pareto" else 0.5)

    @property
    def scale_power(self) -> float:
        """The power of its standard deviation that a feature is divided by."""
        if not self.scale or (self.scale == "norm" and self.center is not True):
            return 0
        return 0.5 if self.scale == "pareto" else 1

    def left_out(self, moments: Moments) -> Bools:
        """Features that carry nothing: without centring or scaling a constant still counts."""
        return moments.constant if self.center is True or self.scale else moments.count == 0


@jit
def _standardize(values: Floats, center: Floats, factor: Floats, fill: Floats, out: Floats) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            out[i, j] = _standardized(values[i, j], center[j], factor[j], fill[j])


@jit
def _standardize_in_place(values: Floats, center: Floats, factor: Floats, fill: Floats) -> None:
    """The other loop is not vectorised when its two arrays are the same."""
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            values[i, j] = _standardized(values[i, j], center[j], factor[j], fill[j])


@jit
def _standardized(value: float, center: float, factor: float, fill: float) -> float:
    # Working it out first spares a branch that scattered gaps would mispredict.
    if_observed = (value - center) * factor
    return if_observed if abs(value) < np.inf else fill


@jit
def weigh(raw: Floats, weights: Floats, unit: Floats, values: Floats) -> Floats:
    """Multiply `values` by each cell's squared weight times `unit`, and return those factors.

    A cell that is missing in `raw`, or has no weight, gets zero in both.
    """
    factors = np.empty(raw.shape)
    for i in range(raw.shape[0]):
        raw_row = raw[i]
        given = weights[i]
        factor = factors[i]
        row = values[i]
        for j in range(row.size):
            is_observed = given[j] > 0 and abs(raw_row[j]) < np.inf
            factor[j] = np.float64(given[j]) ** 2 * unit[j] if is_observed else 0.0
            row[j] = row[j] * factor[j] if is_observed else 0.0
    return factors
