"""Folds, half-samples and permutations. Every draw follows the sorted labels, not the rows."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xsparse.arrays import Bools, Ints, Raw
from xsparse.engine.resampling import ScatteredFolds
from xsparse.exceptions import listing
from xsparse.labels.arguments.checks import counted, integer
from xsparse.labels.inputs.design import read_factor
from xsparse.labels.inputs.groups import factorize
from xsparse.labels.inputs.matching import check_dims, positions
from xsparse.labels.inputs.weights import as_weights, by_block
from xsparse.methods.jobs import Job
from xsparse.selection.study import Study

Folds: TypeAlias = int | str | xr.DataArray | ArrayLike

FOLDS, RESAMPLES, PERMUTATIONS = range(3)
"""The purposes of random streams."""

BYTES_PER_STREAM = 1_000


def codes_of(job: Job, name: Hashable | None, role: str) -> Ints | None:
    """Each sample's level of a named factor."""
    return None if name is None else read_factor(job.data.ds, job.data.sample_dim, name, role)[0]


@dataclass(frozen=True)
class Samples:
    """The `rows` to draw from, sorted by label; and of all samples, their unit and class."""

    rows: Ints
    units: Ints
    classes: Ints | None
    class_names: Sequence[Any]

    @classmethod
    def of(cls, job: Job, unit: Hashable | None, role: str, has_data: Bools) -> "Samples":
        order, units = job.data.sample_order, codes_of(job, unit, role)
        classes = getattr(job, "classes", None)
        names = [] if classes is None else job.data.ds[job.data.blocks[-1].dims[0]].values.tolist()
        units = np.argsort(order) if units is None else units
        return cls(order[has_data[order]], units, classes, names)

    def among(self, rows: Ints) -> "Samples":
        return replace(self, rows=self.rows[np.isin(self.rows, rows)])

    def strata(self) -> list[Ints]:
        """The units of each class; all in one list unless every unit has a single class."""
        units = self.units[self.rows]
        if self.classes is not None:
            classes = self.classes[self.rows]
            strata = [np.unique(units[classes == k]) for k in np.unique(classes)]
            if sum(map(len, strata)) == np.unique(units).size:
                return strata
        return [np.unique(units)]

    def folds(self, count: Any, rngs: Sequence[np.random.Generator]) -> Ints:
        """Per repeat, the fold of each sample, or -1 outside `rows`."""
        strata = self.strata()
        total = sum(map(len, strata))
        if isinstance(count, str):
            dealt = [np.sort(np.concatenate(strata))]
        else:
            count = self._checked(integer("folds", count, 2), total)
            dealt = [np.concatenate([rng.permutation(units) for units in strata]) for rng in rngs]
        folds = np.full((len(dealt), self.units.size), -1)
        for own, units in zip(folds, dealt, strict=True):
            of_unit = np.zeros(self.units.max() + 1, int)
            of_unit[units] = np.arange(total) % (total if isinstance(count, str) else count)
            own[self.rows] = of_unit[self.units[self.rows]]
        return folds

    def _checked(self, count: int, total: int) -> int:
        kind = "samples" if total == self.rows.size else "subjects"
        if count > total:
            most = total if self.classes is None else min(map(len, self.strata()))
            raise ValueError(
                f"folds={count} is more than the {total} {kind}. Use {max(most, 2)} at most."
            )
        if self.classes is not None:
            units, classes = self.units[self.rows], self.classes[self.rows]
            sizes = {
                self.class_names[k]: np.unique(units[classes == k]).size for k in np.unique(classes)
            }
            if small := [name for name, size in sizes.items() if size < count]:
                least = min(sizes.values())
                remedy = f"Use folds={least}, or merge" if least > 1 else "Drop or merge"
                raise ValueError(
                    f"These classes have fewer {kind} than the {count} folds: {listing(small)}. "
                    f"{remedy} classes."
                )
        return count

    def draw(self, rng: np.random.Generator, *, bootstrap: bool) -> Ints:
        """How often each sample is in a half-sample or bootstrap of each class's units."""
        counts = np.zeros(self.units.max() + 1, int)
        for units in self.strata():
            size = units.size if bootstrap else max(1, units.size // 2)
            np.add.at(counts, rng.choice(units, size, replace=bootstrap), 1)
        drawn = np.zeros(self.units.size, int)
        drawn[self.rows] = counts[self.units[self.rows]]
        return drawn

    def donors(self, rng: np.random.Generator, strata: Ints, *, constant: bool) -> Ints:
        """For each sample, the one whose values it gets.

        Units trade places with units of the same make-up of strata, and their samples are
        shuffled within strata. If the values are `constant` within units, size is no matter.
        """
        units, own = self.units[self.rows], strata[self.rows]
        order = np.lexsort([rng.random(units.size), own, units])
        sorted_rows, shuffled = self.rows[np.lexsort([own, units])], self.rows[order]
        first, sizes = np.unique(units[order], return_index=True, return_counts=True)[1:]
        if sizes.max() == 1:
            kinds = own[order]
        else:
            make_ups = np.split(own[order], first[1:])
            kinds = factorize([str(np.unique(m) if constant else m.tolist()) for m in make_ups])[0]
        giver = np.empty(first.size, int)
        giver[np.argsort(kinds, kind="stable")] = np.lexsort([rng.random(first.size), kinds])
        within = 0 if constant else np.arange(units.size) - np.repeat(first, sizes)
        donors = np.arange(self.units.size)
        donors[sorted_rows] = shuffled[np.repeat(first[giver], sizes) + within]
        return donors


def is_drawn(folds: Folds) -> bool:
    """Whether the folds are a count or leave-one-out, and not the user's own."""
    return folds == "loo" if isinstance(folds, str) else not isinstance(folds, Iterable)


def fold_count(folds: Folds) -> int:
    """The number that was asked for; other folds are no more than the samples, and count as 1."""
    return integer("folds", folds, 2) if is_drawn(folds) and not isinstance(folds, str) else 1


def sample_folds(study: Study, job: Job, samples: Samples, folds: Folds, repeats: int) -> Ints:
    """The (repeats, samples) folds, counted from 0."""
    if integer("repeats", repeats) > 1 and (isinstance(folds, str) or not is_drawn(folds)):
        raise ValueError("repeats needs a number of folds, as other folds are the same each time.")
    if is_drawn(folds):
        return samples.folds(folds, study.generators(repeats, FOLDS))
    own = _own_folds(job, folds)
    if own.max() < 1 or own.min() < 0:
        raise ValueError("folds must give every sample a fold, and have at least two.")
    if np.unique(np.c_[samples.units, own], axis=0).shape[0] > np.unique(samples.units).size:
        raise ValueError(
            "The given folds split a subject of fold_by. Drop one of the two arguments."
        )
    dealt = np.full((1, own.size), -1)
    dealt[0, samples.rows] = np.unique(own[samples.rows], return_inverse=True)[1]
    return dealt


def _own_folds(job: Job, folds: Any) -> Ints:
    ds, dim, n = job.data.ds, job.data.sample_dim, job.data.n_samples
    if isinstance(folds, str):
        return read_factor(ds, dim, folds, "folds coord")[0]
    if isinstance(folds, pd.Series):
        folds = xr.DataArray(folds.to_numpy(), {dim: folds.index.rename(None)}, [dim])
    if isinstance(folds, xr.DataArray):
        check_dims(folds.dims, [dim], "folds")
        return factorize(folds.values[positions(ds, dim, folds, dim, "folds", positional=True)])[0]
    folds = list(folds)
    if all(np.isscalar(item) for item in folds) and len(folds) == n:
        return factorize(np.asarray(folds))[0]
    own = np.full(n, -1)
    for k, pair in enumerate(folds):
        is_pair = isinstance(pair, tuple | list) and len(pair) == 2 and np.ndim(pair[1]) == 1
        if (
            not is_pair
            or sorted([*pair[0], *pair[1]]) != list(range(n))
            or (own[pair[1]] >= 0).any()
        ):
            raise ValueError(
                f"folds must be a number, 'loo', a coord's name, a label for each of the {n} "
                "samples, or (train, test) positions whose test parts hold each sample once."
            )
        own[pair[1]] = k
    return own


def cell_folds(study: Study, job: Job, folds: Folds, repeats: int) -> tuple[list[Raw], int]:
    """Per repeat the fold of each cell, as something that can be cut and made an array."""
    data = job.data
    if is_drawn(folds) and not isinstance(folds, str):
        count, dealt = counted("folds", folds, "folds of cells", 2), []
        for rng in study.generators(integer("repeats", repeats), FOLDS):
            rows, columns = (
                rng.integers(2**32, size=n, dtype=np.uint32)
                for n in (data.n_samples, data.n_features)
            )
            dealt.append(
                ScatteredFolds(
                    rows[np.argsort(data.sample_order)], columns[data.feature_rank], count
                )
            )
        return dealt, count
    advice = f"{study.method} holds out cells, so folds must be a number, or a fold for each cell"
    if is_drawn(folds) or repeats != 1:
        raise ValueError(f"{advice} (then with repeats=1).")
    given, parts = by_block(data.ds, data.names, folds), []
    for block in data.blocks:
        sizes = {dim: data.ds.sizes[dim] for dim in (data.sample_dim, *block.dims)}
        if block.name not in given or set(given[block.name].dims) != set(sizes):
            raise ValueError(f"{advice} of block {block.name!r}.")
        parts.append(np.asarray(as_weights(given[block.name], sizes)))
    cells = np.hstack(parts)
    codes, labels = factorize(cells.ravel())
    if len(labels) < 2:
        raise ValueError(f"{advice}, with at least two folds.")
    return [codes.reshape(cells.shape)], len(labels)
