"""Speculate, then verify: run a sparse iteration on a few columns, and prove it enough.

A sparse step multiplies the data by a vector v and keeps what passes a gate: feature j of
group g gets in only if |x_j'v| exceeds an entry threshold, and the excesses of the whole
group exceed a group threshold. So the iteration is run on candidate columns alone, with
every vector and gate recorded. One pass then shows whether another column could have got
in at any step. If none could, the result is that of the iteration on all columns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from xsparse.arrays import Floats, Ints, batches, ratio, squares
from xsparse.engine.matrix.base import InMemory, Matrix, Prefetch, Tile
from xsparse.engine.matrix.spectrum import spectrum
from xsparse.engine.running.jit import jit
from xsparse.engine.running.options import budget
from xsparse.exceptions import PerformanceWarning, warn

Result = TypeVar("Result")

# Recorded vectors are thinned and compressed; the check allows for that with this much
# room, as a share of the gate. It errs only towards loading a column needlessly.
SLACK = 0.01
# Columns that come this near a gate are loaded too, to spare a later round.
NEAR = 0.85
# A working set of this many cells is iterated on in less time than one more read takes.
CHEAP = 500_000


def warn_of_passes(matrix: Matrix, what: str) -> None:
    """Say, before it starts, that a fit will read large data at every iteration."""
    if not matrix.in_memory:
        warn(
            f"{what} reads the data at every iteration, because it does not fit memory_limit. "
            "The result is the same, but a higher limit or a sparser model is much quicker.",
            PerformanceWarning,
        )


@dataclass(frozen=True)
class Columns:
    """Of each feature its group, and of each group its block and the weight of its gate."""

    group: Ints
    block: Ints
    weight: Floats


class Iterates:
    """The vectors and thresholds that an iteration went through.

    A gate is an (entry, group) pair of thresholds per block.
    """

    def __init__(self, reach: Floats, n_columns: int):
        self._reach = reach  # the longest column of each block
        self._last: dict[int, tuple[Floats, Floats, float]] = {}
        self.steps: list[tuple[Floats, Floats, float]] = []
        self.touched = np.zeros(n_columns, bool)

    def record(self, slots: Ints, vectors: Floats, thresholds: Floats, result: Floats) -> None:
        """Note a step of each sequence in `slots`, unless its last noted one covers it."""
        self.touched |= result.reshape(-1, self.touched.size).any(axis=0)
        vectors = vectors.reshape(slots.size, -1)
        thresholds = thresholds.reshape(slots.size, -1, 2)
        room = ratio(thresholds.sum(axis=2), self._reach)
        room = SLACK * np.where(room > 0, room, np.inf).min(axis=1)
        for slot, vector, gate, radius in zip(
            slots.ravel().tolist(), vectors, thresholds, room, strict=True
        ):
            if np.isinf(gate[:, 0]).all():
                continue
            if slot in self._last:
                last, lowered, last_radius = self._last[slot]
                if squares(vector - last) <= last_radius**2 and (gate >= lowered).all():
                    continue
            self._last[slot] = vector.copy(), gate * (1 - SLACK), radius if radius < np.inf else 0
            self.steps.append(self._last[slot])

    def arrays(self) -> tuple[Floats, Floats, Floats]:
        vectors, thresholds, radii = map(np.array, zip(*self.steps, strict=True))
        return vectors, thresholds, radii

    def repeats(self, other: "Iterates") -> bool:
        return len(self.steps) == len(other.steps) and all(
            np.allclose(
                ours, theirs, 0, 1e-7 * np.abs(theirs).max(where=theirs < np.inf, initial=0)
            )
            for ours, theirs in zip(self.arrays(), other.arrays(), strict=True)
        )


@jit
def _press(
    products: Floats,
    thresholds: Floats,
    radii: Floats,
    norms: Floats,
    runs: Ints,
    entry: Floats,
    excess: Floats,
) -> None:
    """Raise each feature's and each group's highest ratio to its gate.

    `runs` holds the first feature, the block and the group of each run of like features.
    """
    sums = np.empty(excess.size)
    for k in range(len(products)):
        sums[:] = 0
        for run in range(len(runs) - 1):
            low, high, block, group = runs[run, 0], runs[run + 1, 0], runs[run, 1], runs[run, 2]
            cut = thresholds[k, block, 0]
            inverse, total = 1 / max(cut, 1e-100), 0.0
            row, lengths, highest = products[k, low:high], norms[low:high], entry[low:high]
            for j in range(high - low):
                size = abs(row[j]) + radii[k] * lengths[j]
                highest[j] = max(highest[j], size * inverse)
                total += max(size - cut, 0.0) ** 2
            sums[group] += total / max(thresholds[k, block, 1], 1e-100) ** 2
        for group in range(sums.size):
            excess[group] = max(excess[group], sums[group])


def _ratios(
    projected: Floats,
    mixes: Floats,
    thresholds: Floats,
    radii: Floats,
    norms: Floats,
    group: Ints,
    block: Ints,
) -> Floats:
    """Each feature's ratio to its entry gate, and its share of its group's squared ratio."""
    _, local, sizes = np.unique(group, return_inverse=True, return_counts=True)
    first = np.flatnonzero(np.diff(local, prepend=-1, append=-1))
    runs = np.column_stack([first, block.take(first, mode="clip"), local.take(first, mode="clip")])
    entry, excess = np.zeros(group.size), np.zeros(sizes.size)
    mixes = mixes.astype(projected.dtype)
    for some in batches(len(mixes), max(8, 500_000 // group.size)):
        _press(mixes[some] @ projected, thresholds[some], radii[some], norms, runs, entry, excess)
    return np.stack([entry, (excess / sizes)[local]])


def _tile_ratios(
    mixes: Floats,
    thresholds: Floats,
    radii: Floats,
    tile: Tile,
    basis: Floats,
    inverse_penalty_factor: Floats,
    weight: Floats,
    *features: Any,
) -> Floats:
    """The ratios, and the pressure that they would make if no group reached past the tile."""
    ratios = _ratios(
        basis.astype(tile.values.dtype) @ tile.values, mixes, thresholds, radii, *features
    )
    local = np.unique(features[1], return_inverse=True)[1]
    by_group = np.sqrt(np.bincount(local, ratios[1]))[local] / weight
    return np.vstack([ratios, np.minimum(ratios[0] * inverse_penalty_factor, by_group)])


class WorkingSet:
    """The columns of one matrix that an iteration runs on.

    `inverse_penalty_factor` multiplies each feature's ratio to its entry gate; zero bars it.
    """

    part: InMemory
    iterates: Iterates

    def __init__(self, matrix: Matrix, columns: Columns, inverse_penalty_factor: Floats):
        self._matrix, self._columns, self._inverse_penalty_factor = (
            matrix,
            columns,
            inverse_penalty_factor,
        )
        self._features = matrix.lengths, columns.group, columns.block[columns.group]
        self._reach = np.zeros(columns.block.max() + 1)
        np.maximum.at(
            self._reach,
            self._features[2],
            matrix.lengths * inverse_penalty_factor * (inverse_penalty_factor < 1e29),
        )
        n, p = matrix.shape
        # Growing holds the old columns, the new ones and their union, each with its weights.
        column_bytes = 24 * n * (1 + matrix.has_missing)
        self._capacity = p // 4 if matrix.in_memory else budget() // column_bytes
        self._cheap = 0 if matrix.in_memory else min(p, CHEAP // n, self._capacity // 2)
        self._stride = max(self._cheap, self._capacity // 10, 1)
        self.chosen: Ints = np.empty(0, int)
        self._checked: Iterates | None = None

    def guess(self, projected: Floats, mixes: Floats, thresholds: Floats, first: int) -> None:
        """Expect mixes @ projected at these thresholds, and load `first` columns at most."""
        mixes = mixes.reshape(-1, len(projected))
        thresholds = np.ascontiguousarray(thresholds.reshape(len(mixes), -1, 2))
        self._press(_ratios(projected, mixes, thresholds, np.zeros(len(mixes)), *self._features))
        hopeless = first > self._capacity < np.count_nonzero(self._pressure >= 1)
        self._room = 0 if hopeless else first

    def grow(self) -> bool:
        """Load the worst violators, and record the iterates anew. False if there is no room."""
        pressure, room = self._pressure, min(self._room, self._capacity - self.chosen.size)
        if room <= 0 and pressure.max() >= 1:
            return False
        near = np.flatnonzero(pressure >= NEAR)
        if near.size < (spare := self._cheap - self.chosen.size):
            near = np.argpartition(-pressure, spare - 1)[:spare]
        near = near[np.argsort(-pressure[near], kind="stable")]
        if near.size > room and pressure[near[room]] >= 1:
            self._checked = None  # some suspects stay outside, so the last check proves nothing
        self._add(np.sort(near[:room]))
        self.iterates = Iterates(self._reach, self.chosen.size)
        return bool(self.chosen.size)

    def _add(self, more: Ints) -> None:
        earlier, self.chosen = self.chosen, np.union1d(self.chosen, more)
        if not earlier.size or self._matrix.in_memory:
            self.part = self._matrix.take(self.chosen)
        elif more.size:
            old, new, at = (
                self.part.tile,
                self._matrix.take(more).tile,
                np.searchsorted(earlier, more),
            )
            observed = None
            if old.observed is not None and new.observed is not None:
                observed = np.insert(old.observed, at, new.observed, axis=1)
            self.part = InMemory(np.insert(old.values, at, new.values, axis=1), observed)

    def is_enough(self) -> bool:
        """Whether no other column could have got in along the iterates. It may take a pass."""
        repeats = self._checked is not None and self.iterates.repeats(self._checked)
        if (
            repeats
            or not self.iterates.steps
            or self.chosen.size == self._inverse_penalty_factor.size
        ):
            self._pressure[:] = -1
            return True
        self._checked, self._room = self.iterates, max(self._stride, self.chosen.size)
        vectors, thresholds, radii = self.iterates.arrays()
        basis, mixes, lost = _compress(vectors, radii)
        radii = radii + lost + 1e-5 * np.sqrt(squares(vectors))  # the last covers float32
        if self._matrix.whole_columns and not self._matrix.in_memory:
            inverse_penalty_factor = self._inverse_penalty_factor.copy()
            inverse_penalty_factor[self.chosen] = 0
            ratios = self._matrix.sweep(
                partial(_tile_ratios, mixes, thresholds, radii),
                "features",
                samples=[basis],
                features=[
                    inverse_penalty_factor,
                    self._columns.weight[self._columns.group],
                    *self._features,
                ],
                dtype=np.float32 if 1e-15 < self._matrix.lengths.max() < 1e15 else np.float64,
                prefetch=Prefetch(_if_near, self._room) if self._room == self._stride else None,
            )
        else:
            ratios = _ratios(
                self._matrix.to_features(basis), mixes, thresholds, radii, *self._features
            )
        self._press(ratios, self.chosen[self.iterates.touched])
        return bool(self._pressure.max() < 1)

    def _press(self, ratios: Floats, touched: Ints | None = None) -> None:
        """Keep the lower of each outside feature's two ratios: 1 or more if it might get in."""
        group, weight = self._columns.group, self._columns.weight
        by_group = np.sqrt(np.bincount(group, ratios[1], weight.size)) / weight
        if touched is not None:
            by_group[group[touched]] = np.inf
        self._pressure: Floats = np.minimum(
            ratios[0] * self._inverse_penalty_factor, by_group[group]
        )
        self._pressure[self.chosen] = -1


