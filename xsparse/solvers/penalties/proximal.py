"""The compiled inner loops of the penalties."""

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.running.jit import jit

# Magnitudes this close are tied: duplicate features differ by rounding alone.
TIE = 1e-11


@jit
def _excess(values: Floats, cut: float) -> tuple[float, float, float]:
    """The count, sum and sum of squares of what the magnitudes exceed `cut` by."""
    count = total = total_squares = 0.0
    for j in range(values.size):
        over = max(abs(values[j]) - cut, 0.0)
        count += over > 0
        total += over
        total_squares += over * over
    return count, total, total_squares


@jit
def _elitist_cut(values: Floats, entry: float, group: float, elitist: float) -> float:
    """The extra threshold t = elitist |b|_1 of the step b that itself uses t.

    t - elitist |b(t)|_1 rises with t, so Newton's method can be kept within a bracket.
    """
    cut, low, high = 0.0, 0.0, np.inf
    for _ in range(200):
        count, total, total_squares = _excess(values, entry + cut)
        norm = np.sqrt(total_squares)
        gap, slope = cut, 1.0
        if norm > group:
            gap -= elitist * total * (1 - group / norm)
            slope += elitist * (count * (1 - group / norm) + group * total * total / norm**3)
        if gap > 0:
            high = cut
        else:
            low = cut
        step = gap / slope
        if abs(step) <= 1e-15 * cut or high - low <= 1e-15 * cut:
            break
        cut = cut - step if low < cut - step < high else (low + high) / 2
    return cut


@jit
def shrink(values: Floats, edges: Ints, block: Ints, weight: Floats, strengths: Floats) -> None:
    """Replace each row a by the minimiser of |b - a|^2 + penalty(b).

    Group g spans `edges[g]:edges[g + 1]`; `strengths` is (rows, blocks, terms).
    """
    for row in range(len(values)):
        for g in range(len(block)):
            part, terms = values[row, edges[g] : edges[g + 1]], strengths[row, block[g]]
            cut, group, scale = terms[0] / 2, terms[1] * weight[g] / 2, 1 / (1 + terms[2])
            if terms[3] > 0:
                cut += _elitist_cut(part, cut, group, terms[3] * scale)
            if group > 0:
                norm = np.sqrt(_excess(part, cut)[2])
                scale *= 1 - group / norm if norm > group else 0.0
            for j in range(part.size):
                part[j] = scale * (part[j] - min(max(part[j], -cut), cut))


@jit
def group_limits(values: Floats, edges: Ints, weight: Floats, l1_ratio: Floats) -> Floats:
    """For each row and group, the strength L at which the sparse group step drops it.

    That is the root of |soft(a, L l1_ratio)| - L (1 - l1_ratio) weight, which is convex,
    so Newton's method climbs to it from zero.
    """
    limits = np.zeros((len(values), weight.size))
    for row in range(len(values)):
        share = l1_ratio[row]
        for g in range(weight.size):
            part, limit = values[row, edges[g] : edges[g + 1]], 0.0
            for _ in range(200):
                _, total, total_squares = _excess(part, limit * share)
                if total == 0:
                    break
                norm, rest = np.sqrt(total_squares), (1 - share) * weight[g]
                step = (norm - limit * rest) / (share * total / norm + rest)
                limit += step
                if step <= 1e-15 * limit or share == 0:
                    break
            limits[row, g] = limit
    return limits


@jit
def bound_cut(values: Floats, bound: float) -> float:
    """The soft threshold after which |b|_1 = bound |b|_2, or 0 if the bound is slack.

    On a fixed active set that is a quadratic. Its root never drops an entry that belongs,
    so solving and dropping in turn ends at the exact answer (Hoyer, 2004). The result is
    minus the largest magnitude if so many are tied with it that no threshold will do.
    """
    _, total, total_squares = _excess(values, 0.0)
    if total * total <= bound * bound * total_squares * (1 + 1e-12):
        return 0.0
    active, size, cut = np.abs(values), values.size, 0.0
    while size > bound * bound * (1 + 1e-12):
        mean, spread = active[:size].sum() / size, 0.0
        for j in range(size):
            spread += (active[j] - mean) ** 2
        if spread <= size * (TIE * mean) ** 2:
            return -float(mean)
        cut, kept = mean - bound * np.sqrt(spread / (size * (size - bound * bound))), 0
        cut *= 1 + 1e-14  # an entry on the threshold must not survive by rounding
        for j in range(size):
            active[kept] = active[j]
            kept += active[j] > cut
        if kept == size:
            break
        size = kept
    return float(max(cut, 0.0))


@jit
def clear_cut(parted: Floats, count: int) -> float:
    """The magnitude before the last `count` of a partitioned array, or -1 if one ties with it."""
    cut = float(parted[-count - 1])
    return cut if parted[-count:].min() > cut * (1 + TIE) else -1.0


@jit
def has_settled(before: Floats, after: Floats, tol: float) -> bool:
    """Whether a vector moved by no more than `tol` of its length."""
    move = length = 0.0
    for j in range(after.size):
        move += (after[j] - before[j]) ** 2
        length += after[j] ** 2
    return move <= tol * tol * length


@jit
def soft_unit(values: Floats, cut: float) -> Floats:
    """The soft-thresholded values at unit length, or zeros if none is left."""
    norm, out = np.sqrt(_excess(values, cut)[2]), np.zeros(values.size)
    if norm > 0:
        for j in range(values.size):
            out[j] = (values[j] - min(max(values[j], -cut), cut)) * (1 / norm)
    return out


@jit
def fuse(values: Floats, edges: Ints, strengths: Floats) -> None:
    """Replace each segment a by the minimiser of |b - a|^2 / 2 + strength sum |b_j - b_(j-1)|.

    Dynamic programming (Johnson, 2013): the derivative of the best cost of b_j is piecewise
    linear, and each step clips it to +-strength. Its knots live in a deque, where each is
    pushed and popped once, so the time is linear.
    """
    for segment in range(strengths.size):
        a, strength = values[edges[segment] : edges[segment + 1]], strengths[segment]
        n = a.size
        if n < 2 or strength == 0:
            continue
        knots, clips = np.empty((2 * n, 3)), np.empty((n, 2))  # place, change in slope and level
        first, last, tail = n, n - 1, 0.0
        for j in range(n):
            target = -strength if j < n - 1 else 0.0
            slope, level = 1.0, -tail - a[j]
            while first <= last and slope * knots[first, 0] + level <= target:
                slope, level, first = slope + knots[first, 1], level + knots[first, 2], first + 1
            clips[j, 0], first = (target - level) / slope, first - 1
            knots[first, 0], knots[first, 1], knots[first, 2] = clips[j, 0], slope, level + strength
            slope, level = 1.0, tail - a[j]
            while first < last and slope * knots[last, 0] + level >= strength:
                slope, level, last = slope - knots[last, 1], level - knots[last, 2], last - 1
            clips[j, 1], last = (strength - level) / slope, last + 1
            knots[last, 0], knots[last, 1], knots[last, 2] = clips[j, 1], -slope, strength - level
            tail = strength
        a[n - 1] = clips[n - 1, 0]
        for j in range(n - 2, -1, -1):
            a[j] = min(max(a[j + 1], clips[j, 0]), clips[j, 1])
