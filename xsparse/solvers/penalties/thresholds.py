"""The one soft threshold that meets a count or a bound, and the unit vector that it leaves.

A threshold changes little from one step of an iteration to the next. So each search takes the last
one as a `guess`, and first tries the few values that come near it. A guess, which may be zero,
changes only the time.
"""

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.running.jit import jit
from xsparse.solvers.penalties.proximal import soft_threshold

TIE = 1e-11
"""Magnitudes within this share of each other are tied, as duplicate features differ by rounding."""

TIED = -1.0
"""What `keep_threshold` returns if no threshold leaves exactly the count."""

NEAR = 0.93
"""A search starts with the magnitudes above this share of its guess."""

CLOSE = 0.02
"""That for a count first tries the magnitudes within this share of its guess."""

GIVEN, COUNT, BOUND = range(3)
"""The kinds of amount: the threshold itself, a count of non-zeros, or a bound on the L1 norm."""


@jit
def unit_steps(
    covariances: Floats, kinds: Ints, amounts: Floats, vectors: Floats, thresholds: Floats
) -> bool:
    """Fill `vectors` with each row after its soft threshold, at unit length. True if any is tied.

    `thresholds` is (rows, blocks, 2). Those on the entries serve as guesses, and are overwritten.
    That of a tie is negative, and its vector is of no use.
    """
    has_ties = False
    for row in range(len(covariances)):
        guess = thresholds[row, 0, 0]
        threshold = find_threshold(covariances[row], kinds[row], amounts[row], guess)
        soft_unit(covariances[row], threshold, vectors[row])
        for block in range(thresholds.shape[1]):
            thresholds[row, block, 0] = threshold
        has_ties |= threshold < 0
    return has_ties


@jit
def find_threshold(values: Floats, kind: int, amount: float, guess: float) -> float:
    """That for an amount of any kind. It is negative for a tie."""
    if kind == COUNT:
        return keep_threshold(values, int(amount), guess)
    if kind == BOUND:
        return l1_bound_threshold(values, amount, guess)
    return amount


@jit
def soft_unit(values: Floats, threshold: float, unit: Floats) -> None:
    """Fill `unit` with the soft-thresholded values at unit length, or zeros if none is left."""
    squared_norm = 0.0
    for j in range(values.size):
        unit[j] = soft_threshold(values[j], threshold)
        squared_norm += unit[j] * unit[j]

    factor = 1 / np.sqrt(squared_norm) if squared_norm > 0 else 0.0
    for j in range(unit.size):
        unit[j] *= factor


@jit
def keep_threshold(values: Floats, count: int, guess: float) -> float:
    """The threshold that leaves `count` of the values: the largest magnitude among the others.

    It is `TIED` if that magnitude ties with the smallest one that is kept.
    """
    closest = (1 - CLOSE) * guess, (1 + CLOSE) * guess
    for floor, ceiling in closest, (NEAR * guess, np.inf), (0.0, np.inf):
        n_over = _count_above(values, ceiling)
        if n_over > count or floor == ceiling:
            continue
        magnitudes = _magnitudes_between(values, floor, ceiling)
        if count - n_over < magnitudes.size:
            threshold = _select(magnitudes, count - n_over)
            return threshold if _count_above(values, threshold * (1 + TIE)) == count else TIED
    return 0.0


@jit
def _select(magnitudes: Floats, n_larger: int) -> float:
    """The magnitude that comes after `n_larger` others, by Hoare's quickselect. It overwrites them.

    Unlike numba's `np.partition`, its inner loops have no branch to mispredict.
    """
    place = magnitudes.size // 2
    while True:
        pivot = magnitudes[place]
        n_above = _count_above(magnitudes, pivot)
        n_from_pivot = _count_above(magnitudes, np.nextafter(pivot, 0.0))
        if n_above <= n_larger < n_from_pivot:
            return float(pivot)

        sign = 1.0
        if n_larger >= n_from_pivot:
            sign = -1.0
            n_larger -= n_from_pivot
        n_kept = 0
        for j in range(magnitudes.size):
            magnitude = magnitudes[j]
            magnitudes[n_kept] = magnitude
            n_kept += sign * magnitude > sign * pivot
        magnitudes = magnitudes[:n_kept]
        place = (7919 * place + 1) % n_kept  # scattered, so that no order of the values is slow


@jit
def l1_bound_threshold(values: Floats, bound: float, guess: float) -> float:
    """The soft threshold after which |b|_1 = bound |b|_2, or 0 if the bound is met already.

    If so many entries tie for the largest magnitude that no threshold will do, the result is minus
    that magnitude.
    """
    threshold = _meet_bound(_magnitudes_between(values, NEAR * guess, np.inf), bound)
    if 0 <= threshold < NEAR * guess:  # then some smaller magnitudes survive it too
        threshold = _meet_bound(_magnitudes_between(values, 0.0, np.inf), bound)
    return threshold


@jit
def _meet_bound(active: Floats, bound: float) -> float:
    """That threshold for some magnitudes, which it overwrites.

    On a fixed active set the equation is a quadratic. Its root never drops an entry that belongs,
    so solving and dropping in turn ends at the exact answer (Hoyer, 2004).
    """
    squared_bound = bound * bound
    total = 0.0
    total_squares = 0.0
    for j in range(active.size):
        total += active[j]
        total_squares += active[j] * active[j]
    if total * total <= squared_bound * total_squares * (1 + 1e-12):
        return 0.0

    n_active = active.size
    threshold = 0.0
    while n_active > squared_bound * (1 + 1e-12):
        mean = active[:n_active].sum() / n_active
        spread = 0.0
        for j in range(n_active):
            spread += (active[j] - mean) ** 2
        if spread <= n_active * (TIE * mean) ** 2:
            return -float(mean)

        threshold = mean - bound * np.sqrt(spread / (n_active * (n_active - squared_bound)))
        threshold *= 1 + 1e-14  # An entry on the threshold must not survive by rounding.

        n_kept = 0
        for j in range(n_active):
            magnitude = active[j]
            active[n_kept] = magnitude
            n_kept += magnitude > threshold
        if n_kept == n_active:
            break
        n_active = n_kept
    return float(max(threshold, 0.0))


@jit
def _magnitudes_between(values: Floats, floor: float, ceiling: float) -> Floats:
    # Each is written, and overwritten if it lies outside. A branch would be mispredicted.
    magnitudes = np.empty(values.size)
    n_kept = np.uint64(0)  # an unsigned index needs no test for a sign
    for j in range(values.size):
        magnitude = abs(values[j])
        magnitudes[n_kept] = magnitude
        n_kept += np.uint64((magnitude > floor) & (magnitude <= ceiling))
    return magnitudes[:n_kept]


@jit
def _count_above(values: Floats, floor: float) -> int:
    count = 0
    for j in range(values.size):
        count += abs(values[j]) > floor
    return count
