"""Random folds and resamples. Every draw follows the sorted labels, and not the order of rows."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsparse.arrays import Bools, Ints
from xsparse.exceptions import listing
from xsparse.labels.arguments.checks import integer
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.design.factors import read_factor
from xsparse.labels.resolved import Inputs

Folds: TypeAlias = int | str | xr.DataArray | ArrayLike

BYTES_PER_STREAM = 1_000


class Purpose(IntEnum):
    """Keeps apart the streams that come from one seed."""

    FOLDS = 0
    RESAMPLES = 1
    PERMUTATIONS = 2


def streams(seed: int | None, count: int, purpose: Purpose) -> list[np.random.Generator]:
    """One random stream for each repeat, resample or permutation."""
    root = np.random.SeedSequence(seed, spawn_key=(purpose.value,))
    return [np.random.default_rng(child) for child in root.spawn(count)]


@dataclass(frozen=True, kw_only=True)
class FoldRequest:
    """The folds as the user asked for them. `method` is a name, for the messages."""

    method: str
    folds: Folds
    seed: int | None
    repeats: int = 1
    fold_by: Hashable | None = None

    @property
    def is_a_count(self) -> bool:
        return not isinstance(self.folds, Iterable)

    @property
    def is_leave_one_out(self) -> bool:
        return isinstance(self.folds, str) and self.folds == "loo"

    @property
    def is_drawn(self) -> bool:
        """Whether we make the folds, and not the user."""
        return self.is_a_count or self.is_leave_one_out

    @property
    def count(self) -> int:
        """The number asked for. Other folds are no more than the samples, and count as 1."""
        return integer("folds", self.folds, 2) if self.is_a_count else 1


def levels_of(data: Data, factor: Hashable | None, role: str) -> Ints | None:
    """Each sample's level of a factor, if one is named."""
    if factor is None:
        return None
    codes, _ = read_factor(data.ds, data.sample_dim, factor, role)
    return codes


@dataclass(frozen=True)
class Samples:
    """The samples to draw from. A unit is a subject, whose samples stay together, or one sample."""

    rows: Ints
    """The samples that take part, sorted by label."""

    units: Ints
    """The unit of every sample, whether or not it takes part."""

    classes: Ints | None = None
    class_names: Sequence[object] = ()

    @classmethod
    def of(cls, inputs: Inputs, has_data: Bools, subject: Hashable | None, role: str) -> Self:
        """The samples with data. `subject` names a coord, and `role` is its argument."""
        order = inputs.data.sample_order
        units = levels_of(inputs.data, subject, role)
        if units is None:
            units = np.argsort(order)
        class_names = [] if inputs.classes is None else inputs.class_names.tolist()
        return cls(order[has_data[order]], units, inputs.classes, class_names)

    def among(self, rows: Ints) -> Self:
        return replace(self, rows=self.rows[np.isin(self.rows, rows)])

    def strata(self) -> list[Ints]:
        """The units of each class; or all in one list, unless every unit has a single class."""
        all_units = np.flatnonzero(np.bincount(self.units[self.rows]))
        by_class = list(self._units_by_class().values())
        return by_class if sum(map(len, by_class)) == all_units.size else [all_units]

    def _units_by_class(self) -> dict[int, Ints]:
        if self.classes is None:
            return {}
        units = self.units[self.rows]
        classes = self.classes[self.rows]
        return {k: np.unique(units[classes == k]) for k in np.unique(classes)}

    def leave_one_out(self) -> Ints:
        """The fold of each sample, when each unit has its own."""
        units = np.unique(self.units[self.rows])
        return self._dealt(units, units.size)

    def folds(self, n_folds: int, rngs: Sequence[np.random.Generator]) -> Ints:
        """The (repeats, samples) folds, stratified by class."""
        strata = self.strata()
        self._check_fold_count(n_folds, strata)
        shuffles = [np.concatenate([rng.permutation(units) for units in strata]) for rng in rngs]
        return np.array([self._dealt(units, n_folds) for units in shuffles])

    def _dealt(self, units: Ints, n_folds: int) -> Ints:
        """Deal the units out like cards. A sample that takes no part is in fold -1."""
        fold_of_unit = np.zeros(self.units.max() + 1, int)
        fold_of_unit[units] = np.arange(units.size) % n_folds
        folds = np.full(self.units.size, -1)
        folds[self.rows] = fold_of_unit[self.units[self.rows]]
        return folds

    def _check_fold_count(self, n_folds: int, strata: list[Ints]) -> None:
        n_units = sum(map(len, strata))
        kind = "samples" if n_units == self.rows.size else "subjects"
        if n_folds > n_units:
            most = max(min(map(len, strata)), 2)
            raise ValueError(
                f"folds={n_folds} is more than the {n_units} {kind}. Use {most} at most."
            )

        sizes = {self.class_names[k]: units.size for k, units in self._units_by_class().items()}
        if small := [name for name, size in sizes.items() if size < n_folds]:
            least = min(sizes.values())
            remedy = f"Use folds={least}, or merge" if least > 1 else "Drop or merge"
            raise ValueError(
                f"These classes have fewer {kind} than the {n_folds} folds: {listing(small)}. "
                f"{remedy} classes."
            )

    def resample(self, rng: np.random.Generator, *, bootstrap: bool) -> Ints:
        """How often each sample is in a half-sample, or a bootstrap, of each class's units."""
        times_by_unit = np.zeros(self.units.max() + 1, int)
        for units in self.strata():
            size = units.size if bootstrap else max(1, units.size // 2)
            np.add.at(times_by_unit, rng.choice(units, size, replace=bootstrap), 1)
        times = np.zeros(self.units.size, int)
        times[self.rows] = times_by_unit[self.units[self.rows]]
        return times
