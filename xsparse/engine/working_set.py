"""Speculate, then verify: run a sparse iteration on a few columns, and prove it enough.

A sparse step multiplies the data by a vector v and keeps what passes a gate: feature j of
group g gets in only if |x_j'v| exceeds an entry threshold, and the excesses of the whole
group exceed a group threshold. So the iteration is run on candidate columns alone, with
every vector and gate recorded. One pass then shows whether another column could have got
in at any step. If none could, the result is that of the iteration on all columns.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, batches, ratio, squares
from xsparse.engine.jit import jit
from xsparse.engine.matrix import InMemory, Matrix, Tile
from xsparse.engine.options import budget
from xsparse.engine.spectrum import spectrum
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


class Trail:
    """The vectors and gates that an iteration went through.

    A gate is an (entry, group) pair of thresholds per block.
    """

    def __init__(self, reach: Floats, n_columns: int):
        self._reach = reach  # the longest column of each block
        self._last: dict[int, tuple[Floats, Floats, float]] = {}
        self.steps: list[tuple[Floats, Floats, float]] = []
        self.touched = np.zeros(n_columns, bool)

    def record(self, slots: Ints, vectors: Floats, gates: Floats, result: Floats) -> None:
        """Note a step of each sequence in `slots`, unless its last noted one covers it."""
        self.touched |= result.reshape(-1, self.touched.size).any(axis=0)
        vectors = vectors.reshape(slots.size, -1)
        gates = gates.reshape(slots.size, -1, 2)
        room = ratio(gates.sum(axis=2), self._reach)
        room = SLACK * np.where(room > 0, room, np.inf).min(axis=1)
        for slot, vector, gate, radius in zip(
            slots.ravel().tolist(), vectors, gates, room, strict=True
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
        vectors, gates, radii = map(np.array, zip(*self.steps, strict=True))
        return vectors, gates, radii

    def repeats(self, other: "Trail") -> bool:
        return len(self.steps) == len(other.steps) and all(
            np.allclose(
                ours, theirs, 0, 1e-7 * np.abs(theirs).max(where=theirs < np.inf, initial=0)
            )
            for ours, theirs in zip(self.arrays(), other.arrays(), strict=True)
        )


@jit
def _press(
    products: Floats,
    gates: Floats,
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
            cut = gates[k, block, 0]
            inverse, total = 1 / max(cut, 1e-100), 0.0
            row, lengths, highest = products[k, low:high], norms[low:high], entry[low:high]
            for j in range(high - low):
                size = abs(row[j]) + radii[k] * lengths[j]
                highest[j] = max(highest[j], size * inverse)
                total += max(size - cut, 0.0) ** 2
            sums[group] += total / max(gates[k, block, 1], 1e-100) ** 2
        for group in range(sums.size):
            excess[group] = max(excess[group], sums[group])


def _ratios(
    projected: Floats,
    mixes: Floats,
    gates: Floats,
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
        _press(mixes[some] @ projected, gates[some], radii[some], norms, runs, entry, excess)
    return np.stack([entry, (excess / sizes)[local]])


def _tile_ratios(
    mixes: Floats, gates: Floats, radii: Floats, tile: Tile, basis: Floats, *features: Ints
) -> Floats:
    projected = basis.astype(tile.values.dtype) @ tile.values
    return _ratios(projected, mixes, gates, radii, *features)  # type: ignore[arg-type]


class WorkingSet:
    """Grows a set of columns until an iteration on it is proved to equal the full one."""

    def __init__(self, matrix: Matrix, columns: Columns, allowed: Bools | None):
        self._matrix, self._columns = matrix, columns
        self._eligible = True if allowed is None else allowed.any(axis=0)
        self._norms = np.sqrt(matrix.column_squares)
        self._block = columns.block[columns.group]
        self._reach = np.zeros(columns.block.max() + 1)
        np.maximum.at(self._reach, self._block, self._norms)
        n, p = matrix.shape
        # Growing holds the old columns, the new ones and their union, each with its mask.
        self.capacity = (
            p // 4 if matrix.in_memory else budget() // (24 * n * (1 + matrix.has_holes))
        )
        self._cheap = 0 if matrix.in_memory else min(p, CHEAP // n, self.capacity // 2)

    def guess(self, projected: Floats, mixes: Floats, gates: Floats) -> Floats:
        """How hard each feature presses on the gates, given the products mixes @ projected."""
        mixes = mixes.reshape(-1, len(projected))
        gates = np.ascontiguousarray(gates.reshape(len(mixes), -1, 2))
        features = self._norms, self._columns.group, self._block
        ratios = _ratios(projected, mixes, gates, np.zeros(len(mixes)), *features)
        return self._pressure(ratios, np.empty(0, int))

    def solve(
        self, run: Callable[[InMemory, Ints, Trail], Result], pressure: Floats, first: int
    ) -> tuple[Result, InMemory, Ints] | None:
        """Call `run` on growing sets, the first of at most `first` columns.

        Returns its proved result with the set, or None if the set outgrew the capacity.
        """
        chosen, part = np.empty(0, int), None
        checked: Trail | None = None
        if np.count_nonzero(pressure >= 1) > self.capacity and first > self.capacity:
            return None
        while True:
            pressure[chosen] = 0
            near = np.flatnonzero(pressure >= NEAR)
            if near.size < (spare := self._cheap - chosen.size):
                pressure[chosen] = -1
                near = np.argpartition(-pressure, spare - 1)[:spare]
            room = min(self.capacity - chosen.size, max(first, 3 * chosen.size))
            near = near[np.argsort(-pressure[near], kind="stable")]
            if room <= 0:
                return None
            if near.size > room and pressure[near[room]] >= 1:
                checked = None  # some suspects stay outside, so the last check proves nothing
            chosen, part = self._grown(chosen, part, np.sort(near[:room]))
            trail = Trail(self._reach, chosen.size)
            result = run(part, chosen, trail)
            if chosen.size == pressure.size or (checked is not None and trail.repeats(checked)):
                return result, part, chosen
            pressure, checked = self._verify(trail, chosen), trail
            pressure[chosen] = 0
            if pressure.max() < 1:
                return result, part, chosen

    def _grown(self, chosen: Ints, part: InMemory | None, more: Ints) -> tuple[Ints, InMemory]:
        union = np.union1d(chosen, more)
        if part is None or self._matrix.in_memory:
            return union, self._matrix.take(union)
        added, places = self._matrix.take(more).tile, np.searchsorted(chosen, more)
        values = np.insert(part.values, places, added.values, axis=1)
        if part.tile.observed is None or added.observed is None:
            return union, InMemory(values)
        return union, InMemory(values, np.insert(part.tile.observed, places, added.observed, 1))

    def _verify(self, trail: Trail, chosen: Ints) -> Floats:
        vectors, gates, radii = trail.arrays()
        basis, mixes, lost = _compress(vectors, radii)
        lengths = np.sqrt(squares(vectors))
        radii = radii + lost + 1e-5 * lengths  # the last term covers float32 products
        features = self._norms, self._columns.group, self._block
        if self._matrix.whole_columns:
            kernel = partial(_tile_ratios, mixes, gates, radii)
            in_range = 1e-15 < self._reach.max() < 1e15
            ratios = self._matrix.sweep(
                kernel,
                "features",
                samples=[basis],
                features=features,
                dtype=np.float32 if in_range else np.float64,
            )
        else:
            ratios = _ratios(self._matrix.to_features(basis), mixes, gates, radii, *features)
        return self._pressure(ratios, chosen[trail.touched])

    def _pressure(self, ratios: Floats, touched: Ints) -> Floats:
        """The lower of each feature's two ratios: 1 or more if it might get in."""
        group, weight = self._columns.group, self._columns.weight
        by_group = np.sqrt(np.bincount(group, ratios[1], weight.size)) / weight
        by_group[group[touched]] = np.inf
        return np.asarray(np.where(self._eligible, np.minimum(ratios[0], by_group[group]), 0))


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
