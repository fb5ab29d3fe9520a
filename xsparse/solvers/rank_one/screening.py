"""Safe screening: skip the columns of a matrix in memory that provably stay at zero.

Late in an iteration the target s hardly moves, and nearly all the time goes into the covariances
X's of columns that are far below the threshold. So each run has a screen:

1. At some target c, list the columns whose covariance is near the threshold or above it.
2. Take the next steps on those columns alone.
3. Write each new target as s = a c + e. No other column x has a covariance above
   |a| |x'c| + |x| |e|. If the step's threshold exceeds that, the step is the one on all columns.
   Otherwise it is taken again in full, which renews the screen.

Working sets do not replace this. The rank-one methods use those only for data that is not in
memory, and check them after a whole fit, whereas a screen is checked at each step for the price of
two dot products.
"""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.engine.running.jit import jit
from xsparse.solvers.penalties.thresholds import TIE, find_threshold, soft_unit

NEAR = 0.85
"""A screen lists the columns whose covariance exceeds this share of the threshold."""

LEAST_CELLS = 60_000
"""Screens pay only if the runs together multiply more cells than this at each step."""


class Columns(NamedTuple):
    """The columns of some (count, n, p) matrices, each copied once when a screen first lists it.

    A column's cells lie far apart in its matrix, and side by side in its copy. `places` gives that
    row of `copies`, or -1. `found` has the columns of the earlier components' vectors as its rows.
    `lowest` is zero where a covariance may not be negative.
    """

    norms: Floats
    copies: Floats
    places: Ints
    found: Floats
    nonnegative: Bools


class Lists(NamedTuple):
    """A row for each run: the first `sizes` of its `columns`, and its vector's `entries` in them.

    No other column has a covariance with the run's center above its floor, or a norm above its
    largest one.
    """

    matrix: Ints
    sizes: Ints
    columns: Ints
    entries: Floats
    centers: Floats
    floors: Floats
    largest_norms: Floats


class Request(NamedTuple):
    """The step that is asked of some numbered `runs`. See `Steps` for the kinds and amounts."""

    runs: Ints
    targets: Floats
    kinds: Ints
    amounts: Floats

    def of_rows(self, rows: Ints) -> "Request":
        return Request(self.runs[rows], self.targets[rows], self.kinds[rows], self.amounts[rows])


class Screens:
    """Those of all the runs of a side. Each of the `matrices` serves as many runs in a row."""

    def __init__(
        self, matrices: Floats, norms: Floats, n_runs: int, found: Floats, nonnegative: Bools | None
    ):
        count, n, p = matrices.shape
        self._matrices = matrices
        self._n_copied = 0

        # Memory that is never written costs nothing.
        self._columns = Columns(
            norms=norms,
            copies=np.empty((count * p, n)),
            places=np.full((count, p), -1, np.int32),
            found=found,
            nonnegative=np.empty(0, bool) if nonnegative is None else nonnegative,
        )
        self._lists = Lists(
            matrix=np.arange(n_runs) // (n_runs // count),
            sizes=np.zeros(n_runs, int),
            columns=np.empty((n_runs, p + 1), np.uint32),
            entries=np.empty((n_runs, p)),
            centers=np.zeros((n_runs, n)),
            floors=np.zeros(n_runs),
            largest_norms=np.full(n_runs, np.inf),
        )

    def step(
        self, request: Request, deflation: Floats | None, thresholds: Floats, scores: Floats
    ) -> Ints:
        """Overwrite the last `thresholds`, and fill the `scores`; but for the rows returned."""
        if deflation is None:
            deflation = np.empty((len(scores), 0))
        return _step(self._columns, self._lists, request, deflation, thresholds, scores)

    def renew(self, request: Request, covariances: Floats, guesses: Floats) -> Floats:
        """Take the step on the covariances of all columns, and give its thresholds.

        That of a tie is negative, and its vector must be `set_vector`.
        """
        return _renew(self._columns, self._lists, request, covariances, guesses)

    def set_vector(self, run: int, vector: Floats) -> None:
        """Note a step that was taken elsewhere. The next one will be in full."""
        used = np.flatnonzero(vector)
        self._lists.sizes[run] = used.size
        self._lists.columns[run, : used.size] = used
        self._lists.entries[run, : used.size] = vector[used]
        self._lists.largest_norms[run] = np.inf

    def are_wide(self, runs: Ints) -> bool:
        """Whether they list so many columns that products with the whole matrix are as quick."""
        return bool(3 * self._lists.sizes[runs].sum() > runs.size * self._matrices.shape[2])

    def scores(self, runs: Ints) -> Floats:
        """Xw for each of these runs, whose screens are new."""
        self._n_copied = _copy(self._matrices, self._columns, self._lists, runs, self._n_copied)
        return _scores(self._columns, self._lists, runs)

    def overlaps(self, runs: Ints) -> Floats:
        """The products of each run's w with the earlier components' vectors."""
        return _overlaps(self._columns.found, self._lists, runs)

    def vectors(self, runs: Ints) -> Floats:
        """Each run's w, on all the columns."""
        vectors = np.zeros((runs.size, self._matrices.shape[2]))
        _scatter(self._lists, runs, vectors)
        return vectors


