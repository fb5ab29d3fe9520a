"""Finding groups of features in which every pair is associated.

1. Take the strongest pair that is not yet inside a group.
2. Add the feature whose weakest link to the group is strongest, until none passes gamma.
3. Note that all the group's pairs are covered, and repeat from 1.

Ties go to the earlier feature. The graph is held as bits, and the strength of a link is recomputed
when it is needed.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from xsparse.arrays import Bools, Floats, Ints, batches
from xsparse.engine.running.budget import budget, require
from xsparse.engine.running.jit import jit
from xsparse.engine.running.progress import Progress
from xsparse.solvers.designed.feature_maps import GRAIN, FeatureMap

Bits: TypeAlias = NDArray[np.uint8]
"""A row of bits per feature, with that of feature b at bit b % 8 of byte b // 8."""

CELLS_PER_STRIP = 8_000_000
"""Of 20,000 features that is 400 rows, which is enough for BLAS to reach its speed."""


class _Graph(NamedTuple):
    """The pairs that pass gamma, those that are inside some group, and the parts of the map."""

    linked: Bits
    covered: Bits
    unit: Floats
    modelled: Floats
    dense: Floats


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


def largest_gamma(feature_map: FeatureMap, below: float, min_size: int) -> float | None:
    """A multiple of 0.05 under `below` that gives a group: the largest one that does."""
    for step in reversed(range(20)):
        gamma = step / 20
        if gamma < below and has_group(feature_map, gamma, min_size):
            return gamma
    return None


