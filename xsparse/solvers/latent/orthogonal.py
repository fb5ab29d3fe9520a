"""Turning the scores of PLS into those of OPLS (Trygg and Wold 2002).

The turn stays within the span of the scores, so the fitted values do not change.

1. The predictive scores are the principal axes of the fitted values. Say there are m.
2. Orthogonal score h is the direction within the first m + h scores of PLS that is orthogonal to
   the predictive scores and to the earlier orthogonal ones.
"""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, squares


class Turn(NamedTuple):
    """The new scores are `to_new` @ the old, and the old are `to_old` @ the new."""

    to_new: Floats
    to_old: Floats
    n_predictive: int


def orthogonal_turn(scores: Floats, x_patterns: Floats, y_patterns: Floats) -> Turn:
    """The turn of orthogonal (R, n) scores, given the regressions of X and Y on them.

    A new score's length makes its regression loadings a unit vector. An empty one stays as it is.
    """
    lengths = np.sqrt(squares(scores))
    filled = np.flatnonzero(lengths > 0)
    lengths = lengths[filled, None]

    axes, n_predictive = _axes(lengths * y_patterns[filled])
    axes *= np.where(np.diag(axes) < 0, -1, 1)[:, None]
    new_lengths = np.sqrt(squares(axes @ (lengths * x_patterns[filled])))[:, None]

    to_new = np.eye(len(scores))
    to_old = np.eye(len(scores))
    to_new[np.ix_(filled, filled)] = new_lengths * axes / lengths.T
    to_old[np.ix_(filled, filled)] = lengths * axes.T / new_lengths.T
    return Turn(to_new, to_old, n_predictive)


def _axes(fitted: Floats) -> tuple[Floats, int]:
    """The new axes as orthonormal rows, and how many are predictive, from the fitted values.

    Both are in the coordinates of the unit scores.
    """
    rank = len(fitted)
    left, sizes, _ = np.linalg.svd(fitted, full_matrices=False)
    n_predictive = int(np.count_nonzero(sizes > 1e-6 * sizes[0]))

    axes = np.zeros((rank, rank))
    axes[:n_predictive] = left.T[:n_predictive]
    for r in range(n_predictive, rank):
        _, _, directions = np.linalg.svd(axes[:r, : r + 1])
        axes[r, : r + 1] = directions[-1]
    return axes, n_predictive
