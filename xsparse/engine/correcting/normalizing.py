"""The steps that make samples comparable, each within its own block.

A sample's total, mean or quotient is taken over its observed cells.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np

from xsparse.arrays import Floats, Ints, Labels, batches, ratio
from xsparse.engine.correcting.step import BATCH_CELLS, Need, Step
from xsparse.engine.reading.moments import Moments
from xsparse.engine.reading.source import Cells
from xsparse.exceptions import listing

Normalization: TypeAlias = Literal["total", "pqn", "snv", "log", "clr"]


def normalizing_steps(
    names: Sequence[Normalization], block: Hashable, samples: Labels, pseudocount: float
) -> list[Step]:
    """The steps that the names stand for. The labels are for their errors."""
    log = Log(block=block, pseudocount=pseudocount)
    steps: dict[Normalization, list[Step]] = {
        "total": [ToMedianTotal(block=block, samples=samples)],
        "pqn": [ByMedianQuotient(block=block, samples=samples)],
        "snv": [Standardize(block=block, samples=samples)],
        "log": [log],
        "clr": [log, Center(block=block, samples=samples)],
    }
    return [step for name in names for step in steps[name]]


@dataclass(frozen=True, kw_only=True)
class Log(Step):
    """The natural log of each cell plus the pseudocount."""

    block: Hashable
    pseudocount: float

    def apply(self, values: Floats) -> None:
        values += self.pseudocount
        lowest = np.fmin.reduce(values, axis=None, initial=np.inf)
        if lowest <= 0:
            raise ValueError(
                f"Block {self.block!r} has values as low as {lowest - self.pseudocount:g}, which "
                f"have no log under pseudocount={self.pseudocount:g}. Raise pseudocount (1 is "
                "usual for counts), or mark such cells as missing."
            )
        np.log(values, out=values)


@dataclass(frozen=True, kw_only=True)
class _BySample(Step):
    """Subtracts a shift from each sample, and divides it by a divisor."""

    fault: ClassVar[str]
    """What is wrong with a sample whose divisor is not positive."""

    block: Hashable
    samples: Labels
    by_sample: Floats | None = None
    """The shifts and the divisors, as two rows. A sample with no observed cell has NaN."""

    @property
    def needs(self) -> list[Need]:
        return [Need("rows")] if self.by_sample is None else []

    def sums(self, cells: Cells) -> Moments:
        n, p = cells.values.shape
        parts = (cells.values[rows].T.copy() for rows in batches(n, BATCH_CELLS // p))
        return Moments.side_by_side([Moments.of(Cells(part)) for part in parts])

    def learned(self, numbers: Floats) -> Self:
        _, divisors = numbers
        is_faulty = divisors <= 0
        if is_faulty.any():
            raise ValueError(
                f"In block {self.block!r}, samples {listing(self.samples[is_faulty])} "
                f"{self.fault}. Drop them, or choose another step for normalize."
            )
        return replace(self, by_sample=numbers)

    def apply(self, values: Floats) -> None:
        assert self.by_sample is not None
        shifts, divisors = self.by_sample
        # A sample with no finite cell is left as it is, so that infinite ones are still refused.
        values -= np.nan_to_num(shifts)[:, None]
        values /= np.nan_to_num(divisors, nan=1)[:, None]

    def at(self, rows: slice | Ints, columns: slice | Ints) -> Self:
        by_sample = None if self.by_sample is None else self.by_sample[:, rows]
        return replace(self, samples=self.samples[rows], by_sample=by_sample)


def _by_sample(shifts: Floats | float, divisors: Floats | float, n_cells: Floats) -> Floats:
    return np.array([np.where(n_cells > 0, part, np.nan) for part in (shifts, divisors)])


@dataclass(frozen=True, kw_only=True)
class Center(_BySample):
    """Subtracts each sample's mean."""

    def numbers(self, sums: Moments) -> Floats:
        return _by_sample(sums.mean, 1, sums.count)


@dataclass(frozen=True, kw_only=True)
class Standardize(_BySample):
    """The standard normal variate: each sample gets the mean 0 and the variance 1."""

    fault = "do not vary, so 'snv' cannot scale them"

    def numbers(self, sums: Moments) -> Floats:
        variances = ratio(sums.sum_of_squares * ~sums.constant, sums.count - 1)
        return _by_sample(sums.mean, np.sqrt(variances), sums.count)


@dataclass(frozen=True, kw_only=True)
class ToMedianTotal(_BySample):
    """Scales each sample to the `total` that is the median of the training samples'."""

    fault = "have no positive total, so 'total' cannot scale them"

    total: float | None = None

    @property
    def needs(self) -> list[Need]:
        return [need._replace(is_pooled=self.total is None) for need in super().needs]

    def numbers(self, sums: Moments) -> Floats:
        return _by_sample(0, sums.mean * sums.count, sums.count)

    def learned(self, numbers: Floats) -> Self:
        step = super().learned(numbers)
        if self.total is not None:
            return step
        _, median_total = medians(numbers)
        return replace(step, total=float(median_total))

    def apply(self, values: Floats) -> None:
        assert self.total is not None
        super().apply(values)
        values *= self.total

    def after_training(self, trained: Self) -> list[Step]:
        return [replace(self, total=trained.total)]


@dataclass(frozen=True, kw_only=True)
class ByMedianQuotient(_BySample):
    """Probabilistic quotient normalisation (Dieterle et al. 2006).

    A sample's divisor is the median of its ratios to the `reference`, over the features at which
    that is positive. The reference is each feature's median in training.
    """

    fault = "are mostly zero or negative, so 'pqn' finds no quotient for them"

    reference: Floats | None = None

    @property
    def needs(self) -> list[Need]:
        reference = [Need("columns", is_additive=False)] if self.reference is None else []
        return reference + [need._replace(is_additive=False) for need in super().needs]

    def estimate(self, cells: Cells) -> Floats:
        values = cells.values
        if self.reference is None:
            return medians(values.T)

        is_positive = self.reference > 0
        quotients = medians(values[:, is_positive] / self.reference[is_positive])
        n_cells = np.isfinite(values).sum(axis=1)
        return _by_sample(0, np.nan_to_num(quotients), n_cells)

    def learned(self, numbers: Floats) -> Self:
        if self.reference is None:
            return replace(self, reference=numbers)
        return super().learned(numbers)

    def at(self, rows: slice | Ints, columns: slice | Ints) -> Self:
        reference = None if self.reference is None else self.reference[columns]
        return replace(super().at(rows, columns), reference=reference)

    def after_training(self, trained: Self) -> list[Step]:
        return [replace(self, reference=trained.reference)]


def medians(values: Floats) -> Floats:
    """The median of each row's finite cells, or NaN. np.nanmedian would loop over the rows."""
    n, p = values.shape
    found = np.full(n, np.nan)
    if not p:
        return found

    for rows in batches(n, BATCH_CELLS // p):
        is_finite = np.isfinite(values[rows])
        rising = np.sort(np.where(is_finite, values[rows], np.nan), axis=1)  # NaN comes last
        counts = is_finite.sum(axis=1, keepdims=True)
        middle = np.hstack([(counts - 1) // 2, counts // 2])
        found[rows] = np.take_along_axis(rising, middle, axis=1).mean(axis=1)
    return found