def _groups(feature_map: FeatureMap, gamma: float, min_size: int) -> Iterator[Ints]:
    p = len(feature_map)
    linked = np.zeros((p, (p + 7) // 8), np.uint8)
    covered = np.zeros_like(linked)
    graph = _Graph(linked, covered, feature_map.unit, feature_map.modelled, feature_map.dense)

    are_pairs_left = True
    with Progress("Finding groups") as bar:
        while are_pairs_left:
            seeds, are_pairs_left = _strongest_open_pairs(feature_map, gamma, graph)
            degree = np.bitwise_count(linked).sum(axis=1)
            if np.count_nonzero(degree >= min_size - 1) < min_size:
                return

            n_used = 0
            while n_used < len(seeds):
                n_used, members = _next_group(graph, seeds, n_used, min_size)
                if members.size:
                    yield np.sort(members)
                bar.advance()

    if min_size <= 1:
        loners = np.flatnonzero((degree == 0) & _varies(feature_map))
        yield from loners[:, None]


def _varies(feature_map: FeatureMap) -> Bools:
    return np.asarray(feature_map.unit.any(axis=1) | bool(feature_map.dense.size))


def _strongest_open_pairs(
    feature_map: FeatureMap, gamma: float, graph: _Graph
) -> tuple[Ints, bool]:
    """Fill `linked`, and give as many uncovered pairs as fit, and whether any were left out."""
    p = len(feature_map)
    most = min(2_000_000, budget() // 400)

    pairs = np.empty(0, int)  # as positions in the flattened map
    strengths = np.empty(0)
    floor = gamma  # it rises once pairs have to be left out
    # The map is symmetric, so each strip starts at the diagonal. It has whole bytes of rows.
    n_cells = min(CELLS_PER_STRIP, budget() // 100)
    for rows in batches(p, 8 * max(1, n_cells // (8 * p))):
        magnitudes = np.abs(feature_map.rows(rows, slice(rows.start, p)))
        is_open = _link(graph, rows, magnitudes > gamma)
        row, column = np.divmod(np.flatnonzero(is_open & (magnitudes > floor)), p - rows.start)
        is_upper = row < column
        row = row[is_upper]
        column = column[is_upper]
        pairs = np.concatenate([pairs, (rows.start + row) * p + rows.start + column])
        strengths = np.concatenate([strengths, magnitudes[row, column]])

        if pairs.size > 2 * most:
            strongest = np.argsort(-strengths, kind="stable")[:most]
            pairs = pairs[strongest]
            strengths = strengths[strongest]
            floor = strengths[-1]

    are_pairs_left = floor > gamma
    order = np.argsort(-strengths, kind="stable")
    if are_pairs_left:
        order = order[:most]
    return np.column_stack(np.divmod(pairs[order], p)), are_pairs_left


def _link(graph: _Graph, rows: slice, passes: Bools) -> Bools:
    """Note the links of a strip and of its mirror image, and tell which are not yet covered."""
    np.fill_diagonal(passes, False)
    first_byte = rows.start // 8
    mirrored = np.packbits(passes, axis=0, bitorder="little").T
    graph.linked[rows.start :, first_byte : first_byte + mirrored.shape[1]] = mirrored
    graph.linked[rows, first_byte:] = np.packbits(passes, axis=1, bitorder="little")

    open_bits = graph.linked[rows, first_byte:] & ~graph.covered[rows, first_byte:]
    return np.unpackbits(open_bits, axis=1, count=passes.shape[1], bitorder="little").view(bool)


@jit
def _next_group(graph: _Graph, seeds: Ints, start: int, min_size: int) -> tuple[int, Ints]:
    """Grow groups from `seeds[start:]` until one is large enough; say where to go on."""
    p, n_bytes = graph.linked.shape
    members = np.empty(p, np.int64)
    candidates = np.empty(p, np.int64)
    weakest_links = np.empty(p)
    member_bits = np.empty(n_bytes, np.uint8)

    for k in range(start, len(seeds)):
        members[0] = seeds[k, 0]
        members[1] = seeds[k, 1]
        if _has(graph.covered, members[0], members[1]):
            continue
        size = _grow(graph, members, candidates, weakest_links)
        _cover(graph.covered, members[:size], member_bits)
        if size >= min_size:
            return k + 1, members[:size]
    return len(seeds), members[:0]


@jit
def _grow(graph: _Graph, members: Ints, candidates: Ints, weakest_links: Floats) -> int:
    """Add to the first two `members`, and return their number. The other arrays are work space."""
    linked, _, unit, modelled, dense = graph
    n_candidates = _common_neighbours(linked, members[0], members[1], candidates)
    for c in range(n_candidates):
        weakest_links[c] = _strength(unit, modelled, dense, members[0], candidates[c])

    size = 2
    while True:
        # Keep the candidates that are linked to the newest member, and find the best of them.
        newest = members[size - 1]
        n_kept = 0
        best = 0
        for c in range(n_candidates):
            candidate = candidates[c]
            if _has(linked, newest, candidate):
                strength = _strength(unit, modelled, dense, newest, candidate)
                candidates[n_kept] = candidate
                weakest_links[n_kept] = min(weakest_links[c], strength)
                if weakest_links[n_kept] > weakest_links[best]:
                    best = n_kept
                n_kept += 1
        if n_kept == 0:
            return size
        n_candidates = n_kept
        members[size] = candidates[best]
        size += 1


@jit
def _common_neighbours(linked: Bits, a: int, b: int, out: Ints) -> int:
    """Write the features that are linked to both into `out`, and return their number."""
    count = 0
    for byte in range(linked.shape[1]):
        both = int(linked[a, byte] & linked[b, byte])
        if both:
            for bit in range(8):
                if both & (1 << bit):
                    out[count] = 8 * byte + bit
                    count += 1
    return count


@jit
def _cover(covered: Bits, members: Ints, member_bits: Bits) -> None:
    """Mark all pairs of the members. `member_bits` is work space."""
    member_bits[:] = 0
    for member in members:
        member_bits[member >> 3] |= 1 << (member & 7)
    for member in members:
        for byte in range(member_bits.size):
            covered[member, byte] |= member_bits[byte]


@jit
def _has(pairs: Bits, a: int, b: int) -> bool:
    return bool(pairs[a, b >> 3] & (1 << (b & 7)))


@jit
def _strength(unit: Floats, modelled: Floats, dense: Floats, a: int, b: int) -> float:
    """What ranks as the magnitude of entry (a, b) of a `FeatureMap` with these parts."""
    if dense.size:
        return float(abs(dense[a, b]))
    value = 0.0
    for k in range(unit.shape[1]):
        value += unit[a, k] * unit[b, k]
    if modelled.size:
        fitted = 0.0
        for k in range(modelled.shape[1]):
            fitted += modelled[a, k] * modelled[b, k]
        value = (2 * value - fitted) * abs(fitted)
    return float(np.rint(abs(value) * GRAIN))
