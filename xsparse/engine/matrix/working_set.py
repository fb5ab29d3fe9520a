"""Speculate, then verify: run a sparse iteration on a few columns, and prove them enough.

A sparse step multiplies the data by a vector, and keeps what passes a threshold. So:

1. Load the columns that the start suggests. They are the working set.
2. Iterate on those alone, and record each vector with its thresholds.
3. In one pass, find whether any other column could have passed at any step.
4. If not, the result is that of the iteration on all columns. If so, add the worst violators, drop
   the columns that were far from entering, and repeat from 2.

An iteration that lacks some columns strays, and most violators along its way are of no use to the
next one. Without the dropping, components of noise would fill the memory with those.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.matrix import violations
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.matrix.iterates import Iterates, Steps
from xsparse.engine.matrix.prefetching import Prefetch
from xsparse.engine.matrix.violations import ENTRY, GROUP_SHARE, WITHIN_TILE, Features
from xsparse.engine.running.budget import budget
from xsparse.exceptions import PerformanceWarning, warn

Result = TypeVar("Result")

# Columns whose violation reaches this are loaded too, to spare a later round.
NEAR = 0.85
# A working set of this many cells is iterated on in less time than one more read takes.
CHEAP = 500_000
# A feature at no cost has an inverse penalty factor above this, and always enters.
UNPENALISED = 1e29


def warn_of_passes(matrix: Matrix, what: str) -> None:
    """Say, before it starts, that a fit will read large data at every iteration."""
    if matrix.reads_data:
        warn(
            f"{what} reads the data at every iteration, because it does not fit memory_limit. "
            "The result is the same, but a higher limit or a sparser model is much quicker.",
            PerformanceWarning,
        )


@dataclass(frozen=True)
class Columns:
    """Of each feature its group, and of each group its block and the weight of its threshold."""

    group: Ints
    block: Ints
    weight: Floats


def solve(sets: Sequence["WorkingSet"], run: Callable[[], Result]) -> Result | None:
    """Call `run` on growing sets until they are proved enough; None if one fails to `grow`."""
    while True:
        have_room = [working.grow() for working in sets]
        if not all(have_room):
            return None
        result = run()
        are_enough = [working.is_enough() for working in sets]
        if all(are_enough):
            return result
        del result  # it may hold on to the old columns, whose room the new ones need


class WorkingSet:
    """The `chosen` columns of one matrix, as the `part` that an iteration runs on.

    The iteration must record its steps in the `iterates`. `inverse_penalty_factor` multiplies each
    feature's ratio to its entry threshold; zero bars the feature.
    """

    part: Matrix
    iterates: Iterates

    def __init__(self, matrix: Matrix, columns: Columns, inverse_penalty_factor: Floats):
        self._matrix = matrix
        self._columns = columns
        self._inverse_penalty_factor = inverse_penalty_factor
        self._features = Features(matrix.column_norms, columns.group, columns.block[columns.group])

        is_penalised = inverse_penalty_factor < UNPENALISED
        penalised_norms = matrix.column_norms * inverse_penalty_factor * is_penalised
        self._largest_norms = np.zeros(columns.block.max() + 1)
        np.maximum.at(self._largest_norms, self._features.block, penalised_norms)

        n, p = matrix.shape
        if matrix.in_memory:
            self._capacity = p // 4  # with more, iterating on all columns is as quick
            self._least_size = 0
        else:
            self._capacity = matrix.n_columns_within(budget())
            self._least_size = min(p, CHEAP // n, self._capacity // 2)
        # Each round costs a pass, so about ten must be able to fill the capacity.
        self._least_growth = max(self._least_size, self._capacity // 10, 1)

        self.chosen: Ints = np.empty(0, int)
        self._violations: Floats = np.zeros(p)
        self._most_to_add = 0
        self._is_needed = np.ones(0, bool)
        self._was_dropped = np.zeros(p, bool)
        self._verified: Iterates | None = None

    def guess(self, products: Floats, coordinates: Floats, thresholds: Floats, most: int) -> None:
        """Expect the covariances `coordinates @ products`, and let `grow` load `most` at first."""
        coordinates = coordinates.reshape(-1, len(products))
        thresholds = np.ascontiguousarray(thresholds.reshape(len(coordinates), -1, 2))
        steps = Steps(coordinates, thresholds, np.zeros(len(coordinates)))
        self._set_violations(violations.ratios(products, steps, self._features))

        # If the start alone needs too many columns, `grow` is to give up before it loads any.
        n_violators = int(np.count_nonzero(self._violations >= 1))
        is_hopeless = min(most, n_violators) > self._capacity
        self._most_to_add = 0 if is_hopeless else most

    def grow(self) -> bool:
        """Load the worst violators, and record the iterates anew. False if none can be."""
        room = min(self._most_to_add, self._capacity - int(self._is_needed.sum()))
        if room <= 0 and self._violations.max() >= 1:
            return False

        candidates = self._candidates()
        if candidates.size > room and self._violations[candidates[room]] >= 1:
            self._verified = None  # some violators stay outside, so the last check proves nothing
        self._was_dropped[self.chosen[~self._is_needed]] = True
        self._load(np.sort(candidates[:room]))
        self._is_needed = np.ones(self.chosen.size, bool)
        self.iterates = Iterates(self._largest_norms, self.chosen.size)
        return bool(self.chosen.size)

    def _candidates(self) -> Ints:
        """The columns that are worth loading, from the worst violator on."""
        candidates = np.flatnonzero(self._violations >= NEAR)
        n_spare = self._least_size - self.chosen.size
        if candidates.size < n_spare:
            candidates = np.argpartition(-self._violations, n_spare - 1)[:n_spare]
        return candidates[np.argsort(-self._violations[candidates], kind="stable")]

    def _load(self, columns: Ints) -> None:
        """Make the part that of the needed columns and these new ones."""
        earlier = self.chosen[self._is_needed]
        self.chosen = np.union1d(earlier, columns)
        has_room_for_both = self._matrix.prefetches or 3 * self.chosen.size <= 2 * self._capacity
        saves_reading = earlier.size and not self._matrix.in_memory and self.part.in_memory
        if not (saves_reading and has_room_for_both):
            self.part = self._matrix  # which frees the old columns first
            self.part = self._matrix.subset(self.chosen)
            return

        if not self._is_needed.all():
            self.part = self.part.take(np.flatnonzero(self._is_needed))
        if not columns.size:
            return
        assert isinstance(self.part, InMemory)
        old = self.part.tile
        new = self._matrix.take(columns).tile
        positions = np.searchsorted(earlier, columns)
        observed = None
        if old.observed is not None and new.observed is not None:
            observed = np.insert(old.observed, positions, new.observed, axis=1)
        self.part = InMemory(np.insert(old.values, positions, new.values, axis=1), observed)

    def is_enough(self) -> bool:
        """Whether no other column could have entered along the iterates. It may take a pass."""
        was_verified = self._verified is not None and self.iterates.repeats(self._verified)
        has_all_columns = self.chosen.size == self._matrix.shape[1]
        if was_verified or has_all_columns or not len(self.iterates):
            self._violations[:] = -1
            return True

        self._verified = self.iterates
        self._most_to_add = max(self._least_growth, int(self.iterates.ever_active.sum()))
        basis, steps = self.iterates.compressed()
        if self._matrix.prefetches:
            ratios = self._ratios_by_tile(basis, steps)
        else:
            ratios = violations.ratios(self._matrix.to_features(basis), steps, self._features)
        self._set_violations(ratios, ever_active=self.chosen[self.iterates.ever_active])
        return bool(self._violations.max() < 1)

    def _ratios_by_tile(self, basis: Floats, steps: Steps) -> Floats:
        """The ratios, from a pass that also keeps the next columns to add, if those are few."""
        inverse_penalty_factor = self._inverse_penalty_factor.copy()
        inverse_penalty_factor[self.chosen] = 0
        group_weight = self._columns.weight[self._columns.group]

        # The steps' radii cover the rounding of float32, but not its range.
        is_safe_in_float32 = 1e-15 < self._matrix.column_norms.max() < 1e15
        grows_little = self._most_to_add == self._least_growth
        return self._matrix.sweep(
            partial(violations.tile_ratios, steps),
            "features",
            samples=[basis],
            features=[inverse_penalty_factor, group_weight, *self._features],
            dtype=np.float32 if is_safe_in_float32 else np.float64,
            prefetch=Prefetch(_near_violations, self._most_to_add) if grows_little else None,
        )

    def _set_violations(self, ratios: Floats, ever_active: Ints | None = None) -> None:
        """Those of the chosen columns are set to -1, so that they are not chosen again."""
        group = self._columns.group
        weight = self._columns.weight
        by_group = np.sqrt(np.bincount(group, ratios[GROUP_SHARE], weight.size)) / weight
        if ever_active is not None:
            by_group[group[ever_active]] = np.inf  # these groups are known to have entered

        by_entry = ratios[ENTRY] * self._inverse_penalty_factor
        self._violations = np.minimum(by_entry, by_group[group])
        if self.chosen.size > self._least_growth:
            # A column that came back stays, so that the rounds must end.
            self._is_needed = (self._was_dropped | (self._violations >= NEAR))[self.chosen]
        self._violations[self.chosen] = -1


def _near_violations(ratios: Floats) -> Floats:
    return np.where(ratios[WITHIN_TILE] >= NEAR, ratios[WITHIN_TILE], 0)
