"""Permutation tests of the effects of a linear model.

With the other terms projected out, the F ratio rises with the effect's sum of squares, so only
that is permuted:

1. In the effect's stratum, find a basis of the reduced model, and of what the effect adds to it.
2. Take the sum of squares on the second basis, and the error that both leave.
3. Count the permutations that give as large a sum.

Missing cells are filled from the model without the effect, which leaves them no residual. Filled
rows vary less than others, so they cannot simply be exchanged. The observed statistic is therefore
each feature's own, on its observed cells, and the permuted residuals are scaled to have the mean
that this statistic has under the null.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, beyond, orthonormal, ratio, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.reduced import loaded_if_small, reduce_columns
from xsparse.solvers.designed.null import Plan, null_distribution
from xsparse.solvers.designed.panels import Panel, per_feature, summed
from xsparse.solvers.designed.strata import Stratum


class Outcome(NamedTuple):
    """One line of the ANOVA table. The p-value is NaN where nothing was tested."""

    sum_of_squares: float
    df: int
    error: float
    error_df: float
    p_value: float = np.nan

    @property
    def f_ratio(self) -> float:
        if not (self.df and self.error_df and self.sum_of_squares + self.error):
            return np.nan
        if not self.error:
            return np.inf
        return (self.sum_of_squares / self.df) / (self.error / self.error_df)

    def without_rounding(self, rounding: float) -> "Outcome":
        return self._replace(
            sum_of_squares=self.sum_of_squares * (self.sum_of_squares > rounding),
            error=self.error * (self.error > rounding),
        )

    def is_testable(self, plan: Plan) -> bool:
        return bool(plan.n_permutations and self.df and (self.error_df or plan.method == "raw"))

    def against(self, null: Floats, rounding: float) -> "Outcome":
        """The line with its p-value. A permutation that ties with the data counts against it."""
        n_as_large = np.count_nonzero(null >= self.sum_of_squares * (1 - 1e-9) - rounding)
        return self._replace(p_value=(n_as_large + 1) / (null.size + 1))


def complete_test(
    stratum: Stratum, data: Matrix, products: Callable[[Floats], Floats], plan: Plan
) -> Outcome:
    """Test an effect in data with no missing cell: X, or anything with the same XX'.

    `products` multiplies vectors in the span of the model with `data`, and needs no pass.
    """
    reduced, tested = stratum.bases()
    if stratum.levels:
        subject_means = per_feature(partial(_rows, stratum), data, stratum.n_rows, n_vectors=2)
        data = loaded_if_small(subject_means)
    if stratum.levels or stratum.blocks:  # the bases then reach outside the span of the model
        products = data.to_features

    sums = squares(products(np.vstack([tested, reduced])))
    total = data.column_squares.sum()
    rounding = 1e-13 * total
    outcome = Outcome(
        sum_of_squares=sums[: len(tested)].sum(),
        df=len(tested),
        error=total - sums.sum(),
        error_df=stratum.n_rows - len(sums),
    ).without_rounding(rounding)

    if not outcome.is_testable(plan):
        return outcome
    null = null_distribution(stratum, reduced, tested, data, plan)
    return outcome.against(null, rounding)


def _rows(stratum: Stratum, panel: Panel) -> Floats:
    return stratum.rows(panel.values[:, None], panel.observed)[:, 0]


class _Totals(NamedTuple):
    """Sums over the features' own regressions."""

    explained: float
    error: float
    error_df: float
    n_features: float
    expected: float
    """What the effect would explain under the null."""
    row_variances: Floats
    """That, for each row, over only the features that it has."""

    @classmethod
    def of(cls, stratum: Stratum, data: Matrix) -> "_Totals":
        n_numbers = len(cls._fields) - 1
        n_results = n_numbers + stratum.n_rows
        totals = summed(per_feature(partial(_sums, stratum), data, n_results, stratum.n_vectors))
        return cls._make([*totals[:n_numbers], totals[n_numbers:]])


def _sums(stratum: Stratum, panel: Panel) -> Floats:
    """Each feature's part of the `_Totals`."""
    fit = stratum.regress(panel)
    takes_part = panel.takes_part
    error_df = fit.error_df * takes_part
    expected = (fit.explained + fit.error) * ratio(fit.df, fit.df + fit.error_df)
    by_row = expected[:, None] * fit.present
    return np.column_stack([fit.explained, fit.error, error_df, takes_part, expected, by_row])


def featurewise_test(stratum: Stratum, data: Matrix, plan: Plan) -> Outcome:
    """Test an effect by each feature's own regression, on its observed cells.

    Only residuals can be exchanged here, so the permutation is always the rotated one.
    """
    plan = replace(plan, method="rotated")
    totals = _Totals.of(stratum, data)
    reduced, tested = stratum.bases()
    rounding = 1e-26 * data.column_squares.sum()
    outcome = Outcome(
        sum_of_squares=totals.explained,
        df=len(tested),
        error=totals.error,
        error_df=totals.error_df / max(totals.n_features, 1),
    ).without_rounding(rounding)

    if not outcome.is_testable(plan):
        return outcome
    if totals.expected <= rounding:
        return outcome._replace(p_value=1.0)
    null = _featurewise_null(stratum, reduced, tested, data, totals, plan, rounding)
    return outcome if null is None else outcome.against(null, rounding)


def _featurewise_null(
    stratum: Stratum,
    reduced: Floats,
    tested: Floats,
    data: Matrix,
    totals: _Totals,
    plan: Plan,
    rounding: float,
) -> Floats | None:
    """The null distribution, or None if nothing is left to permute."""
    # Rows with more gaps vary less, so each is divided by its own spread.
    rows = np.flatnonzero(totals.row_variances > 0)
    spread = np.sqrt(totals.row_variances[rows] / totals.row_variances.max())
    reduced = orthonormal(reduced[:, rows] * spread)
    tested = beyond(tested[:, rows] * spread, reduced)

    evened = partial(_evened_residuals, stratum, rows, spread)
    residuals = per_feature(evened, data, rows.size, stratum.n_vectors)
    residuals = loaded_if_small(reduce_columns(residuals))

    residual_sum = residuals.column_squares.sum() - squares(residuals.to_features(reduced)).sum()
    residual_df = rows.size - len(reduced)
    if not len(tested) or residual_df <= len(tested) or residual_sum <= rounding:
        return None

    # Scale the null so that its mean is that of the observed statistic under the null.
    null = null_distribution(stratum, reduced, tested, residuals, plan, rows)
    null_mean = len(tested) * residual_sum / residual_df
    return np.asarray(null * totals.expected / null_mean)


def _evened_residuals(stratum: Stratum, rows: Ints, spread: Floats, panel: Panel) -> Floats:
    """The reduced model's residuals, each feature and row counting as it does in the statistic."""
    fit = stratum.regress(panel)
    share = ratio(fit.df, fit.df + fit.error_df)
    return fit.reduced_residuals[:, rows] * np.sqrt(share)[:, None] / spread
