"""Safe screening: skip the columns of a matrix in memory that provably stay at zero.

Late in an iteration the target s hardly moves, and nearly all the time goes into the covariances
X's of columns that are far below the threshold. So:

1. At some target c, copy out the columns whose covariance is near the threshold or above it.
2. Take the next steps on those columns alone.
3. Write each new target as s = a c + e. No other column x has a covariance above
   |a| |x'c| + |x| |e|. If the step's threshold exceeds that, the step is the one on all columns.
   Otherwise it is taken again in full.

Runs that go side by side share one screen, which has the columns of them all.

Working sets do not replace this. The rank-one methods use those only for data that is not in
memory, and check them after a whole fit, whereas a screen is checked at each step for the price of
two dot products. Without screens, tuning `spca` on 20,000 features and a permutation test of `cca`
(benchmark jobs 9 and 10) take 1.3 to 1.4 times as long.
"""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.engine.matrix.base import InMemory
from xsparse.engine.running.jit import jit

NEAR = 0.8
"""A screen keeps the columns whose covariance exceeds this share of the threshold."""

LEAST_CELLS = 60_000
"""Screens pay only on a matrix with more cells than this."""


class Screen(NamedTuple):
    """The `columns` that may be non-zero while each run's target stays near its row of `centers`.

    `values` and `found` are those columns of the matrix and of the earlier components' vectors.
    No other column has a covariance with a center above its entry in `largest_covariances`, or a
    norm above `largest_norm`.
    """

    columns: Ints
    values: Floats
    found: Floats
    centers: Floats
    largest_covariances: Floats
    largest_norm: float

    def holds(self, targets: Floats, thresholds: Floats) -> bool:
        """Whether no column outside the screen reaches any run's threshold."""
        return _stay_below(
            thresholds, targets, self.centers, self.largest_covariances, self.largest_norm
        )

    def of_runs(self, rows: Bools) -> "Screen":
        largest_covariances = self.largest_covariances[rows]
        return self._replace(centers=self.centers[rows], largest_covariances=largest_covariances)


def build_screen(
    matrix: InMemory,
    found: Floats,
    covariances: Floats,
    thresholds: Floats,
    targets: Floats,
    previous_targets: Floats,
) -> Screen | None:
    """The screen around a step that was taken in full, or None if it would not pay."""
    # If the targets move as far again, the screen must still hold.
    largest_norm = float(matrix.column_norms.max())
    room = (1 - NEAR) * thresholds
    if not _stay_below(room, targets, previous_targets, np.zeros(room.size), largest_norm):
        return None

    floors = NEAR * thresholds
    kept = (np.abs(covariances) > floors[:, None]).any(axis=0)
    if len(found):
        kept |= found.any(axis=0)  # The bound does not cover what deflation adds to these.
    columns = np.flatnonzero(kept)
    if columns.size >= kept.size // 3:
        return None

    values = matrix.take(columns).values
    return Screen(columns, values, found[:, columns], targets, floors, largest_norm)


@jit
def _stay_below(
    limits: Floats, targets: Floats, centers: Floats, covariances: Floats, norm: float
) -> bool:
    """Whether the bound of step 3 is below each run's limit, given its covariance at the center."""
    for run in range(len(targets)):
        target = targets[run]
        center = centers[run]
        multiple = (target * center).sum() / max((center * center).sum(), 1e-300)
        distance = np.sqrt(((target - multiple * center) ** 2).sum())
        if abs(multiple) * covariances[run] + norm * distance >= limits[run]:
            return False
    return True
