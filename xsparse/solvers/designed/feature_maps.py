"""Feature x feature maps, kept as factors so that wide data never needs the dense one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, squares
from xsparse.engine.correcting.adjusting import Adjust
from xsparse.engine.correcting.regression import ModelMatrix
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.matrix.ranks import centered_ranks
from xsparse.engine.matrix.reduced import reduced_array
from xsparse.engine.matrix.svd import leading_svd
from xsparse.engine.matrix.tile import LowRankTerm
from xsparse.engine.running.jit import jit
from xsparse.engine.scan import Prepared

# Values are rounded to this grain, so that ties and gamma do not hinge on rounding noise.
GRAIN = 1e12
SPEARMAN_ALPHA = 0.01
_PURPOSE = "The association map"


@dataclass(frozen=True)
class FeatureMap:
    """Entry (l, j) is c = unit[l] . unit[j], set to zero below `floor` in magnitude.

    For MEDA it is (2c - a) |a| with a = modelled[l] . modelled[j]. A user's map is `dense`.
    Parts that do not apply have no columns.
    """

    unit: Floats
    modelled: Floats
    dense: Floats
    floor: float = 0.0

    @classmethod
    def given(cls, dense: Floats) -> Self:
        return cls(np.empty((len(dense), 0)), np.empty((len(dense), 0)), dense)

    def __len__(self) -> int:
        return len(self.unit)

    def reordered(self, order: Ints) -> Self:
        dense = self.dense[np.ix_(order, order)] if self.dense.size else self.dense
        return replace(self, unit=self.unit[order], modelled=self.modelled[order], dense=dense)

    def rows(self, rows: slice, columns: slice = slice(None)) -> Floats:
        """Some rows of the map itself, or a part of them."""
        if self.dense.size:
            return self.dense[rows, columns]
        values = self.unit[rows] @ self.unit[columns].T
        if self.modelled.size:
            modelled = self.modelled[rows] @ self.modelled[columns].T
            values *= 2
            values -= modelled
            values *= np.abs(modelled, out=modelled)
        _round(values, self.floor)
        return values


@jit
def _round(values: Floats, floor: float) -> None:
    """Round to the grain in place, and set to zero what is then below the floor in magnitude."""
    for row in values:
        for j in range(row.size):
            rounded = np.rint(row[j] * GRAIN) / GRAIN
            row[j] = 0.0 if abs(rounded) < floor else rounded


@dataclass(frozen=True)
class MapInput:
    """The matrix that a map is built from. With `counts`, row i stands that many times.

    If it lacks some samples, it has only the `rows`. If it was adjusted, it holds the residuals
    of `adjusted_for`, which are as alike by chance as fewer samples would be.
    """

    matrix: Matrix
    n_samples: int
    counts: Ints | None = None
    rows: Ints | None = None
    adjusted_for: ModelMatrix | None = None

    @classmethod
    def of(cls, prepared: Prepared) -> Self:
        models = (step.model for _, _, step in prepared.correction.steps(Adjust))
        matrix = prepared.matrix
        return cls(matrix, matrix.shape[0], rows=prepared.rows, adjusted_for=next(models, None))

    @property
    def n_free(self) -> int:
        """How many plain samples would have as many degrees of freedom."""
        return self.n_samples - (0 if self.adjusted_for is None else self.adjusted_for.rank - 1)

    def _weighted(self, values: Floats) -> Floats:
        return values if self.counts is None else values * np.sqrt(self.counts)[:, None]

    def plain(self) -> Floats:
        """A matrix with the source's X'X."""
        if self.counts is not None and isinstance(self.matrix, InMemory):
            return self._weighted(self.matrix.values)
        return reduced_array(self.matrix, _PURPOSE)

    def centered(self) -> Floats:
        """The same for the centred source, in which a constant column is exactly zero."""
        ones = np.ones((1, self.matrix.shape[0]))
        mean = self.matrix.to_features(ones if self.counts is None else ones * self.counts)
        mean /= self.n_samples

        centered = self.matrix.plus(LowRankTerm(ones, -mean))
        values = replace(self, matrix=centered).plain()
        varies = squares(values.T) > 1e-24 * self.n_samples * mean**2
        return values * varies

    def ranks(self) -> Floats:
        """The same for the centred ranks."""
        if isinstance(self.matrix, InMemory):
            ranks = InMemory(centered_ranks(self.matrix.values, self.counts))
            return replace(self, matrix=ranks).plain()
        if self.matrix.shape[0] <= self.matrix.shape[1]:
            return centered_ranks(reduced_array(self.matrix, _PURPOSE))
        return reduced_array(self.matrix.ranked(), _PURPOSE)


def correlation_map(source: MapInput, *, spearman: bool) -> FeatureMap:
    """Pearson's correlations, or Spearman's where their t test passes at 1 %."""
    values = source.ranks() if spearman else source.centered()
    floor = _least_significant(source.n_free) if spearman else 0.0
    nothing = np.empty((values.shape[1], 0))
    return FeatureMap(_per_unit_length(values, values), nothing, nothing, floor)


def _least_significant(n_samples: int) -> float:
    """The correlation at which the two-sided t test just passes."""
    from scipy.special import stdtrit

    df = n_samples - 2
    if df <= 0:
        return np.inf
    critical_t = stdtrit(df, SPEARMAN_ALPHA / 2)
    return float(1 / np.sqrt(1 + df / critical_t**2))


def meda_map(source: MapInput, rank: int | None) -> tuple[FeatureMap, Floats | None]:
    """The MEDA map and, if no rank was given, the PRESS curve whose minimum chose it."""
    values = source.plain()
    svd = leading_svd(InMemory(values), rank or min(values.shape))
    modelled = svd.values[:, None] * svd.right

    press = None
    if rank is None and svd.values.size:
        press = _press(squares(values.T), modelled, svd.right)
        modelled = modelled[: 1 + int(np.argmin(press))]

    feature_map = FeatureMap(
        unit=_per_unit_length(values, values),
        modelled=_per_unit_length(modelled, values),
        dense=np.empty((values.shape[1], 0)),
    )
    return feature_map, press


def _press(total: Floats, modelled: Floats, loadings: Floats) -> Floats:
    """The column-wise k-fold error sum (e_ij + x_ij a_j)^2 at each rank, in closed form.

    It uses e_j . x_j = |e_j|^2, as PCA residuals are orthogonal to the fit.
    """
    press = np.empty(len(loadings))
    error = total.copy()
    leverage = np.zeros(total.size)
    for r in range(len(loadings)):
        error -= modelled[r] ** 2
        leverage += loadings[r] ** 2
        press[r] = error @ (1 + 2 * leverage) + total @ leverage**2
    return press


def _per_unit_length(factor: Floats, values: Floats) -> Floats:
    """One row per feature, divided by that feature's length in `values`."""
    return ratio(factor.T, np.sqrt(squares(values.T))[:, None])
