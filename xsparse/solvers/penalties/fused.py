"""The proximal step of the fused lasso, by dynamic programming (Johnson, 2013).

It minimises |b - a|^2 / 2 + strength sum |b_j - b_(j-1)|. The least cost of the first j entries,
as a function of b_j, has a rising, piecewise linear derivative.

1. For each j in turn, find the `lower` and `upper` b_j at which that derivative is -strength and
   +strength. Clip the derivative there, and add that of the next entry's squared error.
2. The last entry is where its derivative is zero.
3. Going back, each entry is the next one, clipped to its own `lower` and `upper`.

The derivative's knots live in a deque. Each is pushed and popped once, so the time is linear.
"""

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.running.jit import jit

# The columns of a knot: where it is, and how the derivative's slope and intercept change there.
PLACE, SLOPE, INTERCEPT = range(3)


@jit
def fuse(values: Floats, edges: Ints, strengths: Floats) -> None:
    """Replace each segment `edges[s]:edges[s + 1]` of the values by its step at `strengths[s]`."""
    for s in range(strengths.size):
        segment = values[edges[s] : edges[s + 1]]
        if segment.size < 2 or strengths[s] == 0:
            continue

        lower, upper = _clipping_points(segment, strengths[s])
        segment[-1] = lower[-1]
        for j in range(segment.size - 2, -1, -1):
            segment[j] = min(max(segment[j + 1], lower[j]), upper[j])


@jit
def _clipping_points(values: Floats, strength: float) -> tuple[Floats, Floats]:
    """Each entry's `lower` and `upper`. The last `lower` is where the derivative is zero."""
    n = values.size
    lower = np.empty(n)
    upper = np.empty(n)
    knots = np.empty((2 * n, 3))
    first, last = n, n - 1  # The deque starts empty, in the middle.

    for j in range(n):
        clipped_at = strength if j > 0 else 0.0

        # Pop knots from the left until the derivative passes the target, and push one there.
        target = -strength if j < n - 1 else 0.0
        slope = 1.0
        intercept = -clipped_at - values[j]
        while first <= last and slope * knots[first, PLACE] + intercept <= target:
            slope += knots[first, SLOPE]
            intercept += knots[first, INTERCEPT]
            first += 1
        lower[j] = (target - intercept) / slope
        first -= 1
        knots[first] = (lower[j], slope, intercept + strength)

        # Do the same from the right.
        slope = 1.0
        intercept = clipped_at - values[j]
        while first < last and slope * knots[last, PLACE] + intercept >= strength:
            slope -= knots[last, SLOPE]
            intercept -= knots[last, INTERCEPT]
            last -= 1
        upper[j] = (strength - intercept) / slope
        last += 1
        knots[last] = (upper[j], -slope, strength - intercept)
    return lower, upper
