"""The compiled inner loops of the penalties."""

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.jit import jit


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