@jit
def _step(
    columns: Columns,
    lists: Lists,
    request: Request,
    deflation: Floats,
    thresholds: Floats,
    scores: Floats,
) -> Ints:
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
    """That of step 3 on the covariances outside a screen."""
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
def _renew(
    columns: Columns, lists: Lists, request: Request, covariances: Floats, guesses: Floats
) -> Floats:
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
    # The bits of positive numbers sort as the numbers do, and only integers vectorise here.
    bits = norms.view(np.int64)
    largest = 0
    for j in range(norms.size):
        largest = max(largest, bits[j] if abs(covariances[j]) <= floor else 0)
    return float(np.int64(largest).view(np.float64))


@jit
def _copy(matrices: Floats, columns: Columns, lists: Lists, runs: Ints, n_copied: int) -> int:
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


@jit
def _multiply(copies: Floats, places: Ints, listed: Ints, target: Floats, entries: Floats) -> None:
    """Fill the `entries` with the listed columns' covariances."""
    for k in range(listed.size):
        column = copies[places[listed[k]]]
        total = 0.0
        for i in range(target.size):
            total += column[i] * target[i]
        entries[k] = total


@jit
def _combine(copies: Floats, places: Ints, listed: Ints, entries: Floats, score: Floats) -> None:
    """Fill the `score` with the sum of the listed columns times their entries."""
    used = np.empty(listed.size + 1, np.uint32)
    n_used = np.uint64(0)
    for k in range(listed.size):
        used[n_used] = k
        n_used += np.uint64(entries[k] != 0)

    score[:] = 0
    for k in used[:n_used]:
        column = copies[places[listed[k]]]
        entry = entries[k]
        for i in range(score.size):
            score[i] += entry * column[i]


@jit
def _clip(entries: Floats, listed: Ints, nonnegative: Bools) -> None:
    for k in range(listed.size):
        if nonnegative[listed[k]]:
            entries[k] = max(entries[k], 0.0)


@jit
def _scores(columns: Columns, lists: Lists, runs: Ints) -> Floats:
    scores = np.empty((runs.size, columns.copies.shape[1]))
    for row, run in enumerate(runs):
        listed = lists.columns[run, : lists.sizes[run]]
        places = columns.places[lists.matrix[run]]
        _combine(columns.copies, places, listed, lists.entries[run], scores[row])
    return scores


@jit
def _overlaps(found: Floats, lists: Lists, runs: Ints) -> Floats:
    overlaps = np.zeros((runs.size, len(found)))
    for row, run in enumerate(runs):
        for k, j in enumerate(lists.columns[run, : lists.sizes[run]]):
            for h in range(len(found)):
                overlaps[row, h] += lists.entries[run, k] * found[h, j]
    return overlaps


@jit
def _scatter(lists: Lists, runs: Ints, vectors: Floats) -> None:
    for row, run in enumerate(runs):
        for k, j in enumerate(lists.columns[run, : lists.sizes[run]]):
            vectors[row, j] = lists.entries[run, k]