def _if_near(ratios: Floats) -> Floats:
    return np.where(ratios[2] >= NEAR, ratios[2], 0)


def solve(sets: Sequence[WorkingSet], run: Callable[[], Result]) -> Result | None:
    """Call `run` on growing sets until they are proved enough; None if one outgrows its room."""
    while all([working.grow() for working in sets]):  # noqa: C419  (each must grow)
        result = run()
        if all([working.is_enough() for working in sets]):  # noqa: C419
            return result
    return None


def _compress(vectors: Floats, radii: Floats) -> tuple[Floats, Floats, Floats]:
    """A small basis, each vector's mix of it, and the length that this leaves out.

    Iterates lie close to a few directions, so checking them needs few products with the data.
    """
    lengths = np.sqrt(squares(vectors))
    allowed = np.maximum(np.where(radii > 0, 2 * radii, lengths), 1e-6 * lengths)
    scaled = ratio(vectors, allowed[:, None])
    if len(vectors) < vectors.shape[1]:
        basis = np.linalg.qr((spectrum(scaled @ scaled.T)[1] @ scaled).T)[0].T
    else:
        basis = spectrum(scaled.T @ scaled)[1]
    mixes = vectors @ basis.T
    lost = np.sqrt(np.maximum(lengths[:, None] ** 2 - np.cumsum(mixes**2, axis=1), 0))
    size = min(len(basis), 1 + int((lost > allowed[:, None]).any(axis=0).sum()))
    return np.ascontiguousarray(basis[:size]), mixes[:, :size], lost[:, size - 1]
