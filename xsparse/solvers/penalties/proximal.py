"""The compiled proximal step of the penalty's terms, and where that drops a group.

These loops share one file because numba renews its cache only when a function's own file changes.
"""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.running.jit import jit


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
