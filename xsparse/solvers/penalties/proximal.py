"""The compiled proximal step of the penalty's terms, and the searches for its thresholds.

These loops share one file because numba renews its cache only when a function's own file changes.
"""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.running.jit import jit

TIE = 1e-11
"""Magnitudes within this share of each other are tied, as duplicate features differ by rounding."""


@jit
def soft_threshold(value: float, threshold: float) -> float:
    """The lasso's proximal step: move the value towards zero by `threshold`, and stop there."""
    return value - min(max(value, -threshold), threshold)


@jit
def shrink(
    vectors: Floats,
    edges: Ints,
    block: Ints,
    weight: Floats,
    lasso: Floats,
    group_lasso: Floats,
    ridge: Floats,
    elitist: Floats,
) -> None:
    """Replace each row a of `vectors` by the b that minimises |b - a|^2 + penalty(b).

    Group g spans `edges[g]:edges[g + 1]`, lies in `block[g]`, and has the weight `weight[g]`. Each
    term's strengths are (rows, blocks). Within a group, b is a soft-thresholded and then rescaled.
    """
    for row in range(len(vectors)):
        for g in range(len(block)):
            values = vectors[row, edges[g] : edges[g + 1]]
            k = block[g]
            threshold = lasso[row, k] / 2
            group_threshold = group_lasso[row, k] * weight[g] / 2
            factor = 1 / (1 + ridge[row, k])

            if elitist[row, k] > 0:
                strength = elitist[row, k] * factor
                threshold += _elitist_threshold(values, threshold, group_threshold, strength)
            if group_threshold > 0:
                norm = np.sqrt(_excess(values, threshold).total_squares)
                factor *= 1 - group_threshold / norm if norm > group_threshold else 0.0

            for j in range(values.size):
                values[j] = factor * soft_threshold(values[j], threshold)


@jit
def soft_unit(values: Floats, threshold: float) -> Floats:
    """The soft-thresholded values at unit length, or zeros if none is left."""
    norm = np.sqrt(_excess(values, threshold).total_squares)
    unit = np.zeros(values.size)
    if norm > 0:
        for j in range(values.size):
            unit[j] = soft_threshold(values[j], threshold) * (1 / norm)
    return unit


class _Excess(NamedTuple):
    """The number of non-zeros, the L1 norm and the squared L2 norm after a soft threshold."""

    n_active: float
    total: float
    total_squares: float


@jit
def _excess(values: Floats, threshold: float) -> _Excess:
    """Sum up the amounts by which the magnitudes exceed the threshold."""
    n_active = 0.0
    total = 0.0
    total_squares = 0.0
    for j in range(values.size):
        excess = max(abs(values[j]) - threshold, 0.0)
        n_active += excess > 0
        total += excess
        total_squares += excess * excess
    return _Excess(n_active, total, total_squares)


@jit
def _elitist_threshold(
    values: Floats, lasso_threshold: float, group_threshold: float, strength: float
) -> float:
    """What the elitist lasso adds to the threshold: the t for which t = strength |b(t)|_1.

    Here b(t) is the step that uses t. The residual t - strength |b(t)|_1 rises with t, so Newton's
    method can be kept within a bracket.
    """
    threshold = 0.0
    low = 0.0
    high = np.inf
    for _ in range(200):
        n_active, total, total_squares = _excess(values, lasso_threshold + threshold)
        norm = np.sqrt(total_squares)
        residual = threshold
        slope = 1.0
        if norm > group_threshold:
            factor = 1 - group_threshold / norm
            residual -= strength * total * factor
            slope += strength * (n_active * factor + group_threshold * total * total / norm**3)

        if residual > 0:
            high = threshold
        else:
            low = threshold

        step = residual / slope
        if abs(step) <= 1e-15 * threshold or high - low <= 1e-15 * threshold:
            break
        newton = threshold - step
        threshold = newton if low < newton < high else (low + high) / 2
    return threshold


@jit
def group_limits(vectors: Floats, edges: Ints, weight: Floats, l1_ratio: Floats) -> Floats:
    """For each row and group, the threshold at which the sparse group lasso drops the group."""
    limits = np.zeros((len(vectors), weight.size))
    for row in range(len(vectors)):
        for g in range(weight.size):
            values = vectors[row, edges[g] : edges[g + 1]]
            limits[row, g] = _group_limit(values, weight[g], l1_ratio[row])
    return limits


@jit
def _group_limit(values: Floats, weight: float, l1_ratio: float) -> float:
    """The root L of |soft(values, L l1_ratio)| - L (1 - l1_ratio) weight.

    That function is convex, so Newton's method climbs to the root from zero.
    """
    group_share = (1 - l1_ratio) * weight
    limit = 0.0
    for _ in range(200):
        excess = _excess(values, limit * l1_ratio)
        if excess.total == 0:
            break
        norm = np.sqrt(excess.total_squares)
        step = (norm - limit * group_share) / (l1_ratio * excess.total / norm + group_share)
        limit += step
        if step <= 1e-15 * limit or l1_ratio == 0:
            break
    return limit


@jit
def l1_bound_threshold(values: Floats, bound: float) -> float:
    """The soft threshold after which |b|_1 = bound |b|_2, or 0 if the bound is met already.

    On a fixed active set that equation is a quadratic. Its root never drops an entry that belongs,
    so solving and dropping in turn ends at the exact answer (Hoyer, 2004).

    If so many entries tie for the largest magnitude that no threshold will do, the result is minus
    that magnitude.
    """
    squared_bound = bound * bound
    dense = _excess(values, 0.0)
    if dense.total * dense.total <= squared_bound * dense.total_squares * (1 + 1e-12):
        return 0.0

    active = np.abs(values)
    n_active = values.size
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

        # Move the survivors to the front, with no branch for the processor to mispredict.
        n_kept = 0
        for j in range(n_active):
            active[n_kept] = active[j]
            n_kept += active[j] > threshold
        if n_kept == n_active:
            break
        n_active = n_kept
    return float(max(threshold, 0.0))
