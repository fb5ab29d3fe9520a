"""The arrays of `Screens`, and the compiled loops over them. `screening.py` gives the method."""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.engine.running.jit import jit
from xsparse.solvers.penalties.thresholds import TIE, find_threshold, soft_unit

NEAR = 0.85
"""A screen lists the columns whose covariance exceeds this share of the threshold."""


class Columns(NamedTuple):
    """The columns of some (count, n, p) matrices, each copied once when a screen first lists it.

    A column's cells lie far apart in its matrix, and side by side in its copy. `places` gives that
    row of `copies`, or -1. `found` has the vectors of the earlier components. `nonnegative` is
    empty if all signs are allowed.
    """

    norms: Floats
    copies: Floats
    places: Ints
    found: Floats
    nonnegative: Bools


class Lists(NamedTuple):
    """A row for each run: the first `sizes` of its `columns`, and its vector's `entries` in them.

    No other column of its numbered `matrix` has a covariance with its center above its floor, or a
    norm above its largest one.
    """

    matrix: Ints
    sizes: Ints
    columns: Ints
    entries: Floats
    centers: Floats
    floors: Floats
    largest_norms: Floats


class Request(NamedTuple):
    """The step that is asked of some numbered `runs`, with the kinds and amounts of `Steps`."""

    runs: Ints
    targets: Floats
    kinds: Ints
    amounts: Floats


@jit
def step_on_lists(
    columns: Columns,
    lists: Lists,
    request: Request,
    deflation: Floats,
    thresholds: Floats,
    scores: Floats,
) -> Ints:
    """Overwrite the last `thresholds` and fill the `scores`, except in the rows returned."""
    is_left = np.ones(request.runs.size, np.bool_)
    for row, run in enumerate(request.runs):
        target = request.targets[row]
        bound = _bound(target, lists.centers[run], lists.floors[run], lists.largest_norms[run])
        guess = thresholds[row]
        if not bound < guess:  # Thresholds change little, so it is not worth a try.
            continue

        listed = lists.columns[run, : lists.sizes[run]]
        places = columns.places[lists.matrix[run]]
        entries = lists.entries[run, : listed.size]
        _multiply(columns.copies, places, listed, target, entries)
        for h in range(deflation.shape[1]):
            for k in range(listed.size):
                entries[k] -= deflation[row, h] * columns.found[h, listed[k]]
        if columns.nonnegative.size:
            _clip(entries, listed, columns.nonnegative)

        threshold = find_threshold(entries, request.kinds[row], request.amounts[row], guess)
        if bound < (1 - TIE) * threshold:
            soft_unit(entries, threshold, entries)
            _combine(columns.copies, places, listed, entries, scores[row])
            thresholds[row] = threshold
            is_left[row] = False
    return np.flatnonzero(is_left)


@jit
def _bound(target: Floats, center: Floats, floor: float, largest_norm: float) -> float:
    """The most that a covariance outside a screen can be."""
    product = 0.0
    squared_length = 1e-300
    for i in range(target.size):
        product += target[i] * center[i]
        squared_length += center[i] ** 2
    multiple = product / squared_length

    squared_distance = 0.0
    for i in range(target.size):
        squared_distance += (target[i] - multiple * center[i]) ** 2
    return float(abs(multiple) * floor + largest_norm * np.sqrt(squared_distance))


@jit
def step_in_full(
    columns: Columns, lists: Lists, request: Request, covariances: Floats, guesses: Floats
) -> Floats:
    """Step on all the `covariances`, and list anew. It gives the thresholds, and skips a tie."""
    # The bound does not cover what deflation adds, so those columns are always listed.
    is_deflated = np.zeros(covariances.shape[1], np.bool_)
    for vector in columns.found:
        is_deflated |= vector != 0

    thresholds = np.empty(guesses.size)
    for row, run in enumerate(request.runs):
        raw = covariances[row]
        allowed = raw
        if columns.nonnegative.size:
            allowed = np.where(columns.nonnegative & (raw < 0), 0.0, raw)
        threshold = find_threshold(allowed, request.kinds[row], request.amounts[row], guesses[row])
        thresholds[row] = threshold
        if threshold < 0:
            continue

        # Each column is written, and overwritten if it is not near. A branch would be mispredicted.
        floor = NEAR * threshold
        listed = lists.columns[run]
        size = np.uint64(0)
        for j in range(raw.size):
            listed[size] = j
            size += np.uint64((abs(raw[j]) > floor) | is_deflated[j])

        entries = lists.entries[run, :size]
        for k in range(entries.size):
            entries[k] = allowed[listed[k]]
        soft_unit(entries, threshold, entries)

        lists.sizes[run] = size
        lists.centers[run] = request.targets[row]
        lists.floors[run] = floor
        lists.largest_norms[run] = _largest_outside(columns.norms[lists.matrix[run]], raw, floor)
    return thresholds


