"""Finding groups of features in which every pair is associated.

Take the strongest pair not yet inside a group; add the feature whose weakest link to the
group is strongest, until none passes; repeat. Ties go to the earlier feature. The graph is
held as bits, and the strength of a link is recomputed when it is needed.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from xsparse.arrays import Floats, Ints, batches
from xsparse.engine.running.budget import budget, require
from xsparse.engine.running.jit import jit
from xsparse.engine.running.progress import Progress
from xsparse.solvers.designed.feature_maps import GRAIN, FeatureMap

Bits: TypeAlias = NDArray[np.uint8]


def require_graph(n_features: int) -> None:
    """Refuse to search more features than the graph has room for."""
    what = f"Finding groups among {n_features:,} features"
    require(n_features**2 / 2, what, "Select fewer features, pass known groups=")


def find_groups(feature_map: FeatureMap, gamma: float, min_size: int) -> list[Ints]:
    """The groups of at least `min_size` features whose links all exceed gamma in magnitude."""
    return list(_groups(feature_map, gamma, min_size))


def has_group(feature_map: FeatureMap, gamma: float, min_size: int) -> bool:
    """Whether there is such a group; the search stops at the first."""
    return next(_groups(feature_map, gamma, min_size), None) is not None


def _groups(feature_map: FeatureMap, gamma: float, min_size: int) -> Iterator[Ints]:
    p = len(feature_map)
    linked, covered = np.zeros((2, p, (p + 7) // 8), np.uint8)
    factors = feature_map.unit, feature_map.modelled, feature_map.dense
    more = True
    with Progress("Finding groups") as bar:
        while more:
            seeds, more = _strongest_open_pairs(feature_map, gamma, linked, covered)
            degree = np.bitwise_count(linked).sum(axis=1)
            if np.count_nonzero(degree >= min_size - 1) < min_size:
                return
            done = 0
            while done < len(seeds):
                done, members = _next_group(seeds, done, min_size, linked, covered, *factors)
                if members.size:
                    yield np.sort(members)
                bar.advance()
    if min_size <= 1:
        yield from np.flatnonzero((degree == 0) & _varies(feature_map))[:, None]


def _varies(feature_map: FeatureMap) -> NDArray[np.bool_]:
    return np.asarray(feature_map.unit.any(axis=1) | bool(feature_map.dense.size))


def _strongest_open_pairs(
    feature_map: FeatureMap, gamma: float, linked: Bits, covered: Bits
) -> tuple[Ints, bool]:
    """Fill `linked`, and give as many uncovered pairs as fit, and whether any were left out."""
    p = len(feature_map)
    most = min(2_000_000, budget() // 400)
    pairs, sizes, floor = np.empty(0, int), np.empty(0), gamma
    for rows in batches(p, most // p):
        block = np.abs(feature_map.rows(rows))
        passes = block > gamma
        np.fill_diagonal(passes[:, rows], False)
        linked[rows] = np.packbits(passes, axis=1, bitorder="little")
        is_open = np.unpackbits(linked[rows] & ~covered[rows], axis=1, count=p, bitorder="little")
        found = np.flatnonzero(np.triu(is_open.view(bool) & (block > floor), rows.start))
        pairs, sizes = np.r_[pairs, found + rows.start * p], np.r_[sizes, block.flat[found]]
        if pairs.size > 2 * most:
            best = np.argsort(-sizes, kind="stable")[:most]
            pairs, sizes, floor = pairs[best], sizes[best], sizes[best[-1]]
    order = np.argsort(-sizes, kind="stable")
    order = order[:most] if floor > gamma else order
    return np.column_stack(np.divmod(pairs[order], p)), floor > gamma


@jit
def _has(graph: Bits, a: int, b: int) -> bool:
    return bool(graph[a, b >> 3] & (1 << (b & 7)))


@jit
def _link(unit: Floats, modelled: Floats, dense: Floats, a: int, b: int) -> float:
    if dense.size:
        return float(abs(dense[a, b]))
    value = fitted = 0.0
    for k in range(unit.shape[1]):
        value += unit[a, k] * unit[b, k]
    if modelled.size:
        for k in range(modelled.shape[1]):
            fitted += modelled[a, k] * modelled[b, k]
        value = (2 * value - fitted) * abs(fitted)
    return float(np.rint(abs(value) * GRAIN))


@jit
def _next_group(
    seeds: Ints,
    start: int,
    min_size: int,
    linked: Bits,
    covered: Bits,
    unit: Floats,
    modelled: Floats,
    dense: Floats,
) -> tuple[int, Ints]:
    """Grow groups from `seeds[start:]` until one is large enough; say where to go on."""
    p, width = linked.shape
    members, candidates = np.empty(p, np.int64), np.empty(p, np.int64)
    weakest, inside = np.empty(p), np.zeros(width, np.uint8)
    for k in range(start, len(seeds)):
        first, newest = seeds[k, 0], seeds[k, 1]
        if _has(covered, first, newest):
            continue
        count = 0
        for byte in range(width):
            both = int(linked[first, byte] & linked[newest, byte])
            if both:
                for bit in range(8):
                    if both & (1 << bit):
                        candidates[count] = 8 * byte + bit
                        weakest[count] = _link(unit, modelled, dense, first, candidates[count])
                        count += 1
        members[0], size = first, 1
        while newest >= 0:
            members[size] = newest
            size, left, best = size + 1, 0, 0
            for c in range(count):
                other = candidates[c]
                if _has(linked, newest, other):
                    candidates[left] = other
                    weakest[left] = min(weakest[c], _link(unit, modelled, dense, newest, other))
                    best = left if weakest[left] > weakest[best] else best
                    left += 1
            count, newest = left, candidates[best] if left else -1

        for member in members[:size]:
            inside[member >> 3] |= 1 << (member & 7)
        for member in members[:size]:
            for byte in range(width):
                covered[member, byte] |= inside[byte]
        inside[:] = 0
        if size >= min_size:
            return k + 1, members[:size]
    return len(seeds), members[:0]


def largest_gamma(feature_map: FeatureMap, below: float, min_size: int) -> float | None:
    """A multiple of 0.05 under `below` that gives a group: the largest one that does."""
    grid = (step / 20 for step in range(19, -1, -1))
    return next((g for g in grid if g < below and has_group(feature_map, g, min_size)), None)
