"""Finding the strength at which a condition stops holding, where no formula gives it."""

from collections.abc import Callable


def bracket(
    holds: Callable[[float], bool],
    low: float,
    high: float,
    *,
    step: float,
    tol: float,
    floor: float,
) -> tuple[float, float]:
    """A `low` at which the condition holds and a `high` at which it fails, within `tol` of it.

    It must fail at the given `high`, and hold below any point at which it holds.

    1. Multiply `low` by `step` until the condition holds. Give up if that reaches the `floor`.
    2. Bisect.
    """
    while low > floor and not holds(low):
        high = low
        low *= step

    while low > floor and high - low > tol * high:
        middle = (low + high) / 2
        if holds(middle):
            low = middle
        else:
            high = middle
    return low, high
