"""Safe screening: skip the columns of a matrix in memory that provably stay at zero.

Late in an iteration the target s hardly moves, and nearly all the time goes into the covariances
X's of columns that are far below the threshold. So:

1. At some target c, copy out the columns whose covariance is near the threshold or above it.
2. Take the next steps on those columns alone.
3. Write each new target as s = a c + e. No other column x has a covariance above
   |a| |x'c| + |x| |e|. If the step's threshold exceeds that, the step is the one on all columns.
   Otherwise it is taken again in full.

Working sets do not replace this. The rank-one methods use those only for data that is not in
memory, and check them after a whole fit, whereas a screen is checked at each step for the price of
two dot products. Without screens, `spca` of 20,000 features, its tuning and a permutation test of
`cca` (benchmark jobs 1, 9 and 10) take 1.3 to 1.5 times as long.
"""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.matrix.base import InMemory

NEAR = 0.72
"""A screen keeps the columns whose covariance exceeds this share of the threshold."""

LEAST_CELLS = 60_000
"""Screens pay only on a matrix with more cells than this."""


class Screen(NamedTuple):
    """The `columns` that may be non-zero while the target stays near the `center`.

    `values` and `found` are those columns of the matrix and of the earlier components' vectors.
    No other column has a covariance with the center above `largest_covariance`, or a norm above
    `largest_norm`.
    """

    columns: Ints
    values: Floats
    found: Floats
    center: Floats
    largest_covariance: float
    largest_norm: float

    def bound(self, target: Floats) -> float:
        """No column outside the screen has a larger covariance with the target."""
        multiple, distance = _project(target, self.center)
        return abs(multiple) * self.largest_covariance + self.largest_norm * distance


def build_screen(
    matrix: InMemory,
    found: Floats,
    covariances: Floats,
    threshold: float,
    target: Floats,
    previous_target: Floats,
) -> Screen | None:
    """The screen around a step that was taken in full, or None if it would not pay."""
    if not target.any():
        return None

    # If the target moves as far again, the screen must still hold.
    largest_norm = float(matrix.column_norms.max())
    _, distance = _project(target, previous_target)
    if largest_norm * distance > (1 - NEAR) * threshold:
        return None

    kept = np.abs(covariances) > NEAR * threshold
    if len(found):
        kept |= found.any(axis=0)  # The bound does not cover what deflation adds to these.
    columns = np.flatnonzero(kept)
    if columns.size >= covariances.size // 3:
        return None

    values = matrix.take(columns).values
    return Screen(columns, values, found[:, columns], target, NEAR * threshold, largest_norm)


def _project(vector: Floats, direction: Floats) -> tuple[float, float]:
    """The multiple of `direction` that is nearest to the vector, and the distance between them."""
    multiple = float(vector @ direction) / (float(direction @ direction) or 1)
    residual = vector - multiple * direction
    return multiple, float(residual @ residual) ** 0.5