@jit
def _largest_outside(norms: Floats, covariances: Floats, floor: float) -> float:
    """The largest norm among the columns whose covariance does not exceed the floor."""
    # The bits of positive numbers sort as the numbers do, and only integers vectorise here.
    bits = norms.view(np.int64)
    largest = 0
    for j in range(norms.size):
        largest = max(largest, bits[j] if abs(covariances[j]) <= floor else 0)
    return float(np.int64(largest).view(np.float64))


@jit
def copy_listed(matrices: Floats, columns: Columns, lists: Lists, runs: Ints, n_copied: int) -> int:
    """Copy the listed columns that have no copy yet, and count them on."""
    for run in runs:
        matrix = matrices[lists.matrix[run]]
        places = columns.places[lists.matrix[run]]
        for j in lists.columns[run, : lists.sizes[run]]:
            if places[j] < 0:
                for i in range(len(matrix)):
                    columns.copies[n_copied, i] = matrix[i, j]
                places[j] = n_copied
                n_copied += 1
    return n_copied


# The two products take several columns at a time, as one alone would wait for its own sums.
# They index the `copies` in place: a view of a short column costs more than its product.


@jit
def _multiply(copies: Floats, places: Ints, listed: Ints, target: Floats, entries: Floats) -> None:
    """Fill the `entries` with the listed columns' covariances."""
    for k in range(0, listed.size, 2):
        after = min(k + 1, listed.size - 1)
        first = np.uint32(places[listed[k]])
        second = np.uint32(places[listed[after]])
        of_first = 0.0
        of_second = 0.0
        for i in range(target.size):
            of_first += copies[first, i] * target[i]
            of_second += copies[second, i] * target[i]
        entries[k] = of_first
        entries[after] = of_second


@jit
def _combine(copies: Floats, places: Ints, listed: Ints, entries: Floats, score: Floats) -> None:
    """Fill the `score` with the sum of the listed columns times their entries."""
    # Zero entries are overwritten. The room that is left pads the others to a multiple of four.
    rows = np.zeros(listed.size + 4, np.uint32)
    weights = np.zeros(listed.size + 4)
    n_used = np.uint64(0)
    for k in range(listed.size):
        rows[n_used] = places[listed[k]]
        weights[n_used] = entries[k]
        n_used += np.uint64(entries[k] != 0)

    score[:] = 0
    for k in range(0, np.int64(n_used), 4):
        at = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
        by = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for i in range(score.size):
            first_two = by[0] * copies[at[0], i] + by[1] * copies[at[1], i]
            score[i] += first_two + by[2] * copies[at[2], i] + by[3] * copies[at[3], i]


@jit
def _clip(entries: Floats, listed: Ints, nonnegative: Bools) -> None:
    for k in range(listed.size):
        if nonnegative[listed[k]]:
            entries[k] = max(entries[k], 0.0)


@jit
def scores_of(columns: Columns, lists: Lists, runs: Ints) -> Floats:
    """Xw for each of the runs."""
    scores = np.empty((runs.size, columns.copies.shape[1]))
    for row, run in enumerate(runs):
        listed = lists.columns[run, : lists.sizes[run]]
        places = columns.places[lists.matrix[run]]
        _combine(columns.copies, places, listed, lists.entries[run], scores[row])
    return scores


@jit
def overlaps_of(found: Floats, lists: Lists, runs: Ints) -> Floats:
    """The products of each run's w with the `found` vectors."""
    overlaps = np.zeros((runs.size, len(found)))
    for row, run in enumerate(runs):
        for k, j in enumerate(lists.columns[run, : lists.sizes[run]]):
            for h in range(len(found)):
                overlaps[row, h] += lists.entries[run, k] * found[h, j]
    return overlaps


@jit
def scatter(lists: Lists, runs: Ints, vectors: Floats) -> None:
    """Put each run's entries into its row of zeros."""
    for row, run in enumerate(runs):
        for k, j in enumerate(lists.columns[run, : lists.sizes[run]]):
            vectors[row, j] = lists.entries[run, k]
